/* The northbound API: HTTP and JSON under /v1. docs/api.md lists the routes. */
#ifndef CONTROLLER_NORTHBOUND_SERVER_H
#define CONTROLLER_NORTHBOUND_SERVER_H

#include "controller/controller.h"
#include "lib/endpoint.h"

#define NORTHBOUND_MAX_HEADERS (16u << 10) /* Bytes. */
#define NORTHBOUND_MAX_BODY (160u << 20)
#define NORTHBOUND_TIMEOUT_SECONDS 30

struct northbound;

int northbound_create(struct controller *controller, const struct endpoint *endpoint,
                      struct northbound **northbound, struct epc_error *error);
void northbound_destroy(struct northbound *northbound);

#endif

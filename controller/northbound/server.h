/* The northbound API: HTTP and JSON under /v1. docs/api.md lists the routes. */
#ifndef CONTROLLER_NORTHBOUND_SERVER_H
#define CONTROLLER_NORTHBOUND_SERVER_H

#include "controller/controller.h"
#include "lib/endpoint.h"

#define NORTHBOUND_MAX_HEADERS (16u << 10) /* Bytes. */
#define NORTHBOUND_MAX_BODY (160u << 20)
#define NORTHBOUND_TIMEOUT_SECONDS 30

struct northbound;

#define NORTHBOUND_MAX_DOORS 2

struct northbound *northbound_create(struct controller *controller);
int northbound_listen(struct northbound *northbound, const struct endpoint *endpoint,
                      struct epc_error *error);
void northbound_destroy(struct northbound *northbound);

#endif

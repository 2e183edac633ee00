/* The northbound API: HTTP and JSON under /v1. docs/openapi.yaml describes the routes. */
#ifndef CONTROLLER_NORTHBOUND_SERVER_H
#define CONTROLLER_NORTHBOUND_SERVER_H

#include "controller/controller.h"
#include "controller/northbound/access.h"

struct northbound;

struct northbound *northbound_create(struct controller *controller);
void northbound_destroy(struct northbound *northbound);

/* Serves one more address. 'access' must outlive the server. */
int northbound_listen(struct northbound *northbound, const struct access *access,
                      struct epc_error *error);

#endif

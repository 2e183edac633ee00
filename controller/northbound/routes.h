/* What answers each route, and the two ways to answer. A handler answers once, now or later. */
#ifndef CONTROLLER_NORTHBOUND_ROUTES_H
#define CONTROLLER_NORTHBOUND_ROUTES_H

#include <event2/http.h>

#include "controller/controller.h"
#include "lib/json.h"

#define HTTP_CONFLICT 409

#define ROUTE_COMMANDS "/v1/commands"

typedef void route_fn(struct controller *controller, struct evhttp_request *request);

route_fn route_topology;
route_fn route_path;
route_fn route_status;
route_fn route_stats;
route_fn route_list_commands;
route_fn route_run_command;

/* Takes over 'body'. */
void respond(struct evhttp_request *request, json_t *body);

/* 'code' is a word for programs to test. */
void respond_error(struct evhttp_request *request, int status, const char *code, const char *format,
                   ...) EPC_PRINTF(4, 5);

/* The nodes in the order that people expect: switches, then hosts, with s2 before s10. The list
 * ends with NULL; free it. */
const struct node **sorted_nodes(const struct network *network);

#endif

/* What answers each route, and the two ways to answer. A handler answers once, now or later. */
#ifndef CONTROLLER_NORTHBOUND_ROUTES_H
#define CONTROLLER_NORTHBOUND_ROUTES_H

#include <event2/http.h>

#include "controller/controller.h"
#include "lib/json.h"

#define HTTP_CONFLICT 409

#define ROUTE_COMMANDS "/v1/commands"

typedef void route_fn(struct controller *controller, struct evhttp_request *request);

struct route {
    enum evhttp_cmd_type method;
    const char *path; /* One that ends in a slash, other than "/", also takes whatever follows. */
    route_fn *handle;
    enum {
        TAKES_NOTHING,
        TAKES_QUERY,
        TAKES_JSON,
        TAKES_FILES, /* In JSON too, which may then be far larger. */
    } input;
};

/* Each ends with a NULL path. */
extern const struct route app_routes[];
extern const struct route web_routes[];

route_fn route_topology;
route_fn route_path;
route_fn route_status;
route_fn route_stats;
route_fn route_metrics;
route_fn route_events;
route_fn route_audit;
route_fn route_trace;
route_fn route_list_pipelines;
route_fn route_load_pipelines;
route_fn route_unload_pipelines;
route_fn route_list_tables;
route_fn route_show_entries;
route_fn route_add_entries;
route_fn route_delete_entries;
route_fn route_clear_entries;
route_fn route_list_registers;
route_fn route_read_cells;
route_fn route_write_cells;
route_fn route_list_commands;
route_fn route_run_command;

/* Takes over 'body'. */
void respond(struct evhttp_request *request, json_t *body);

/* 'code' is a word for programs to test. */
void respond_error(struct evhttp_request *request, int status, const char *code, const char *format,
                   ...) EPC_PRINTF(4, 5);

/* Sends what has been put into the request's output buffer. */
void respond_with_buffer(struct evhttp_request *request, const char *content_type);

/* Adds to that buffer, and takes over 'value'. */
void append_json(struct evhttp_request *request, json_t *value);

/* A counter: exact up to 2^63 - 1. */
static inline json_t *json_count(uint64_t value)
{
    return json_integer((json_int_t)MIN(value, INT64_MAX));
}

/* By its name, or a host by one of its addresses. If there is none, 'error' gets the nearest name.
 */
const struct epc_node *find_node(struct controller *controller, const char *text,
                                 struct epc_error *error);

/* The nodes in the order that people expect: switches, then hosts, with s2 before s10. The list
 * ends with NULL; free it. */
const struct node **sorted_nodes(const struct network *network);

#endif

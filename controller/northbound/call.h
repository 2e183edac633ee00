/* Reads a request's arguments: the JSON object of a POST, or the query of a GET. The first fault is
 * remembered, so a route reads all that it needs and then checks once. */
#ifndef CONTROLLER_NORTHBOUND_CALL_H
#define CONTROLLER_NORTHBOUND_CALL_H

#include "controller/northbound/routes.h"

struct call {
    struct controller *controller;
    struct evhttp_request *request;
    json_t *arguments;
    const char *code; /* With 'error', of the first fault; or NULL. */
    struct epc_error error;
};

/* 'known' names the arguments, and ends with NULL. */
void call_open(struct call *call, struct controller *controller, struct evhttp_request *request,
               const char *const *known);

/* Answers with the fault, if there is one. Either way, what the getters gave is then gone. */
void call_close(struct call *call);

/* The HTTP status that goes with the code of an error. */
int call_status_of(const char *code, int otherwise);

/* 'code' is not copied, and must last until call_close(). */
void call_fail(struct call *call, const char *code, const char *format, ...) EPC_PRINTF(3, 4);

/* Gives "" after a fault. With a NULL 'fallback', the argument is required. */
const char *call_text(struct call *call, const char *key, const char *fallback);
uint64_t call_number(struct call *call, const char *key, uint64_t max, uint64_t fallback);

/* Adds a list of texts, or a single one, to 'strings'. */
void call_list(struct call *call, const char *key, struct strings *strings);

/* The nodes with pipelines that "nodes" names, or all, in order and ending with NULL. Free it. */
const struct node **call_nodes(struct call *call);

/* Reads {"name", "text"} or {"name", "base64"}. Free the result, which is NULL after a fault. */
char *call_file(struct call *call, const json_t *file, size_t limit, const char **name,
                size_t *size);

/* Gives the job "nodes" and "timeout_ms", and takes it over. It answers the request when it has
 * ended, unless there is a fault. */
void call_submit(struct call *call, struct job *job);

#endif

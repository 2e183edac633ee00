/* An HTTP server on one address that judges each request by its head.
 *
 * libevent's evhttp reads a whole body before it calls anyone, and answers what it dislikes in
 * HTML. So the gate borrows each new connection's callbacks until the head has come. It then either
 * gives them back, with the input untouched, or refuses in JSON. A connection carries one request.
 */
#ifndef CONTROLLER_NORTHBOUND_GATE_H
#define CONTROLLER_NORTHBOUND_GATE_H

#include "controller/northbound/access.h"

#define GATE_MAX_ADMITTED 512
#define GATE_MAX_WAITING 512 /* Connections not admitted. One more closes the oldest. */
#define GATE_HEAD_SECONDS 10 /* For the whole head. */
#define GATE_IDLE_SECONDS 30 /* In the middle of a body or an answer. */

struct gate_class {
    /* For a head that has access. Gives 0, or refuses. */
    int (*screen)(const struct head *head, struct refusal *refusal);
    void (*handle)(struct evhttp_request *request, void *context);
};

struct gate;

/* 'access' must outlive the gate. */
int gate_create(struct event_base *loop, const struct access *access,
                const struct gate_class *class, void *context, struct gate **gate,
                struct epc_error *error);
void gate_destroy(struct gate *gate);

/* For an answer that evhttp does not write, and that ends with its connection. 'header' is a whole
 * line to add, or NULL. */
void gate_begin_answer(struct bufferevent *socket, int status, const char *content_type,
                       const char *header);

#endif

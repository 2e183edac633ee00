/* Requests for an agent's counters that wait for their answers. */
#ifndef CONTROLLER_QUERIES_H
#define CONTROLLER_QUERIES_H

#include "controller/network.h"

#define QUERIES_MAX_WAITING 1024 /* For one node. */
#define QUERIES_TIMEOUT_MS 5000
#define QUERIES_MAX_PARTS 1025 /* Enough for the largest table. */

struct queries {
    struct node *node;
    TAILQ_HEAD(, query) waiting;
    size_t n_waiting;
    uint64_t last_id;
};

/* 'status' is 0, with at least one part, or a negative errno. The last part has all but entries. */
typedef void query_fn(const struct node *node, int status, Pb__Counters *const *parts,
                      size_t n_parts, void *context);

void queries_init(struct queries *queries, struct node *node);

/* Ends each with -ENOTCONN. */
void queries_abandon(struct queries *queries);

/* 'table' may be NULL. If this returns 0, 'done' is called once, later. */
int queries_start(struct node *node, const char *table, query_fn *done, void *context);

int queries_receive(struct queries *queries, const Pb__Counters *part, struct epc_error *error);

#endif

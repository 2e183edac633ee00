/* Requests for an agent's counters, cells and traces that wait for their answers. */
#ifndef CONTROLLER_QUERIES_H
#define CONTROLLER_QUERIES_H

#include "controller/network.h"

#define QUERIES_MAX_WAITING 1024 /* For one node. */
#define QUERIES_TIMEOUT_MS 5000
#define QUERIES_ENTRIES_PER_MS 50 /* The entries of a table add to the timeout. */
#define QUERIES_MAX_PARTS 2049    /* Enough for the largest table. */

struct queries {
    struct node *node;
    TAILQ_HEAD(, query) waiting;
    size_t n_waiting;
    uint64_t last_id;
};

/* 'status' is 0, with at least one part, or a negative errno. Each part has the body that answers
 * the request. */
typedef void query_fn(struct node *node, int status, Pb__ToController *const *parts, size_t n_parts,
                      void *context);

void queries_init(struct queries *queries, struct node *node);

/* Ends each with -ENOTCONN. */
void queries_abandon(struct queries *queries);

/* If one of these returns 0, 'done' is called once, later. */

/* 'table' may be NULL. The last part has all but entries. Ends with -EAGAIN if the node's program
 * changes before the table is read. */
int queries_read_counters(struct node *node, const struct table *table, query_fn *done,
                          void *context);
int queries_use_cells(struct node *node, Pb__CellsRequest request, query_fn *done, void *context);
int queries_trace(struct node *node, uint8_t port, const uint8_t *frame, size_t size,
                  query_fn *done, void *context);

/* Takes over 'part'. */
int queries_receive(struct queries *queries, Pb__ToController *part, struct epc_error *error);

/* Says, to follow a node's name, why a query has failed. */
const char *queries_explain(int status);

#endif

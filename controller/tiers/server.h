/* Answers agents' misses from the rules that its owner holds. The controller has one of these, and
 * so has epc-table-server. */
#ifndef CONTROLLER_TIERS_SERVER_H
#define CONTROLLER_TIERS_SERVER_H

#include "lib/channel.h"
#include "pipeline/pipeline.h"

/* An agent that takes no answers is dropped when this many bytes of them wait. */
#define TABLE_SERVER_MAX_BACKLOG (16u << 20)

/* The rules of a node, or NULL unless they are of this version or a later one. */
typedef const struct pipeline *table_server_find_fn(void *context, const char *node,
                                                    uint64_t version);

struct table_server *table_server_create(struct event_base *events, table_server_find_fn *find,
                                         void *context);
void table_server_destroy(struct table_server *server);

/* Takes over a channel whose hello has been checked, and welcomes it. A node has one at a time. */
void table_server_adopt(struct table_server *server, struct channel *channel, const char *node);

#endif

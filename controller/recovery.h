/* Takes over nodes that an earlier controller has set up, without disturbing their traffic.
 *
 * Such a node is sent no change while the apps learn the graph. Then they hear of its entries, and
 * set again those that they want. Only then is it compared with the intent. */
#ifndef CONTROLLER_RECOVERY_H
#define CONTROLLER_RECOVERY_H

#include "controller/network.h"

#define RECOVERY_CALM_MS 30   /* For which no app has been busy when a stage ends. */
#define RECOVERY_MAX_MS 15000 /* For one stage. */

enum recovery_stage {
    RECOVERY_NONE,
    RECOVERY_LEARNING,
    RECOVERY_INHERITING,
};

struct recovery {
    enum recovery_stage stage;
    uint64_t deadline;
    bool was_calm;
    struct event *timer;
};

/* The node's first inventory shows a program. Its sync holds that until it is released. */
void recovery_add(struct node *node, const Pb__Inventory *inventory);
void recovery_destroy(struct recovery *recovery);

#endif

/* The OpenFlow 1.3 server, as the rest of the controller sees it. */
#ifndef CONTROLLER_OPENFLOW_OPENFLOW_H
#define CONTROLLER_OPENFLOW_OPENFLOW_H

#include <jansson.h>

#include "controller/network.h"

/* Reads the settings `openflow.*`, so it comes before the apps start. Destroy it also after a
 * failure. */
int openflow_create(struct controller *controller, struct epc_error *error);

/* Fails the requests that are still open, which calls back into the apps. */
void openflow_destroy(struct controller *controller);

/* Listens where the options say; failing that, on loopback if an app needs OpenFlow. Call it again
 * when an app has been added. */
int openflow_listen(struct controller *controller, struct epc_error *error);

/* Deletes the app's flows, groups and handlers. */
void openflow_withdraw(const struct epc_app *app);

/* Adds the group "openflow", if it listens. */
void openflow_add_stats(const struct controller *controller, json_t *stats);

/* For a node of the kind EPC_NODE_OPENFLOW. The second says what keeps it from being settled, or
 * gives NULL. */
size_t openflow_count_flows(const struct node *node);
const char *openflow_obstacle(const struct node *node);

#endif

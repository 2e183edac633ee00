/* The broadcast tree, which is what a pipeline's `flood` follows, whichever app forwards. */
#ifndef APPS_TOPO_TREE_H
#define APPS_TOPO_TREE_H

#include <epc/epc.h>

/* Takes a link that has gone down off the tree. If that waited for tree_revise(), and its ports
 * were linked anew meanwhile, the tree might get a loop. */
void tree_cut(struct epc_app *app, const struct epc_event *link_down);

/* Marks the ports of one tree, in each part of the network. */
void tree_revise(struct epc_app *app);

#endif

/* The difference between what a node holds and what it should. This does no I/O. */
#ifndef CONTROLLER_RECONCILE_H
#define CONTROLLER_RECONCILE_H

#include "controller/changes.h"
#include "controller/network.h"

/* Fills 'changes', which stays empty if they agree. */
void reconcile(struct node *node, Pb__Inventory *const *parts, size_t n_parts,
               struct changes *changes);

#endif

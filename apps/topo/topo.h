/* The controller's side of cooperative discovery: it starts the probers, merges their reports and
 * says when discovery has ended. docs/discovery.md describes the whole. */
#ifndef APPS_TOPO_TOPO_H
#define APPS_TOPO_TOPO_H

#include <epc/app.h>

int topo_start(struct epc_app *app, struct epc_error *error);
void topo_stop(struct epc_app *app);

#endif

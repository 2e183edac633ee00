/* Which app has set each route, so that it goes with that app, and outlasts the provider. */
#ifndef CONTROLLER_APP_ROUTES_H
#define CONTROLLER_APP_ROUTES_H

#include <epc/route.h>

#include "controller/network.h"

void app_routes_init(struct controller *controller);

/* As epc_route_set(), for a route that has been checked. */
int app_routes_set(const struct epc_app *app, const struct epc_route *route,
                   const struct epc_path *paths, size_t n_paths, struct epc_error *error);

/* Undoes the app's. */
void app_routes_withdraw(const struct epc_app *app);

/* If the app is the provider: gives it all routes, or ends its being that. */
void app_routes_replay(struct epc_app *app);
void app_routes_end_provider(const struct epc_app *app);

/* For a node that is about to be freed. */
void app_routes_release(struct node *node);

#endif

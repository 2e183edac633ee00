/* Which apps run: the defaults, those of the options, and those that users have loaded. */
#ifndef CONTROLLER_LINEUP_H
#define CONTROLLER_LINEUP_H

#include "controller/apps.h"

/* Adds the names and paths that the options ask for to 'sources', in the order of their start. */
int lineup_choose(const struct controller *controller, const struct options *options,
                  struct strings *sources, struct epc_error *error);

/* Starts them, and the stored ones. */
int lineup_start(struct controller *controller, struct epc_error *error);

/* Once the users' pipeline files are there, starts the stored apps that could not do without
 * them. Refuses settings that are for no app. */
int lineup_finish(struct controller *controller, struct epc_error *error);

/* The place of the app among apps->loaded, or SIZE_MAX. */
size_t lineup_find_loaded(const json_t *loaded, const char *name);

#endif

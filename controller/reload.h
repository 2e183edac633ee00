/* Reads the config file and the pipeline files again, and changes what differs. */
#ifndef CONTROLLER_RELOAD_H
#define CONTROLLER_RELOAD_H

#include "controller/jobs.h"

/* Reloads on each SIGHUP, until the event is freed. */
struct event *reload_on_hangup(struct controller *controller);

/* The job logs its outcome. Its answer has the lists of texts "changed" and "needs_restart". */
struct job *reload_create(struct controller *controller);

#endif

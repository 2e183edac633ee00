/* A change of the pipeline files, as a job. Every connected node that it concerns prepares its new
 * program; then all switch to it, or none does. The job's answer also has "dropped". */
#ifndef CONTROLLER_ROLLOUT_H
#define CONTROLLER_ROLLOUT_H

#include "controller/jobs.h"

#define ROLLOUT_TIMEOUT_MS 10000

struct rollout;

/* 'app' is NULL for a user. */
struct rollout *rollout_create(struct controller *controller, const char *app);

/* With a NULL 'yaml', the file is to be unloaded. Both strings are copied. */
void rollout_add_file(struct rollout *rollout, const char *path, const char *yaml, size_t size);

static inline struct job *rollout_job(struct rollout *rollout)
{
    return (struct job *)rollout;
}

/* Instead of submitting it: changes the intent at once and asks no node. Frees the rollout. Gives
 * -EBUSY while a job is running. */
int rollout_force(struct rollout *rollout, struct epc_error *error);

#endif

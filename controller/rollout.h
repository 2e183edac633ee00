/* A change of the pipeline files, as a job. Every connected node that it concerns prepares its new
 * program; then all switch to it, or none does. The job's answer also has "dropped".
 *
 * No two nodes switch at the same instant, so a header that one puts on might reach a node that
 * does not take it off. A file that inserts headers therefore comes and goes in two such rounds.
 * Between them every node has it, but held back at the first hop. */
#ifndef CONTROLLER_ROLLOUT_H
#define CONTROLLER_ROLLOUT_H

#include "controller/files.h"
#include "controller/jobs.h"

#define ROLLOUT_TIMEOUT_MS 10000
#define ROLLOUT_DRAIN_MS 100 /* For the last frames with a header to leave the network. */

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
 * -EBUSY while a job is running, unless that is starting an app. A file of that app which inserts
 * headers is then held back, for the job to release. */
int rollout_force(struct rollout *rollout, struct epc_error *error);

/* For a job that has more to do than its rollout. */
struct rollout_hooks {
    job_step_fn *begin;   /* Must lead to rollout_proceed() or job_finish(). */
    job_step_fn *note;    /* Adds to what is stored with the decision. */
    job_step_fn *decided; /* The intent has the new files. */
    job_step_fn *end;     /* Must lead to job_finish(). */
    job_step_fn *destroy;
};

struct job *rollout_create_hooked(struct controller *controller, const struct rollout_hooks *hooks,
                                  void *context);
void *rollout_context(const struct job *job);

/* Rolls out a copy of 'files'. */
void rollout_proceed(struct job *job, const struct files *files);

/* Makes a copy of 'files' the intent's at once, and neither asks a node nor stores anything. */
int rollout_restore(struct controller *controller, const struct files *files,
                    struct epc_error *error);

#endif

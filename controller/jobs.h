/* Changes that concern several nodes and wait for their answers: pipeline files, and a user's
 * entries. They run one at a time, in the order that they were submitted. */
#ifndef CONTROLLER_JOBS_H
#define CONTROLLER_JOBS_H

#include <jansson.h>

#include "controller/network.h"
#include "controller/options.h"

#define JOBS_MAX_QUEUED 256

struct job;
typedef void job_step_fn(struct job *job);
typedef void job_done_fn(const struct job *job, void *context);

/* The first member of each kind of job. */
struct job {
    struct controller *controller;
    job_step_fn *start;   /* Must lead to job_finish(). */
    job_step_fn *destroy; /* Frees what the kind of job has added. */
    struct strings nodes; /* That it is for; with none, all. */
    uint64_t timeout_ms;  /* For each job_wait(). */

    int status;
    const char *code; /* With 'error', if it has failed. */
    struct epc_error error;
    json_t *answer; /* Has "nodes", "pending", "warnings" and "seconds". */

    TAILQ_ENTRY(job) in_queue;
    job_done_fn *done;
    void *context;
    double started;
    job_step_fn *next;
    bool is_strict;
    size_t n_awaited;
};

struct jobs {
    TAILQ_HEAD(, job) queue;
    size_t n_queued;
    struct job *running;
    struct event *kick;
    struct event *timeout;
    bool is_stopped;
};

void jobs_init(struct jobs *jobs, struct controller *controller);

/* Ends every job with -ECANCELED, and takes no more. */
void jobs_stop(struct jobs *jobs);
void jobs_destroy(struct jobs *jobs);

/* Allocates 'size' zeroed bytes that start with a job. */
void *job_create(struct controller *controller, size_t size, job_step_fn *start,
                 job_step_fn *destroy, uint64_t timeout_ms);
void job_destroy(struct job *job);

/* Takes over the job. If this returns 0, 'done' is called once, later. */
int job_submit(struct job *job, job_done_fn *done, void *context);

/* Takes a job out of the queue and frees it, with no call. */
void job_withdraw(struct job *job);

/* The node has acknowledged what the job waits for, or 'failure' says what it did instead. */
void jobs_hear(struct node *node, const char *failure);

/* The rest is for the job that is running. */

/* Checks that each of job->nodes exists, and runs a pipeline. */
int job_check_nodes(struct job *job);
bool job_is_for(const struct job *job, const char *node_name);

/* Sends the changes of a connected node, and includes it in the next wait. */
void job_await(struct job *job, struct node *node);

/* Calls 'next', perhaps at once, when those nodes have answered. A node that refuses, disconnects
 * or takes too long fails the job at once if 'is_strict', and otherwise becomes "pending". */
void job_wait(struct job *job, bool is_strict, job_step_fn *next);

/* Calls 'next' after that long. */
void job_pause(struct job *job, uint64_t delay_ms, job_step_fn *next);

/* The first failure stands. Takes the message from job->error, and returns 'status'. */
int job_fail(struct job *job, int status, const char *code);

void job_warn(struct job *job, const char *format, ...) EPC_PRINTF(2, 3);

/* Notes that the node has changed. Without an agent, it is also "pending". */
void job_count_node(struct job *job, const struct node *node);

/* Also frees it. */
void job_finish(struct job *job);

#endif

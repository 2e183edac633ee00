#include "controller/jobs.h"

#include <stdlib.h>

#include "controller/controller.h"
#include "controller/sync.h"
#include "lib/json.h"
#include "lib/loop.h"

static struct jobs *jobs_of(const struct job *job)
{
    return &job->controller->intent.jobs;
}

static double seconds_now(void)
{
    return (double)time_now_ns() / 1e9;
}

void *job_create(struct controller *controller, size_t size, job_step_fn *start,
                 job_step_fn *destroy, uint64_t timeout_ms)
{
    struct job *job = xcalloc(1, size);

    *job = (struct job){
        .controller = controller,
        .start = start,
        .destroy = destroy,
        .timeout_ms = timeout_ms,
        .answer = json_pack("{s[]s[]s[]}", "nodes", "pending", "warnings"),
    };
    return job;
}

void job_destroy(struct job *job)
{
    job->destroy(job);
    strings_destroy(&job->nodes);
    json_decref(job->answer);
    free(job);
}

int job_submit(struct job *job, job_done_fn *done, void *context)
{
    struct jobs *jobs = jobs_of(job);

    if (jobs->is_stopped || jobs->n_queued == JOBS_MAX_QUEUED) {
        job_destroy(job);
        return -ENOBUFS;
    }
    job->done = done;
    job->context = context;
    TAILQ_INSERT_TAIL(&jobs->queue, job, in_queue);
    jobs->n_queued++;
    loop_timer_start(jobs->kick, 0);
    return 0;
}

void job_withdraw(struct job *job)
{
    TAILQ_REMOVE(&jobs_of(job)->queue, job, in_queue);
    jobs_of(job)->n_queued--;
    job_destroy(job);
}

static struct job *take_next(struct jobs *jobs)
{
    struct job *job = jobs->running ? NULL : TAILQ_FIRST(&jobs->queue);

    if (!job)
        return NULL;
    TAILQ_REMOVE(&jobs->queue, job, in_queue);
    jobs->n_queued--;
    job->started = seconds_now();
    return jobs->running = job;
}

static void on_kick(evutil_socket_t fd UNUSED, short what UNUSED, void *jobs)
{
    struct job *job = take_next(jobs);

    if (job)
        job->start(job);
}

static int compare_names(const void *a, const void *b)
{
    return strverscmp(json_string_value(*(json_t *const *)a),
                      json_string_value(*(json_t *const *)b));
}

/* Also removes repeats. */
static void sort_names(json_t *names)
{
    size_t count = json_array_size(names);
    json_t **sorted = xcalloc(count, sizeof *sorted);

    for (size_t i = 0; i < count; i++)
        sorted[i] = json_incref(json_array_get(names, i));
    qsort(sorted, count, sizeof *sorted, compare_names);
    json_array_clear(names);
    for (size_t i = 0; i < count; i++) {
        if (!i || !json_equal(sorted[i], sorted[i - 1]))
            json_array_append(names, sorted[i]);
    }
    for (size_t i = 0; i < count; i++)
        json_decref(sorted[i]);
    free(sorted);
}

void job_finish(struct job *job)
{
    struct jobs *jobs = jobs_of(job);

    jobs->running = NULL;
    event_del(jobs->timeout);
    loop_timer_start(jobs->kick, 0);
    sort_names(json_object_get(job->answer, "nodes"));
    json_object_set_new(job->answer, "seconds", json_real(seconds_now() - job->started));
    job->done(job, job->context);
    job_destroy(job);
}

int job_fail(struct job *job, int status, const char *code)
{
    if (!job->status) {
        job->status = status;
        job->code = code;
    }
    return status;
}

void job_warn(struct job *job, const char *format, ...)
{
    json_t *warnings = json_object_get(job->answer, "warnings");
    va_list args;

    va_start(args, format);
    char *text = xvasprintf(format, args);
    va_end(args);

    json_t *warning = json_text(text);
    bool is_new = true;
    for (size_t i = 0; i < json_array_size(warnings); i++)
        is_new &= !json_equal(warning, json_array_get(warnings, i));
    if (is_new)
        json_array_append(warnings, warning);
    json_decref(warning);
    free(text);
}

static void add_pending(struct job *job, const struct node *node, const char *reason)
{
    json_array_append_new(json_object_get(job->answer, "pending"),
                          json_pack("{ssso}", "node", node->name, "reason", json_text(reason)));
}

void job_count_node(struct job *job, const struct node *node)
{
    json_array_append_new(json_object_get(job->answer, "nodes"), json_string(node->name));
    if (!node->sync)
        add_pending(job, node, "has no agent");
}

int job_check_nodes(struct job *job)
{
    for (size_t i = 0; i < job->nodes.count; i++) {
        if (!network_expect_agent(&job->controller->network, job->nodes.list[i], &job->error))
            return job_fail(job, -ENOENT, "no_such_node");
    }
    return 0;
}

bool job_is_for(const struct job *job, const char *node_name)
{
    return !job->nodes.count || (node_name && strings_contain(&job->nodes, node_name));
}

void job_await(struct job *job, struct node *node)
{
    node->part = sync_await(node->sync) ? PART_AWAITED : PART_ANSWERED;
    job->n_awaited += node->part == PART_AWAITED;
}

static void end_wait(struct job *job)
{
    const struct network *network = &job->controller->network;

    for (size_t slot = 0; slot < network->n_slots; slot++) {
        if (network->slots[slot])
            network->slots[slot]->part = PART_NONE;
    }
    event_del(jobs_of(job)->timeout);
    job->n_awaited = 0;
    job->next(job);
}

void job_wait(struct job *job, bool is_strict, job_step_fn *next)
{
    job->is_strict = is_strict;
    job->next = next;
    if (job->n_awaited) {
        /* The loop's idea of the time is from before the work that led here. */
        event_base_update_cache_time(job->controller->loop);
        loop_timer_start(jobs_of(job)->timeout, job->timeout_ms);
    } else {
        end_wait(job);
    }
}

void job_pause(struct job *job, uint64_t delay_ms, job_step_fn *next)
{
    job->next = next;
    loop_timer_start(jobs_of(job)->timeout, delay_ms);
}

static void blame(struct job *job, const struct node *node, int status, const char *code,
                  const char *failure)
{
    if (!job->is_strict)
        add_pending(job, node, failure);
    else if (!job->status)
        job_fail(job,
                 epc_fail(&job->error, status, "nothing has changed: %s %s", node->name, failure),
                 code);
}

void jobs_hear(struct node *node, const char *failure)
{
    struct job *job = node->controller->intent.jobs.running;

    /* A node that has agreed can still spoil a strict wait by going away. */
    if (!job || node->part == PART_NONE ||
        (node->part == PART_ANSWERED && !(failure && job->is_strict)))
        return;
    job->n_awaited -= node->part == PART_AWAITED;
    node->part = PART_ANSWERED;
    if (failure)
        blame(job, node, node->sync ? -EINVAL : -ENOTCONN, node->sync ? "refused" : "disconnected",
              failure);
    if (!job->n_awaited || (failure && job->is_strict))
        end_wait(job);
}

static void on_timeout(evutil_socket_t fd UNUSED, short what UNUSED, void *jobs)
{
    struct job *job = ((struct jobs *)jobs)->running;
    const struct network *network = &job->controller->network;
    char *failure = xasprintf("did not answer in %g s", (double)job->timeout_ms / 1000);

    for (size_t slot = 0; slot < network->n_slots; slot++) {
        if (network->slots[slot] && network->slots[slot]->part == PART_AWAITED)
            blame(job, network->slots[slot], -ETIMEDOUT, "timed_out", failure);
    }
    free(failure);
    end_wait(job);
}

void jobs_init(struct jobs *jobs, struct controller *controller)
{
    TAILQ_INIT(&jobs->queue);
    jobs->kick = loop_timer(controller->loop, on_kick, jobs);
    jobs->timeout = loop_timer(controller->loop, on_timeout, jobs);
}

void jobs_stop(struct jobs *jobs)
{
    jobs->is_stopped = true;
    for (struct job *job = jobs->running; job || (job = take_next(jobs)); job = NULL) {
        job_fail(job, epc_fail(&job->error, -ECANCELED, "the controller is stopping"), "stopping");
        job_finish(job);
    }
}

void jobs_destroy(struct jobs *jobs)
{
    if (!jobs->kick)
        return;
    event_free(jobs->kick);
    event_free(jobs->timeout);
}

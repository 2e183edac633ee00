/* The route that compares what each agent holds with the intent, and mends any difference. */
#include "controller/northbound/call.h"
#include "controller/sync.h"

#define AUDIT_TIMEOUT_MS 60000

static void conclude(struct job *job)
{
    const struct network *network = &job->controller->network;
    json_t *rows = json_array();

    for (size_t slot = 0; slot < network->n_slots; slot++) {
        const struct node *node = network->slots[slot];

        if (!node || !node->pipeline || !job_is_for(job, node->name))
            continue;
        job_count_node(job, node);
        if (sync_is_in_step(node->sync) && node->n_differences)
            json_array_append_new(rows, json_pack("{sssI}", "node", node->name, "differences",
                                                  (json_int_t)node->n_differences));
    }
    json_object_set_new(job->answer, "mended", rows);
    job_finish(job);
}

static void start(struct job *job)
{
    const struct network *network = &job->controller->network;

    job_check_nodes(job);
    for (size_t slot = 0; !job->status && slot < network->n_slots; slot++) {
        struct node *node = network->slots[slot];

        if (node && node->sync && job_is_for(job, node->name)) {
            sync_audit(node->sync);
            job_await(job, node);
        }
    }
    job_wait(job, false, conclude);
}

static void destroy(struct job *job UNUSED)
{
}

void route_audit(struct controller *controller, struct evhttp_request *request)
{
    struct call call;

    call_open(&call, controller, request, (const char *const[]){"nodes", "timeout_ms", NULL});
    call_submit(&call,
                job_create(controller, sizeof(struct job), start, destroy, AUDIT_TIMEOUT_MS));
    call_close(&call);
}

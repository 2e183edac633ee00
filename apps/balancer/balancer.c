#include "apps/balancer/balancer.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#define DEFAULT_PERIOD_MS 1000
#define DEFAULT_BUSY_MBITS 5
#define DEFAULT_HEAVY_KBITS 500

/* Decides by the answers to the last poll, which have had a period to come. */
static void tick(void *context)
{
    struct balancer *balancer = context;

    balancer->period++;
    moves_decide(balancer);
    watch_poll(balancer);
    epc_stat_set(balancer->app, "balancer", "moves", (double)balancer->n_moves);
    epc_stat_set(balancer->app, "balancer", "returns", (double)balancer->n_returns);
    epc_timer_start(balancer->timer, balancer->period_ms);
}

/* A host's routes end with it, and those to it are undone while they still can be. */
static void on_leave(const struct epc_event *event, void *context)
{
    struct balancer *balancer = context;

    EPC_FOR_EACH_NODE (host, balancer->app) {
        const struct watch *watch = watch_of(balancer, host);

        for (size_t i = 0; event->node->is_host && i < watch->n_flows; i++) {
            if (watch->flows[i].to == event->node->id)
                moves_undo(balancer, host, &watch->flows[i]);
        }
    }
    watch_clear(watch_of(balancer, event->node));
}

static void reply_path(struct epc_request *request, const struct epc_node *from,
                       const struct epc_path *path)
{
    const struct epc_node *switches[EPC_MAX_HOPS];
    size_t n_hops = epc_path_follow(from, path, switches) ? path->n_hops : 0;
    char *text = NULL;
    size_t size;
    FILE *stream = open_memstream(&text, &size);

    if (!stream)
        abort();
    for (size_t hop = 0; hop < n_hops; hop++)
        fprintf(stream, "%s%s", hop ? " " : "", switches[hop]->name);
    fclose(stream);
    epc_reply_text(request, "switches", "%s", text);
    free(text);
}

static void reply_flow(const struct balancer *balancer, struct epc_request *request,
                       const struct epc_node *host, const struct flow *flow)
{
    const struct epc_node *to = epc_node_by_id(balancer->app, true, flow->to);

    epc_reply_row(request);
    epc_reply_text(request, "from", "%s", host->name);
    epc_reply_text(request, "to", "%s", to ? to->name : "");
    epc_reply_number(request, "protocol", flow->key.protocol);
    epc_reply_number(request, "sport", flow->key.source_port);
    epc_reply_number(request, "dport", flow->key.destination_port);
    epc_reply_number(request, "kbits", (uint64_t)(flow->meter.rate / 1000));
    reply_path(request, host, &flow->path);
}

static void list(struct epc_request *request, int argc, const char *const *argv, void *context)
{
    struct balancer *balancer = context;

    if (argc) {
        epc_reply_fail(request, "usage", "`balancer` takes no arguments, such as '%s'", argv[0]);
        return;
    }
    EPC_FOR_EACH_NODE (host, balancer->app) {
        const struct watch *watch = watch_of(balancer, host);

        for (size_t i = 0; i < watch->n_flows; i++) {
            if (watch->flows[i].moved_in)
                reply_flow(balancer, request, host, &watch->flows[i]);
        }
    }
    epc_reply_done(request);
}

static int start(struct epc_app *app, struct epc_error *error)
{
    uint64_t period_ms = DEFAULT_PERIOD_MS;
    uint64_t busy_mbits = DEFAULT_BUSY_MBITS;
    uint64_t heavy_kbits = DEFAULT_HEAVY_KBITS;

    if (epc_setting_number(app, "period_ms", 100, 3600000, &period_ms, error) ||
        epc_setting_number(app, "busy_mbits", 1, UINT32_MAX, &busy_mbits, error) ||
        epc_setting_number(app, "heavy_kbits", 1, UINT32_MAX, &heavy_kbits, error))
        return -EINVAL;

    struct balancer *balancer = malloc(sizeof *balancer);
    if (!balancer)
        return epc_fail(error, -ENOMEM, "out of memory");
    if (epc_command_add(app, "balancer", "the flows that it has moved", list, balancer, error)) {
        free(balancer);
        return -EEXIST;
    }
    *balancer = (struct balancer){
        .app = app,
        .period_ms = period_ms,
        .busy = 1e6 * (double)busy_mbits,
        .heavy = 1e3 * (double)heavy_kbits,
        .timer = epc_timer_create(app, tick, balancer),
    };
    epc_app_set_state(app, balancer);
    epc_subscribe(app, EPC_EVENT_SWITCH_LEAVE, on_leave, balancer);
    epc_subscribe(app, EPC_EVENT_HOST_LEAVE, on_leave, balancer);
    epc_timer_start(balancer->timer, 0);
    return 0;
}

static void stop(struct epc_app *app)
{
    struct balancer *balancer = epc_app_state(app);

    for (size_t slot = 0; slot < balancer->n_watches; slot++)
        watch_clear(&balancer->watches[slot]);
    free(balancer->watches);
    free(balancer);
}

EPC_PLUGIN(.name = "balancer", .start = start, .stop = stop);

#include "apps/routing/routing.h"

#include <stdlib.h>
#include <string.h>

EPC_EMBED(pofsr_yaml, "apps/routing/pofsr.yaml");
EPC_EMBED(switch_yaml, "apps/routing/switch.yaml");
EPC_EMBED(host_yaml, "apps/routing/host.yaml");

void *routing_resize(void *array, size_t count, size_t size)
{
    array = reallocarray(array, count ? count : 1, size);
    if (!array)
        abort();
    return array;
}

struct sender *routing_sender(struct routing *routing, const struct epc_node *host)
{
    if (host->slot >= routing->n_senders) {
        size_t count = 2 * (size_t)host->slot + 1;

        routing->senders = routing_resize(routing->senders, count, sizeof *routing->senders);
        while (routing->n_senders < count)
            routing->senders[routing->n_senders++] = (struct sender){0};
    }
    return &routing->senders[host->slot];
}

static void sender_clear(struct sender *sender)
{
    pins_destroy(sender);
    free(sender->destinations.list);
    free(sender->addresses.list);
    *sender = (struct sender){0};
}

static void publish_stats(const struct routing *routing)
{
    epc_stat_set(routing->app, "routing", "asks", routing->n_asks);
    epc_stat_set(routing->app, "routing", "updates", routing->n_updates);
}

/* One pass deals with a whole burst of events. */
static void catch_up(void *context)
{
    struct routing *routing = context;

    if (routing->paths_are_stale)
        tree_revise(routing->app);
    sizes_revise(routing->app);
    EPC_FOR_EACH_NODE (node, routing->app) {
        if (node->is_host && routing->paths_are_stale) {
            answers_revise_paths(routing, node);
            pins_revise_flows(routing, node);
        }
        if (node->is_host && routing->addresses_are_stale)
            answers_revise_addresses(routing, node);
    }
    routing->paths_are_stale = false;
    routing->addresses_are_stale = false;
    publish_stats(routing);
    epc_set_busy(routing->app, NULL);
}

static void on_change(const struct epc_event *event, void *context)
{
    struct routing *routing = context;

    switch (event->type) {
    case EPC_EVENT_LINK_DOWN:
        /* At once: if the ports were linked anew, the tree might otherwise get a loop. */
        epc_port_set_floods(routing->app, event->port, false);
        epc_port_set_floods(routing->app, event->peer, false);
        routing->paths_are_stale = true;
        break;
    case EPC_EVENT_LINK_UP:
        routing->paths_are_stale = true;
        break;
    case EPC_EVENT_HOST_LEAVE:
        sender_clear(routing_sender(routing, event->node));
        routing->paths_are_stale = routing->addresses_are_stale = true;
        break;
    case EPC_EVENT_HOST_JOIN:
        routing->paths_are_stale = routing->addresses_are_stale = true;
        break;
    case EPC_EVENT_HOST_CHANGE:
        routing->addresses_are_stale = true;
        break;
    default:
        break;
    }
    epc_set_busy(routing->app, "is catching up with the graph");
    epc_timer_start(routing->catch_up, 0);
}

static void on_ask(const struct epc_event *event, void *routing)
{
    answers_give(routing, event);
    publish_stats(routing);
}

static int start(struct epc_app *app, struct epc_error *error)
{
    static const struct epc_route_provider provider = {pins_set, pins_get, flows_read};
    static const enum epc_event_type changes[] = {
        EPC_EVENT_SWITCH_JOIN, EPC_EVENT_HOST_JOIN, EPC_EVENT_HOST_LEAVE, EPC_EVENT_HOST_CHANGE,
        EPC_EVENT_PORT,        EPC_EVENT_LINK_UP,   EPC_EVENT_LINK_DOWN,
    };
    int status = epc_pipeline_add(app, "routing/pofsr.yaml", pofsr_yaml, error);

    if (!status)
        status = epc_pipeline_add(app, "routing/switch.yaml", switch_yaml, error);
    if (!status)
        status = epc_pipeline_add(app, "routing/host.yaml", host_yaml, error);
    if (!status)
        status = epc_route_provide(app, &provider, error);
    if (!status)
        status = epc_command_add(app, "flows", "HOST: what it has sent, by flow", flows_command,
                                 app, error);
    if (status)
        return status;

    struct routing *routing = routing_resize(NULL, 1, sizeof *routing);
    *routing = (struct routing){.app = app, .catch_up = epc_timer_create(app, catch_up, routing)};
    epc_app_set_state(app, routing);
    for (size_t i = 0; i < ARRAY_SIZE(changes); i++)
        epc_subscribe(app, changes[i], on_change, routing);
    epc_subscribe(app, EPC_EVENT_ASK, on_ask, routing);
    publish_stats(routing);
    return 0;
}

static void stop(struct epc_app *app)
{
    struct routing *routing = epc_app_state(app);

    for (size_t i = 0; i < routing->n_senders; i++)
        sender_clear(&routing->senders[i]);
    free(routing->senders);
    free(routing);
}

EPC_PLUGIN(.name = "routing", .start = start, .stop = stop);

#include "apps/routing/routing.h"

#include <stdlib.h>
#include <string.h>

#include "apps/routing/edge.h"

EPC_EMBED(pofsr_yaml, "apps/routing/pofsr.yaml");
EPC_EMBED(switch_yaml, "apps/routing/switch.yaml");
EPC_EMBED(host_yaml, "apps/routing/host.yaml");

/* Detours and the hosts' copies of the graph wait until paths have been sent, and a burst is over.
 */
#define REPAIR_DELAY_MS 20

/* A pass over all nodes is followed by so many times its length of other work. */
#define REST_FACTOR 4

void *routing_resize(void *array, size_t count, size_t size)
{
    array = reallocarray(array, count ? count : 1, size);
    if (!array)
        abort();
    return array;
}

struct sender *routing_sender(struct routing *routing, const struct epc_node *node)
{
    if (node->slot >= routing->n_senders) {
        size_t count = 2 * (size_t)node->slot + 1;

        routing->senders = routing_resize(routing->senders, count, sizeof *routing->senders);
        while (routing->n_senders < count)
            routing->senders[routing->n_senders++] = (struct sender){0};
    }
    return &routing->senders[node->slot];
}

static void sender_clear(struct sender *sender)
{
    pins_destroy(sender);
    free(sender->destinations.list);
    free(sender->addresses.list);
    free(sender->unknown.list);
    free(sender->resident);
    free(sender->detours);
    edge_destroy(sender->edge);
    *sender = (struct sender){0};
}

static void publish_stats(const struct routing *routing)
{
    epc_stat_set(routing->app, "routing", "asks", routing->n_asks);
    epc_stat_set(routing->app, "routing", "updates", routing->n_updates);
    if (routing->has_edges)
        epc_stat_set(routing->app, "routing", "false_claims", routing->n_false_claims);
}

static void publish_busy(const struct routing *routing)
{
    epc_set_busy(routing->app, routing->is_catching_up      ? "is catching up with the graph"
                               : routing->is_opening_ports  ? "is opening ports to plain hosts"
                               : routing->detours_are_stale ? "is finding detours"
                                                            : NULL);
}

static uint64_t rest_left(const struct routing *routing)
{
    uint64_t now = epc_now_ms();

    return routing->rested_ms > now ? routing->rested_ms - now : 0;
}

static void repair(void *context)
{
    struct routing *routing = context;
    uint64_t start = epc_now_ms();

    detours_revise(routing);
    if (routing->hosts_hold_graph)
        atlas_publish(routing);
    routing->detours_are_stale = false;
    routing->repair_rest_ms = REST_FACTOR * (epc_now_ms() - start);
    publish_busy(routing);
}

/* One pass deals with a whole burst of events. */
static void catch_up(void *context)
{
    struct routing *routing = context;
    uint64_t start = epc_now_ms();

    routing->is_opening_ports = edge_catch_up(routing);
    sizes_revise(routing);
    EPC_FOR_EACH_NODE (node, routing->app) {
        if (routing->news.count)
            answers_revise_paths(routing, node);
        if (routing->addresses_are_stale)
            answers_revise_addresses(routing, node);
        if (routing->news.count || routing->places_are_stale)
            pins_revise(routing, node);
    }
    if (routing->news.count || (routing->hosts_hold_graph && routing->addresses_are_stale)) {
        if (!routing->detours_are_stale)
            epc_timer_start(routing->repair, REPAIR_DELAY_MS + routing->repair_rest_ms);
        routing->detours_are_stale = true;
    }
    routing->news = (struct news){0};
    routing->places_are_stale = routing->addresses_are_stale = routing->is_catching_up = false;
    routing->rested_ms = epc_now_ms() + REST_FACTOR * (epc_now_ms() - start);
    publish_stats(routing);
    publish_busy(routing);
}

void routing_catch_up_soon(struct routing *routing)
{
    if (!routing->is_catching_up)
        epc_timer_start(routing->catch_up, rest_left(routing));
    routing->is_catching_up = true;
    publish_busy(routing);
}

/* No path crosses a plain host, so only those that end at it can change. */
static void follow_plain_host(struct routing *routing, const struct epc_event *event)
{
    residents_revise(routing, event->node);
    routing->addresses_are_stale = true;
    if (event->type == EPC_EVENT_HOST_CHANGE)
        return;
    routing->places_are_stale = true;
    EPC_FOR_EACH_NODE (node, routing->app)
        answers_revise_pair(routing, node, event->node->id);
    if (event->type == EPC_EVENT_HOST_LEAVE)
        sender_clear(routing_sender(routing, event->node));
}

static void follow_fabric(struct routing *routing, const struct epc_event *event)
{
    switch (event->type) {
    case EPC_EVENT_LINK_DOWN:
    case EPC_EVENT_LINK_UP:
    case EPC_EVENT_LINK_WEIGHT:
        news_add(&routing->news, event);
        break;
    case EPC_EVENT_SWITCH_LEAVE:
    case EPC_EVENT_HOST_LEAVE:
        sender_clear(routing_sender(routing, event->node));
        news_add(&routing->news, event);
        routing->addresses_are_stale = true;
        break;
    case EPC_EVENT_HOST_JOIN:
        news_add(&routing->news, event);
        routing->addresses_are_stale = true;
        break;
    case EPC_EVENT_HOST_CHANGE:
        routing->addresses_are_stale = true;
        break;
    default:
        break;
    }
}

static void on_change(const struct epc_event *event, void *routing)
{
    (event->node->kind == EPC_NODE_PLAIN ? follow_plain_host : follow_fabric)(routing, event);
    routing_catch_up_soon(routing);
}

static void on_ask(const struct epc_event *event, void *routing)
{
    answers_give(routing, event);
    publish_stats(routing);
}

/* The edge's tables come before those that only follow labels. */
static int add_files(struct routing *routing, struct epc_error *error)
{
    int status = epc_pipeline_add(routing->app, "routing/pofsr.yaml", pofsr_yaml, error);

    if (!status)
        status = edge_add_file(routing, error);
    if (!status)
        status = epc_pipeline_add(routing->app, "routing/switch.yaml", switch_yaml, error);
    return status ? status : epc_pipeline_add(routing->app, "routing/host.yaml", host_yaml, error);
}

static int start(struct epc_app *app, struct epc_error *error)
{
    static const struct epc_route_provider provider = {
        .set = pins_set, .get = pins_get, .read_flows = flows_read};
    static const enum epc_event_type changes[] = {
        EPC_EVENT_SWITCH_JOIN, EPC_EVENT_SWITCH_LEAVE, EPC_EVENT_HOST_JOIN, EPC_EVENT_HOST_LEAVE,
        EPC_EVENT_HOST_CHANGE, EPC_EVENT_HOST_MOVE,    EPC_EVENT_PORT,      EPC_EVENT_LINK_UP,
        EPC_EVENT_LINK_DOWN,   EPC_EVENT_LINK_WEIGHT,
    };
    struct routing *routing = routing_resize(NULL, 1, sizeof *routing);

    *routing = (struct routing){.app = app};

    int status = epc_setting_flag(app, "hosts_hold_graph", &routing->hosts_hold_graph, error);
    if (!status)
        status = add_files(routing, error);
    if (!status)
        status = epc_route_provide(app, &provider, error);
    if (!status)
        status = epc_command_add(app, "flows", "HOST: what it has sent, by flow", flows_command,
                                 app, error);
    if (status) {
        free(routing);
        return status;
    }
    routing->catch_up = epc_timer_create(app, catch_up, routing);
    routing->repair = epc_timer_create(app, repair, routing);
    epc_app_set_state(app, routing);
    if (routing->has_edges)
        edge_start(routing);
    for (size_t i = 0; i < ARRAY_SIZE(changes); i++)
        epc_subscribe(app, changes[i], on_change, routing);
    epc_subscribe(app, EPC_EVENT_ASK, on_ask, routing);
    epc_subscribe(app, EPC_EVENT_ENTRY_FOUND, on_ask, routing);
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

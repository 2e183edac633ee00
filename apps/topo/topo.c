#include "apps/topo/topo.h"

#include <epc/epc.h>

#include "apps/topo/links.h"
#include "apps/topo/slots.h"
#include "apps/topo/tree.h"

/* The network has started once no node has joined or reported for QUIET_MS. Until then nobody
 * watches, so that a slow start costs no more frames than a quick one. */
#define QUIET_MS 1000
#define MAX_START_MS 30000

#define STALL_MS 10000 /* Without a new link or node, after which discovery counts as ended. */
#define DEFAULT_FLAPS 3
#define MAX_FLAPS 1000
#define REST_FACTOR                                                                                \
    4 /* A pass over all nodes is followed by so many times its length of other work. */
#define SWEEP_MS 5000
#define SOURCEY_WATCH_MS 30000 /* There, every host watches every link. */

struct agent {
    bool exploring;
    bool watching;
    bool warned;
};

struct topo {
    struct epc_app *app;
    struct epc_discovery_settings settings;
    struct links *links;
    struct agent *agents; /* By slot. */
    size_t n_agents;
    size_t n_exploring;

    struct epc_timer *watch_timer;
    uint64_t watch_deadline; /* 0 if no agent waits to be told. */

    struct epc_timer *stall_timer;
    bool busy;
    bool stalled;
    bool has_started;
    uint64_t first_start;
    size_t n_found; /* As links_count_found() last gave it. */
    bool has_grown; /* In this busy spell. A link that only comes back does not count. */

    struct epc_timer *sweep_timer;

    struct epc_timer *tree_timer;
    bool tree_is_stale;
    uint64_t tree_rest_ms;
};

static struct agent *agent_of(struct topo *topo, const struct epc_node *node)
{
    topo->agents = slots_reach(topo->agents, &topo->n_agents, node->slot, sizeof *topo->agents);
    return &topo->agents[node->slot];
}

static void set_exploring(struct topo *topo, struct agent *agent, bool exploring)
{
    topo->n_exploring += (size_t)exploring - agent->exploring;
    agent->exploring = exploring;
}

/* A failure means that the agent has gone. It is started afresh when it returns. */
static void send_message(struct topo *topo, const struct epc_node *node,
                         enum epc_discovery_type type)
{
    struct epc_discovery_message message = {.type = type, .settings = topo->settings};
    uint8_t data[EPC_DISCOVERY_MAX_SIZE];

    epc_message_send(topo->app, node, EPC_DISCOVERY_TOPIC, data,
                     epc_discovery_encode(&message, data));
}

static void publish_busy(const struct topo *topo)
{
    const char *tree_work = topo->tree_is_stale ? "revising the broadcast tree" : NULL;

    epc_set_busy(topo->app, topo->busy ? "discovering links" : tree_work);
}

/* One pass deals with a whole burst of events. */
static void revise_tree(void *context)
{
    struct topo *topo = context;
    uint64_t start = epc_now_ms();

    /* Half a graph would get another tree than the one that the switches have. */
    if (!epc_is_recovering(topo->app))
        tree_revise(topo->app);
    topo->tree_rest_ms = REST_FACTOR * (epc_now_ms() - start);
    topo->tree_is_stale = false;
    publish_busy(topo);
}

static void revise_tree_soon(struct topo *topo)
{
    if (!topo->tree_is_stale)
        epc_timer_start(topo->tree_timer, topo->tree_rest_ms);
    topo->tree_is_stale = true;
    publish_busy(topo);
}

static void on_recovered(const struct epc_event *event, void *topo)
{
    (void)event;
    revise_tree_soon(topo);
}

static void follow_link(const struct epc_event *event, void *context)
{
    struct topo *topo = context;

    if (event->node->kind == EPC_NODE_PLAIN || event->peer->node->kind == EPC_NODE_PLAIN)
        return;
    if (event->type == EPC_EVENT_LINK_DOWN)
        tree_cut(topo->app, event);
    revise_tree_soon(topo);
}

static void update_busy(struct topo *topo)
{
    bool unfinished = topo->n_exploring || links_count_open(topo->links);
    bool grown = links_count_found(topo->links) != topo->n_found;

    topo->n_found = links_count_found(topo->links);
    topo->has_grown |= grown;
    if (grown || !unfinished)
        topo->stalled = false;

    bool busy = unfinished && !topo->stalled;
    if (!busy)
        epc_timer_stop(topo->stall_timer);
    else if (grown || !topo->busy)
        epc_timer_start(topo->stall_timer, STALL_MS);
    if (!busy && topo->has_grown) {
        epc_stat_set(topo->app, "discovery", "seconds",
                     (double)(epc_now_ms() - topo->first_start) / 1000);
        topo->has_grown = false;
    }
    topo->busy = busy;
    publish_busy(topo);
}

static void give_up(void *context)
{
    struct topo *topo = context;

    epc_log(topo->app, EPC_LOG_WARNING,
            "no new link for %d s, with %zu trusted ports unexplored and %zu probers unfinished",
            STALL_MS / 1000, links_count_open(topo->links), topo->n_exploring);
    topo->stalled = true;
    update_busy(topo);
}

static void begin_watching(void *context)
{
    struct topo *topo = context;

    topo->watch_deadline = 0;
    EPC_FOR_EACH_NODE (node, topo->app) {
        struct agent *agent = agent_of(topo, node);

        if (node->connected && !agent->watching)
            send_message(topo, node, EPC_DISCOVERY_WATCH);
        agent->watching = true;
    }
}

static void put_off_watching(struct topo *topo)
{
    if (epc_now_ms() + QUIET_MS <= topo->watch_deadline)
        epc_timer_start(topo->watch_timer, QUIET_MS);
}

static void sweep(void *context)
{
    struct topo *topo = context;

    links_sweep(topo->links);
    update_busy(topo);
    epc_timer_start(topo->sweep_timer, SWEEP_MS);
}

static void reset_agent(struct topo *topo, const struct epc_node *node)
{
    struct agent *agent = agent_of(topo, node);

    set_exploring(topo, agent, false);
    *agent = (struct agent){0};
}

static void start_agent(struct topo *topo, const struct epc_node *node)
{
    if (!topo->has_started)
        topo->first_start = epc_now_ms();
    topo->has_started = true;
    if (!topo->watch_deadline)
        topo->watch_deadline = epc_now_ms() + MAX_START_MS;
    put_off_watching(topo);
    reset_agent(topo, node);
    send_message(topo, node, EPC_DISCOVERY_START);
    links_update_node(topo->links, node);
}

/* A prober reports the ports of the switches that it owns, and its own. */
static void note_region(struct topo *topo, const struct epc_node *prober,
                        const struct epc_discovery_end *end)
{
    const struct epc_node *node = end->is_host ? NULL : epc_node_by_id(topo->app, false, end->id);

    if (node && topo->settings.ownership)
        epc_switch_set_region(topo->app, node, prober);
}

static void receive_report(struct topo *topo, const struct epc_event *event)
{
    struct agent *agent = agent_of(topo, event->node);
    struct epc_discovery_message report;
    bool is_valid = !epc_discovery_decode(event->data, event->size, &report);

    if (is_valid && report.type == EPC_DISCOVERY_PONG) {
        links_hear_pong(topo->links, event->node);
        return;
    }
    if (is_valid && report.type == EPC_DISCOVERY_QUIET) {
        links_hear_quiet(topo->links, event->node, &report.records[0]);
        return;
    }
    if (!is_valid || report.type != EPC_DISCOVERY_REPORT) {
        if (!agent->warned)
            epc_log(topo->app, EPC_LOG_WARNING, "%s sends malformed reports", event->node->name);
        agent->warned = true;
        return;
    }
    for (size_t i = 0; i < report.n_records; i++) {
        links_add_record(topo->links, &report.records[i]);
        note_region(topo, event->node, &report.records[i].end);
    }
    set_exploring(topo, agent, report.exploring && event->node->connected);
    send_message(topo, event->node, EPC_DISCOVERY_ACK);
    put_off_watching(topo);
}

static void handle_event(const struct epc_event *event, void *context)
{
    struct topo *topo = context;

    if (event->node->kind == EPC_NODE_PLAIN)
        return;
    switch (event->type) {
    case EPC_EVENT_SWITCH_JOIN:
    case EPC_EVENT_HOST_JOIN:
        start_agent(topo, event->node);
        break;
    case EPC_EVENT_DISCONNECT:
        reset_agent(topo, event->node);
        links_update_node(topo->links, event->node);
        break;
    case EPC_EVENT_SWITCH_LEAVE:
    case EPC_EVENT_HOST_LEAVE:
        reset_agent(topo, event->node);
        links_forget_node(topo->links, event->node);
        break;
    case EPC_EVENT_PORT:
        links_update_port(topo->links, event->port);
        break;
    default:
        if (strcmp(event->topic, EPC_DISCOVERY_TOPIC) == 0)
            receive_report(topo, event);
    }
    update_busy(topo);
}

static int read_settings(struct epc_app *app, struct epc_discovery_settings *settings,
                         struct epc_error *error)
{
    *settings = (struct epc_discovery_settings)EPC_DISCOVERY_DEFAULTS;

    int status = epc_setting_flag(app, "ownership", &settings->ownership, error);
    uint64_t radius = settings->radius;
    uint64_t watch_ms = settings->ownership ? settings->watch_ms : SOURCEY_WATCH_MS;
    uint64_t silence_ms = settings->silence_ms;
    uint64_t pulse_ms = settings->pulse_ms;

    if (!status)
        status = epc_setting_number(app, "radius", 1, EPC_MAX_HOPS, &radius, error);
    if (!status)
        status = epc_setting_number(app, "watch_ms", EPC_DISCOVERY_MIN_MS, EPC_DISCOVERY_MAX_MS,
                                    &watch_ms, error);
    if (!status)
        status = epc_setting_number(app, "silence_ms", EPC_DISCOVERY_MIN_MS, EPC_DISCOVERY_MAX_MS,
                                    &silence_ms, error);
    if (!status)
        status = epc_setting_number(app, "pulse_ms", EPC_DISCOVERY_MIN_MS, EPC_DISCOVERY_MAX_MS,
                                    &pulse_ms, error);
    settings->pulse_ms = pulse_ms;
    settings->radius = radius;
    settings->watch_ms = watch_ms;
    settings->silence_ms = silence_ms;
    return status;
}

int topo_start(struct epc_app *app, struct epc_error *error)
{
    static const enum epc_event_type events[] = {
        EPC_EVENT_SWITCH_JOIN, EPC_EVENT_HOST_JOIN, EPC_EVENT_SWITCH_LEAVE, EPC_EVENT_HOST_LEAVE,
        EPC_EVENT_DISCONNECT,  EPC_EVENT_PORT,      EPC_EVENT_MESSAGE};
    struct epc_discovery_settings settings;
    uint64_t max_flaps = DEFAULT_FLAPS;
    int status = read_settings(app, &settings, error);

    if (!status)
        status = epc_setting_number(app, "flaps", 0, MAX_FLAPS, &max_flaps, error);
    if (status)
        return status;

    struct topo *topo = malloc(sizeof *topo);
    struct links *links = topo ? links_create(app, max_flaps) : NULL;
    if (!links) {
        free(topo);
        return epc_fail(error, -ENOMEM, "out of memory");
    }
    *topo = (struct topo){.app = app,
                          .settings = settings,
                          .links = links,
                          .watch_timer = epc_timer_create(app, begin_watching, topo),
                          .stall_timer = epc_timer_create(app, give_up, topo),
                          .sweep_timer = epc_timer_create(app, sweep, topo),
                          .tree_timer = epc_timer_create(app, revise_tree, topo)};
    epc_app_set_state(app, topo);
    for (size_t i = 0; i < sizeof events / sizeof *events; i++)
        epc_subscribe(app, events[i], handle_event, topo);
    epc_subscribe(app, EPC_EVENT_LINK_UP, follow_link, topo);
    epc_subscribe(app, EPC_EVENT_LINK_DOWN, follow_link, topo);
    epc_subscribe(app, EPC_EVENT_RECOVERED, on_recovered, topo);
    epc_stat_set(app, "discovery", "seconds", 0);
    epc_timer_start(topo->sweep_timer, SWEEP_MS);
    tree_revise(app);
    update_busy(topo);
    return 0;
}

void topo_stop(struct epc_app *app)
{
    struct topo *topo = epc_app_state(app);

    links_destroy(topo->links);
    free(topo->agents);
    free(topo);
}

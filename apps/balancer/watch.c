/* Turns the counters of ports and flows into rates. */
#include <stdlib.h>
#include <string.h>

#include "apps/balancer/balancer.h"

/* Zeroes what it adds. Aborts if memory has run out, as the controller does. */
static void *grow(void *array, size_t before, size_t after, size_t size)
{
    char *grown = reallocarray(array, after ? after : 1, size);

    if (!grown)
        abort();
    memset(grown + before * size, 0, (after - before) * size);
    return grown;
}

struct watch *watch_of(struct balancer *balancer, const struct epc_node *node)
{
    if (node->slot >= balancer->n_watches) {
        size_t count = epc_slot_limit(balancer->app);

        balancer->watches =
            grow(balancer->watches, balancer->n_watches, count, sizeof(struct watch));
        balancer->n_watches = count;
    }
    return &balancer->watches[node->slot];
}

void watch_clear(struct watch *watch)
{
    free(watch->ports);
    free(watch->flows);
    *watch = (struct watch){0};
}

/* A counter that has gone down has started again. */
static void measure(struct meter *meter, uint64_t bytes, const struct watch *watch, uint64_t now)
{
    bool is_known = watch->read_ms && now > watch->read_ms && bytes >= meter->bytes;

    meter->rate =
        is_known ? 8000.0 * (double)(bytes - meter->bytes) / (double)(now - watch->read_ms) : 0;
    meter->bytes = bytes;
}

static void on_ports(const struct epc_counters *counters, void *balancer)
{
    struct watch *watch = watch_of(balancer, counters->node);
    size_t n_ports = counters->node->n_ports + 1;
    uint64_t now = epc_now_ms();

    if (watch->n_ports < n_ports) {
        watch->ports = grow(watch->ports, watch->n_ports, n_ports, sizeof *watch->ports);
        watch->n_ports = n_ports;
    }
    for (size_t i = 0; i < counters->n_ports; i++)
        measure(&watch->ports[counters->ports[i].index], counters->ports[i].tx_bytes, watch, now);
    watch->is_asked = false;
    if (!counters->status)
        watch->read_ms = now;
}

#define ORDER(a, b) (((a) > (b)) - ((a) < (b)))

static int compare_flows(const void *left, const void *right)
{
    const struct epc_flow *a = &((const struct flow *)left)->key;
    const struct epc_flow *b = &((const struct flow *)right)->key;
    const int orders[] = {
        ORDER(((const struct flow *)left)->to, ((const struct flow *)right)->to),
        ORDER(a->source_port, b->source_port),
        ORDER(a->destination_port, b->destination_port),
        ORDER(a->protocol, b->protocol),
        ORDER(a->source.size, b->source.size),
        memcmp(a->source.bytes, b->source.bytes, a->source.size),
        memcmp(a->destination.bytes, b->destination.bytes, a->source.size),
    };

    for (size_t i = 0; i < sizeof orders / sizeof *orders; i++) {
        if (orders[i])
            return orders[i];
    }
    return 0;
}

static void on_flows(const struct epc_node *host, int status,
                     const struct epc_flow_counters *counters, size_t n_counters, void *balancer)
{
    struct watch *watch = watch_of(balancer, host);
    uint64_t now = epc_now_ms();
    size_t count = 0;

    watch->is_asked = false;
    if (status)
        return;

    struct flow *flows = grow(NULL, 0, n_counters, sizeof *flows);
    for (size_t i = 0; i < n_counters; i++) {
        if (!counters[i].to || !counters[i].flow.source.size)
            continue;

        struct flow *flow = &flows[count++];
        *flow = (struct flow){.to = counters[i].to->id, .key = counters[i].flow};

        struct flow *known = watch->n_flows ? bsearch(flow, watch->flows, watch->n_flows,
                                                      sizeof *flow, compare_flows)
                                            : NULL;
        if (known) {
            *flow = *known;
            known->moved_in = 0;
        }
        measure(&flow->meter, counters[i].bytes, watch, now);
    }
    /* What is still marked as moved has left the host's table. */
    for (size_t i = 0; i < watch->n_flows; i++)
        moves_undo(balancer, host, &watch->flows[i]);
    qsort(flows, count, sizeof *flows, compare_flows);
    free(watch->flows);
    watch->flows = flows;
    watch->n_flows = count;
    watch->read_ms = now;
}

static int ask(struct balancer *balancer, const struct epc_node *node)
{
    if (node->is_host)
        return epc_flows_read(balancer->app, node, on_flows, balancer);
    if (node->kind == EPC_NODE_OPENFLOW)
        return epc_of_ports_read(balancer->app, node, on_ports, balancer);
    return epc_counters_read(balancer->app, node, NULL, on_ports, balancer);
}

/* A node that is slow to answer is not asked again meanwhile. */
void watch_poll(struct balancer *balancer)
{
    EPC_FOR_EACH_NODE (node, balancer->app) {
        struct watch *watch = watch_of(balancer, node);

        if (!watch->is_asked)
            watch->is_asked = !ask(balancer, node);
    }
}

/* Keeps the plain hosts that are still there from ageing out. Their frames never reach the
 * controller, so it reads the counters of their entries, and prompts the ones that have been quiet.
 * An answer needs no handling: it shows in the counter at the next census. */
#include "apps/routing/edge.h"

#define CENSUSES_PER_AGE 5 /* So that a host outlasts two prompts that are lost. */

static void count_host(struct routing *routing, const struct epc_node *node,
                       const struct epc_entry_counters *entry)
{
    const struct epc_node *host =
        epc_node_by_id(routing->app, true, mac_from_bytes(entry->match[1].bytes));
    struct resident *resident = host ? routing_sender(routing, host)->resident : NULL;
    const struct epc_port *port = resident ? epc_host_location(host) : NULL;

    if (!port || port->node != node || port->index != *(const uint8_t *)entry->match[0].bytes)
        return;
    if (entry->packets != resident->packets) {
        resident->packets = entry->packets;
        epc_host_place(routing->app, port, host->id, &host);
        return;
    }
    for (size_t i = 0; i < host->n_addresses; i++) {
        const struct tags *tags = &resident->tags[host->addresses[i].size == 16];
        uint8_t frame[EPC_MAX_PROMPT];

        epc_packet_out(routing->app, port, frame,
                       epc_host_prompt(host, &host->addresses[i], tags->bytes, tags->size, frame));
    }
}

static void on_counters(const struct epc_counters *counters, void *routing)
{
    for (size_t i = 0; i < counters->n_entries; i++)
        count_host(routing, counters->node, &counters->entries[i]);
}

static void take_census(void *context)
{
    struct routing *routing = context;

    EPC_FOR_EACH_NODE (node, routing->app) {
        if (routing_sender(routing, node)->edge)
            epc_counters_read(routing->app, node, "edge_hosts", on_counters, routing);
    }
    epc_timer_start(routing->census, epc_host_age_ms(routing->app) / CENSUSES_PER_AGE);
}

void census_start(struct routing *routing)
{
    routing->census = epc_timer_create(routing->app, take_census, routing);
    epc_timer_start(routing->census, 0);
}

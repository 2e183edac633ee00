/* What the parts of a node have in common: sending, counting and the times that follow from the
 * settings. */
#include "agent/discovery/node.h"

static bool transmit(struct discovery *node, unsigned port, const struct probe *probe)
{
    uint8_t frame[PROBE_MAX_SIZE];

    if (!port || port > node->config.n_ports || node->ports[port].row.state == LINK_DOWN)
        return false;
    if (probe->bits & PROBE_WATCH)
        node->counters.watch_frames++;
    else
        node->counters.frames++;
    node->config.send_frame(node->config.context, port, frame,
                            probe_encode(probe, node->config.id, frame));
    return true;
}

void node_send(struct discovery *node, unsigned port, const struct probe *probe)
{
    if (transmit(node, port, probe) && !(probe->bits & PROBE_WATCH))
        node->counters.probes++;
}

void node_relay(struct discovery *node, unsigned port, const struct probe *probe)
{
    if (!node->config.is_host)
        transmit(node, port, probe);
}

void node_report(struct discovery *node, const struct epc_discovery_message *report, uint64_t now)
{
    uint8_t data[EPC_DISCOVERY_MAX_SIZE];

    if (!node->unacknowledged++)
        node->waiting_since = now;
    node->config.send_message(node->config.context, data, epc_discovery_encode(report, data));
}

struct epc_discovery_end node_end(const struct discovery *node, unsigned port)
{
    return (struct epc_discovery_end){.is_host = node->config.is_host,
                                      .id = node->config.id,
                                      .port = port,
                                      .generation = node->ports[port].row.generation};
}

/* Knuth's 64-bit linear congruential generator: it only spreads timers. */
uint32_t node_random(struct discovery *node, uint32_t limit)
{
    node->random_state =
        node->random_state * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
    return (node->random_state >> 32) * limit >> 32;
}

uint64_t node_retry_ms(const struct discovery *node)
{
    return node->settings.silence_ms / NODE_TRIES;
}

/* An owner that lives has had all its tries by then. */
uint64_t node_lease_ms(const struct discovery *node)
{
    return 2 * (uint64_t)node->settings.watch_ms + node->settings.silence_ms;
}

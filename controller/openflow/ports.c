/* A port that comes up is undecided for a moment, while a probe finds out whether it leads to a
 * switch. Its packet-ins wait meanwhile, or a host would be learned on a link between switches. */
#include <stdio.h>
#include <stdlib.h>

#include "controller/openflow/switch.h"
#include "lib/loop.h"

#define UNDECIDED_MS 200
#define MAX_RETRIES 5
#define NOTICE_MS 1000
#define WARNING_MS 60000
#define MAX_HELD 16     /* Packet-ins of one port. */
#define BURST_SECONDS 2 /* Of its rate, that a port may use at once. */

struct of_held_packet {
    struct epc_of_packet packet;
    uint8_t frame[];
};

static void deliver(const struct openflow *server, const struct epc_of_packet *packet)
{
    for (size_t i = 0; i < server->n_clients; i++) {
        if (server->clients[i].handlers.packet_in)
            server->clients[i].handlers.packet_in(packet, server->clients[i].context);
    }
}

static void end_wait(struct of_switch *sw, struct of_port_state *state, bool delivers)
{
    for (size_t i = 0; i < state->n_held; i++) {
        if (delivers)
            deliver(sw->server, &state->held[i]->packet);
        free(state->held[i]);
    }
    sw->server->n_dropped += delivers ? 0 : state->n_held;
    free(state->held);
    state->held = NULL;
    state->n_held = 0;
    state->undecided_until_ms = 0;
}

void of_ports_drop_held(struct of_switch *sw)
{
    for (unsigned index = 1; index <= sw->node->public.n_ports; index++)
        end_wait(sw, &sw->ports[index], false);
}

static void announce(const struct epc_port *port)
{
    events_deliver(&(struct epc_event){.type = EPC_EVENT_PORT, .node = port->node, .port = port});
}

/* A probe that was heard elsewhere and has not come back shows a switch all the same. Open vSwitch
 * can lose the first one that comes in, although it has confirmed the flow that catches them. */
static void retry_if_half_answered(const struct epc_port *port, struct of_port_state *state,
                                   uint64_t now)
{
    if (!state->undecided_until_ms || state->undecided_until_ms > now ||
        port->role != EPC_PORT_UNTRUSTED || state->probe.leg != OF_PROBE_BACK ||
        state->n_retries == MAX_RETRIES)
        return;
    state->n_retries++;
    state->undecided_until_ms = now + UNDECIDED_MS;
    of_links_probe(port);
}

void of_ports_decide(struct of_switch *sw)
{
    uint64_t now = time_now_ms();
    uint64_t next = UINT64_MAX;
    uint8_t decided[EPC_MAX_PORTS];
    size_t count = 0;

    for (unsigned index = 1; index <= sw->node->public.n_ports; index++) {
        struct epc_port *port = &sw->node->ports[index].public;

        retry_if_half_answered(port, &sw->ports[index], now);

        uint64_t due = sw->ports[index].undecided_until_ms;
        if (due > now) {
            next = MIN(next, due);
        } else if (due) {
            decided[count++] = index;
            if (port->role == EPC_PORT_UNTRUSTED)
                port->role = EPC_PORT_TO_HOST;
        }
    }
    if (next != UINT64_MAX)
        loop_timer_start(sw->decide, next - now);
    /* Only now, so that a held broadcast reaches all of them. */
    for (size_t i = 0; i < count; i++) {
        announce(&sw->node->ports[decided[i]].public);
        end_wait(sw, &sw->ports[decided[i]], true);
    }
}

void of_ports_examine(struct of_switch *sw)
{
    uint64_t wait = sw->server->discovers ? UNDECIDED_MS : 0;
    uint64_t now = time_now_ms();

    for (unsigned index = 1; index <= sw->node->public.n_ports; index++) {
        const struct epc_port *port = &sw->node->ports[index].public;

        if (!port->up || !sw->ports[index].is_new)
            continue;
        sw->ports[index].is_new = false;
        sw->ports[index].n_retries = 0;
        sw->ports[index].undecided_until_ms = now + wait;
        of_links_probe(port);
        if (!evtimer_pending(sw->decide, NULL))
            loop_timer_start(sw->decide, wait);
    }
}

/* A port that has gone keeps its index for as long as there are others to give out. */
static struct epc_port *find_or_add(struct of_switch *sw, uint32_t number)
{
    const struct epc_port *known = epc_port_by_number(&sw->node->public, number);

    if (known)
        return &port_of(known)->public;
    if (sw->node->public.n_ports < EPC_MAX_PORTS)
        return network_add_port(sw->node, number);
    for (unsigned index = 1; index <= EPC_MAX_PORTS; index++) {
        if (sw->ports[index].is_gone) {
            sw->node->ports[index].public.number = number;
            return &sw->node->ports[index].public;
        }
    }
    of_warn(sw->server, "port %u of %s is left unused: a switch can have %d", number,
            sw->node->name, EPC_MAX_PORTS);
    return NULL;
}

static void set_up(struct of_switch *sw, struct epc_port *port, bool up)
{
    sw->ports[port->index].is_new |= !port->up;
    port->up = up;
    if (up)
        return;
    port->role = EPC_PORT_UNTRUSTED;
    end_wait(sw, &sw->ports[port->index], false);
    epc_link_remove(&sw->server->app, port);
}

/* Gives the port if it has come up or gone down. */
static const struct epc_port *describe(struct of_switch *sw, const struct of_port *described,
                                       bool is_gone)
{
    if (!described->number || described->number > OFP_MAX_ID ||
        (is_gone && !epc_port_by_number(&sw->node->public, described->number)))
        return NULL;

    struct epc_port *port = find_or_add(sw, described->number);
    if (!port)
        return NULL;

    bool was_up = port->up;
    snprintf(port_of(port)->name, sizeof port_of(port)->name, "%s",
             name_check(described->name, NULL) ? "" : described->name);
    sw->ports[port->index].mac = described->mac;
    sw->ports[port->index].is_gone = is_gone;
    set_up(sw, port, described->up && !is_gone);
    return port->up != was_up ? port : NULL;
}

void of_ports_update(struct of_switch *sw, const struct of_port *described, bool is_gone)
{
    const struct epc_port *changed = describe(sw, described, is_gone);

    if (!changed)
        return;
    announce(changed);
    of_ports_examine(sw);
}

static int compare_numbers(const void *a, const void *b)
{
    uint32_t one = ((const struct of_port *)a)->number;
    uint32_t other = ((const struct of_port *)b)->number;

    return (one > other) - (one < other);
}

void of_ports_reset(struct of_switch *sw, struct of_port *ports, size_t n_ports)
{
    /* In order, so that the ports have the same indexes after the controller's restart. */
    if (n_ports)
        qsort(ports, n_ports, sizeof *ports, compare_numbers);
    for (unsigned index = 1; index <= sw->node->public.n_ports; index++) {
        struct of_port old = {.number = sw->node->ports[index].public.number};

        sw->ports[index].is_new = true;
        if (!n_ports || !bsearch(&old, ports, n_ports, sizeof *ports, compare_numbers))
            describe(sw, &old, true);
    }
    for (size_t i = 0; i < n_ports; i++)
        describe(sw, &ports[i], false);
}

static bool is_within_rate(struct of_switch *sw, const struct epc_port *port, uint64_t now)
{
    struct of_port_state *state = &sw->ports[port->index];
    uint64_t rate = sw->server->packet_in_rate;
    uint64_t earned = MIN(now - state->spent_at_ms, BURST_SECONDS * 1000) * rate;

    state->spent -= MIN(state->spent, earned);
    state->spent_at_ms = now;
    if (state->spent < BURST_SECONDS * 1000 * rate) {
        state->spent += 1000;
        return true;
    }
    return false;
}

static void note_over_rate(struct of_switch *sw, const struct epc_port *port, uint64_t now)
{
    struct of_port_state *state = &sw->ports[port->index];
    struct openflow *server = sw->server;

    server->n_limited++;
    if (now < state->next_notice_ms)
        return;
    state->next_notice_ms = now + NOTICE_MS;
    for (size_t i = 0; i < server->n_clients; i++) {
        if (server->clients[i].handlers.over_rate)
            server->clients[i].handlers.over_rate(port, server->clients[i].context);
    }
    if (now < state->next_warning_ms)
        return;
    state->next_warning_ms = now + WARNING_MS;
    of_warn(server,
            "%s:%u sends more than %ju packet-ins a second, and the rest are dropped; see "
            "openflow.packet_in_rate",
            sw->node->name, port->number, server->packet_in_rate);
}

static void hold(struct of_port_state *state, const struct epc_of_packet *packet)
{
    struct of_held_packet *held = xmalloc(sizeof *held + packet->size);

    held->packet = *packet;
    held->packet.data = memcpy(held->frame, packet->data, packet->size);
    *ARRAY_APPEND(state->held, state->n_held) = held;
}

void of_ports_receive(struct of_switch *sw, const struct of_packet_in *in)
{
    struct openflow *server = sw->server;
    const struct epc_port *port = epc_port_by_number(&sw->node->public, in->in_port);
    struct epc_of_packet packet = {port, in->table, in->metadata, in->frame.data, in->frame.size};
    uint64_t now = time_now_ms();

    if (!port || !port->up || !in->is_whole) {
        server->n_dropped++;
    } else if (server->discovers && of_links_is_probe(in->frame)) {
        server->n_probes_received++;
        if (!of_links_hear(server, port, in->frame) && !is_within_rate(sw, port, now))
            note_over_rate(sw, port, now);
    } else if (!is_within_rate(sw, port, now)) {
        note_over_rate(sw, port, now);
    } else {
        struct of_port_state *state = &sw->ports[port->index];
        bool must_wait = port->role == EPC_PORT_UNTRUSTED || state->n_held;

        if (of_connection_is_busy(sw->connection) ||
            epc_frame_is_echo(&server->app, port, packet.data, packet.size) ||
            state->n_held == MAX_HELD)
            server->n_dropped++;
        else if (must_wait)
            hold(state, &packet);
        else
            deliver(server, &packet);
    }
}

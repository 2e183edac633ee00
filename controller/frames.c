#include "controller/frames.h"

#include <stdlib.h>

#include <epc/openflow.h>

#include "controller/controller.h"
#include "lib/wire.h"

#define ECHO_MS 250    /* For which a flooded frame is recognised. */
#define DIRECT_TRIES 2 /* Of the three that Linux makes. */
#define RETRY_MS 5000

/* PAUSE, LACP, 802.1X and their like, which no bridge passes on. */
#define FIRST_LINK_LOCAL UINT64_C(0x0180c2000001)
#define LAST_LINK_LOCAL UINT64_C(0x0180c200000f)

static const struct epc_node *find_owner(struct epc_app *app, const struct epc_sighting *frame)
{
    const struct epc_node *owner = epc_host_by_address(app, &frame->target, NULL);

    if (!owner || owner->id == frame->source)
        return NULL;

    uint64_t pair[] = {frame->source, owner->id};
    uint32_t hash = hash_bytes(pair, sizeof pair);
    struct recent_request *request = &app->controller->frames.requests[hash % FRAMES_N_REMEMBERED];
    if (request->hash != hash || time_now_ms() > request->until_ms)
        *request = (struct recent_request){.hash = hash};
    request->until_ms = time_now_ms() + RETRY_MS;
    return ++request->n_tries <= DIRECT_TRIES ? owner : NULL;
}

const struct epc_node *epc_frame_receiver(struct epc_app *app, const struct epc_sighting *frame)
{
    const struct epc_node *host = epc_node_by_id(app, true, frame->destination);

    if (!host && frame->target.size)
        host = find_owner(app, frame);
    return host && epc_host_location(host) ? host : NULL;
}

/* The ports are of one switch. A frame that it cannot take now is lost, as in any full queue. */
static void send_out(struct epc_app *app, const struct epc_port *const *ports, size_t n_ports,
                     const void *frame, size_t size)
{
    struct epc_of_action outputs[EPC_MAX_PORTS];
    size_t n_outputs = 0;

    for (size_t i = 0; i < n_ports; i++) {
        if (ports[i]->node->kind == EPC_NODE_OPENFLOW)
            outputs[n_outputs++] =
                (struct epc_of_action){.type = EPC_OF_OUTPUT, .argument = ports[i]->number};
        else
            epc_packet_out(app, ports[i], frame, size);
    }
    if (n_outputs)
        epc_of_packet_out(app, ports[0]->node, 0, outputs, n_outputs, frame, size, NULL);
}

void epc_frame_send(struct epc_app *app, const struct epc_port *port, const void *frame,
                    size_t size)
{
    send_out(app, &port, 1, frame, size);
}

static bool may_lead_to_plain_hosts(const struct epc_port *port)
{
    if (port->node->kind == EPC_NODE_OPENFLOW)
        return port->role == EPC_PORT_TO_HOST;
    return port->up && port->role == EPC_PORT_UNTRUSTED &&
           (!port->peer || port->peer->node->is_host);
}

void epc_frame_flood(struct epc_app *app, const struct epc_port *from, const void *frame,
                     size_t size)
{
    uint64_t destination = wire_get(&(struct wire_reader){.data = frame, .size = size}, 6);

    if (destination >= FIRST_LINK_LOCAL && destination <= LAST_LINK_LOCAL)
        return;

    const struct epc_node **queue = xcalloc(epc_slot_limit(app), sizeof *queue);
    bool *is_queued = xcalloc(epc_slot_limit(app), sizeof *is_queued);
    uint32_t hash = hash_bytes(frame, size);
    size_t n_queued = 0;

    app->controller->frames.floods[hash % FRAMES_N_REMEMBERED] =
        (struct recent_flood){hash, from, time_now_ms() + ECHO_MS};
    queue[n_queued++] = from->node;
    is_queued[from->node->slot] = true;
    for (size_t next = 0; next < n_queued; next++) {
        const struct epc_port *ports[EPC_MAX_PORTS];
        size_t n_ports = 0;

        for (unsigned index = 1; index <= queue[next]->n_ports; index++) {
            const struct epc_port *port = epc_port_by_index(queue[next], index);
            const struct epc_node *far = port->peer ? port->peer->node : NULL;

            if (port != from && port->node->kind == from->node->kind &&
                may_lead_to_plain_hosts(port))
                ports[n_ports++] = port;
            if (far && !far->is_host && !is_queued[far->slot]) {
                is_queued[far->slot] = true;
                queue[n_queued++] = far;
            }
        }
        send_out(app, ports, n_ports, frame, size);
    }
    free(is_queued);
    free(queue);
}

bool epc_frame_is_echo(const struct epc_app *app, const struct epc_port *port, const void *frame,
                       size_t size)
{
    uint32_t hash = hash_bytes(frame, size);
    const struct recent_flood *flood = &app->controller->frames.floods[hash % FRAMES_N_REMEMBERED];

    return flood->hash == hash && flood->from != port && time_now_ms() < flood->until_ms;
}

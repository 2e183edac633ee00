/* Learns plain hosts and their addresses from the questions of edge switches, and keeps the entries
 * that let their frames in. */
#include <stdlib.h>
#include <string.h>

#include "apps/routing/edge.h"

#define A_CLAIM 1 /* As in edge.yaml. */
#define ADDRESSES_SIZE (2 * MAC_SIZE)
#define TAG_SIZE 4

/* The keys of "edge_addresses". */
enum {
    KEY_MAC,
    KEY_SHOWS,
    KEY_IPV4,
    KEY_IPV6,
    N_KEYS
};

/* These two delete the entry if 'action' is NULL. */

static int write_entry(struct epc_app *app, const struct resident *resident,
                       struct epc_entry *entry, const struct epc_action *action)
{
    const struct epc_node *node = epc_node_by_id(app, false, resident->dpid);

    entry->actions = action;
    entry->n_actions = 1;
    return node ? (action ? epc_entry_set : epc_entry_delete)(app, node, entry, NULL) : 0;
}

static int write_permit(struct epc_app *app, const struct resident *resident,
                        const struct permit *permit, const struct epc_action *action)
{
    static const uint8_t zeros[16];
    const struct epc_address *address = &permit->address;
    struct epc_value match[N_KEYS] = {
        {"mac", NULL, resident->mac, MAC_SIZE},
        {"shows", NULL, &permit->shows, 1},
        {"v4", NULL, address->size == 4 ? address->bytes : zeros, 4},
        {"v6", NULL, address->size == 16 ? address->bytes : zeros, 16},
    };
    struct epc_entry entry = {.table = "edge_addresses", .match = match, .n_match = N_KEYS};

    return write_entry(app, resident, &entry, action);
}

static void write_place(struct epc_app *app, const struct resident *resident, bool is_there)
{
    struct epc_value match[] = {{"port", NULL, &resident->port, 1},
                                {"mac", NULL, resident->mac, MAC_SIZE}};
    struct epc_value lacks[] = {{"lacks_ipv4", NULL, &resident->lacks[0], 1},
                                {"lacks_ipv6", NULL, &resident->lacks[1], 1}};
    struct epc_action admit = {.name = "admit", .parameters = lacks, .n_parameters = 2};
    struct epc_entry entry = {.table = "edge_hosts", .match = match, .n_match = 2};

    write_entry(app, resident, &entry, is_there ? &admit : NULL);
}

static void revoke_permit(struct epc_app *app, struct resident *resident, size_t index)
{
    struct permit *permit = &resident->permits[index];

    write_permit(app, resident, permit, NULL);
    memmove(permit, permit + 1, (--resident->n_permits - index) * sizeof *permit);
}

const struct epc_node *residents_switch(struct routing *routing, const struct epc_node *host)
{
    const struct resident *resident = routing_sender(routing, host)->resident;

    return resident ? epc_node_by_id(routing->app, false, resident->dpid) : NULL;
}

static void move_out(struct routing *routing, const struct epc_node *host)
{
    struct resident *resident = routing_sender(routing, host)->resident;

    pins_withdraw(routing, host);
    while (resident->n_permits)
        revoke_permit(routing->app, resident, resident->n_permits - 1);
    write_place(routing->app, resident, false);
    free(resident);
    routing_sender(routing, host)->resident = NULL;
}

static struct resident *move_in(struct routing *routing, const struct epc_node *host,
                                const struct epc_port *port)
{
    struct resident *resident = routing_resize(NULL, 1, sizeof *resident);

    *resident = (struct resident){.dpid = port->node->id, .port = port->index, .lacks = {1, 1}};
    mac_to_bytes(host->id, resident->mac);
    routing_sender(routing, host)->resident = resident;
    write_place(routing->app, resident, true);
    pins_revise(routing, host);
    return resident;
}

/* A claim that has lost its address must ask again, to win it back or to be refused. */
static void follow_addresses(struct epc_app *app, struct resident *resident,
                             const struct epc_node *host)
{
    uint8_t lacks[] = {epc_host_lacks_address(host, 4), epc_host_lacks_address(host, 16)};

    if (memcmp(lacks, resident->lacks, sizeof lacks) != 0) {
        memcpy(resident->lacks, lacks, sizeof lacks);
        write_place(app, resident, true);
    }
    for (size_t i = resident->n_permits; i--;) {
        const struct permit *permit = &resident->permits[i];

        if (permit->shows == A_CLAIM && epc_host_by_address(app, &permit->address, NULL) != host)
            revoke_permit(app, resident, i);
    }
}

void residents_revise(struct routing *routing, const struct epc_node *host)
{
    const struct epc_port *port = epc_host_location(host);
    struct resident *resident = routing_sender(routing, host)->resident;

    if (resident && !(port && port->node->id == resident->dpid && port->index == resident->port)) {
        move_out(routing, host);
        resident = NULL;
    }
    if (!resident && port && routing_sender(routing, port->node)->edge)
        resident = move_in(routing, host, port);
    if (resident)
        follow_addresses(routing->app, resident, host);
}

static struct permit permit_asked_for(const struct epc_value *key)
{
    static const uint8_t zeros[4];
    const struct epc_value *address =
        &key[memcmp(key[KEY_IPV4].bytes, zeros, sizeof zeros) ? KEY_IPV4 : KEY_IPV6];
    struct permit permit = {.address.size = address->size,
                            .shows = *(const uint8_t *)key[KEY_SHOWS].bytes};

    memcpy(permit.address.bytes, address->bytes, address->size);
    return permit;
}

static void grant(struct routing *routing, const struct epc_node *host, const struct permit *permit)
{
    struct resident *resident = routing_sender(routing, host)->resident;
    const struct epc_node *owner = epc_host_by_address(routing->app, &permit->address, NULL);

    if (permit->shows == A_CLAIM && owner && owner->kind == EPC_NODE_AGENT) {
        routing->n_false_claims++;
        return;
    }
    for (size_t i = resident->n_permits; i--;) {
        if (!memcmp(&resident->permits[i], permit, sizeof *permit))
            revoke_permit(routing->app, resident, i);
    }
    if (resident->n_permits == EDGE_PERMITS)
        revoke_permit(routing->app, resident, 0);
    if (!write_permit(routing->app, resident, permit, &(struct epc_action){.name = "allow"}))
        resident->permits[resident->n_permits++] = *permit;
}

static void learn(const struct epc_event *ask, void *context)
{
    struct routing *routing = context;
    bool is_about_address = !strcmp(ask->table, "edge_addresses");
    struct epc_sighting sighting;
    const struct epc_node *host;

    if ((!is_about_address && strcmp(ask->table, "edge_hosts") != 0) ||
        !edge_takes_lesson(routing, ask) || epc_sighting_read(ask->data, ask->size, &sighting) ||
        epc_host_learn(routing->app, ask->port, &sighting, &host))
        return;
    residents_revise(routing, host);
    if (!is_about_address)
        return;

    struct resident *resident = routing_sender(routing, host)->resident;
    struct permit permit = permit_asked_for(ask->key);
    size_t tags_size = (size_t)sighting.n_tags * TAG_SIZE;
    if (tags_size <= EDGE_MAX_TAGS && ADDRESSES_SIZE + tags_size < ask->size) {
        size_t family = permit.address.size == 16;

        resident->tags[family].size = tags_size;
        memcpy(resident->tags[family].bytes, ask->data + ADDRESSES_SIZE, tags_size);
    }
    grant(routing, host, &permit);
}

/* The entries that an earlier controller has left say who is where, and with what addresses. */
static void inherit(const struct epc_event *found, void *context)
{
    struct routing *routing = context;
    const struct epc_node *host;

    if (!strcmp(found->table, "edge_hosts")) {
        const struct epc_port *port =
            epc_port_by_index(found->node, *(const uint8_t *)found->key[0].bytes);

        if (port && !epc_host_place(routing->app, port, mac_from_bytes(found->key[1].bytes), &host))
            residents_revise(routing, host);
    } else if (!strcmp(found->table, "edge_addresses")) {
        struct permit permit = permit_asked_for(found->key);

        host = epc_node_by_id(routing->app, true, mac_from_bytes(found->key[KEY_MAC].bytes));
        if (!host || residents_switch(routing, host) != found->node)
            return;
        if (permit.shows == A_CLAIM || epc_host_lacks_address(host, permit.address.size))
            epc_host_add_address(routing->app, host, &permit.address);
        grant(routing, host, &permit);
    }
}

/* A copy does not say which table made it, so this reads every packet-in. */
static void note_lease(const struct epc_event *event, void *context)
{
    struct routing *routing = context;
    struct epc_sighting sighting;
    uint8_t frame[EPC_MAX_FRAME];

    if (epc_sighting_read(frame, labels_strip(event->data, event->size, frame), &sighting))
        return;

    const struct epc_node *client = epc_node_by_id(routing->app, true, sighting.client);
    if (sighting.lease.size && client && residents_switch(routing, client) == event->node)
        epc_host_add_address(routing->app, client, &sighting.lease);
}

void residents_start(struct routing *routing)
{
    epc_subscribe(routing->app, EPC_EVENT_ASK, learn, routing);
    epc_subscribe(routing->app, EPC_EVENT_ENTRY_FOUND, inherit, routing);
    epc_subscribe(routing->app, EPC_EVENT_PACKET_IN, note_lease, routing);
}

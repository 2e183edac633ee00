#include "controller/network.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "controller/app_entries.h"
#include "controller/app_routes.h"
#include "controller/controller.h"
#include "controller/openflow/openflow.h"
#include "lib/log.h"
#include "lib/yaml.h"

struct address_claim {
    struct hmap_node by_address;
    struct epc_address address;
    struct node *host;
    uint64_t sequence; /* The earliest claim wins, so that no host can take another's traffic. */
};

static uint32_t hash_name(const char *name)
{
    return hash_bytes(name, strlen(name));
}

struct node *network_find_name(const struct network *network, const char *name)
{
    HMAP_FOR_EACH_WITH_HASH (struct node, node, by_name, hash_name(name), &network->by_name) {
        if (!strcmp(node->name, name))
            return node;
    }
    return NULL;
}

struct node *network_expect_name(const struct network *network, const char *name,
                                 struct epc_error *error)
{
    struct node *node = network_find_name(network, name);
    struct spelling spelling = {.name = name};

    if (node)
        return node;
    for (size_t slot = 0; slot < network->n_slots; slot++) {
        if (network->slots[slot])
            spelling_offer(&spelling, network->slots[slot]->name);
    }
    spelling_explain(&spelling, "node", error);
    return NULL;
}

struct node *network_expect_agent(const struct network *network, const char *name,
                                  struct epc_error *error)
{
    struct node *node = network_expect_name(network, name, error);

    if (!node || node->pipeline)
        return node;
    epc_fail(error, 0, "%s runs no EPC agent, and so has no pipeline", name);
    return NULL;
}

struct node *network_find_id(const struct network *network, bool is_host, uint64_t id)
{
    HMAP_FOR_EACH_WITH_HASH (struct node, node, by_id, hash_bytes(&id, sizeof id),
                             &network->by_id) {
        if (node->public.id == id && node->public.is_host == is_host)
            return node;
    }
    return NULL;
}

static uint32_t take_slot(struct network *network, struct node *node)
{
    while (network->first_free < network->n_slots && network->slots[network->first_free])
        network->first_free++;
    if (network->first_free == network->n_slots)
        (void)ARRAY_APPEND(network->slots, network->n_slots);
    network->slots[network->first_free] = node;
    return network->first_free;
}

static struct epc_port *init_port(struct node *node, unsigned index, uint32_t number)
{
    struct port *port = &node->ports[index];

    port->public = (struct epc_port){
        .node = &node->public,
        .index = index,
        .number = number,
        .name = port->name,
        .up = !index,
        .role = index ? EPC_PORT_UNTRUSTED : EPC_PORT_LOCAL,
        .weight = 1,
    };
    TAILQ_INIT(&port->hosts);
    return &port->public;
}

/* With room for 'max_ports', and none yet. */
static struct node *add_node(struct controller *controller, const char *name, bool is_host,
                             uint64_t id, size_t max_ports)
{
    struct network *network = &controller->network;
    struct node *node = xcalloc(1, sizeof *node + (max_ports + 1) * sizeof(struct port));

    snprintf(node->name, sizeof node->name, "%s", name);
    node->public = (struct epc_node){
        .name = node->name,
        .id = id,
        .slot = take_slot(network, node),
        .is_host = is_host,
    };
    node->controller = controller;
    pb__host_settings__init(&node->settings);
    node->settings.reason = xstrdup("");
    init_port(node, EPC_LOCAL_PORT, 0);
    hmap_insert(&network->by_name, &node->by_name, hash_name(node->name));
    hmap_insert(&network->by_id, &node->by_id, hash_bytes(&id, sizeof id));
    graph_set_vertex(&network->graph, node->public.slot, !is_host, 0);
    return node;
}

struct epc_port *network_add_port(struct node *node, uint32_t number)
{
    graph_add_port(&node->controller->network.graph, node->public.slot);
    return init_port(node, ++node->public.n_ports, number);
}

struct node *network_add_node(struct controller *controller, const Pb__Hello *hello,
                              struct pipeline *pipeline)
{
    struct node *node =
        add_node(controller, hello->name, hello->is_host, hello->id, hello->n_ports);

    node->pipeline = pipeline;
    for (size_t i = 0; i < hello->n_ports; i++)
        network_add_port(node, hello->ports[i]->number);
    intent_welcome(node);
    return node;
}

struct node *network_add_agentless(struct controller *controller, enum epc_node_kind kind,
                                   const char *name, uint64_t id)
{
    bool is_host = kind == EPC_NODE_PLAIN;
    struct node *node = add_node(controller, name, is_host, id, is_host ? 1 : EPC_MAX_PORTS);

    node->public.kind = kind;
    if (is_host) {
        network_add_port(node, 0)->up = true;
        snprintf(node->datapath, sizeof node->datapath, "none");
    }
    return node;
}

static void drop_claims(struct network *network, struct node *node)
{
    for (size_t i = 0; i < node->public.n_addresses; i++) {
        hmap_remove(&network->claims, &node->claims[i]->by_address);
        free(node->claims[i]);
    }
    free(node->claims);
    free((void *)node->public.addresses);
    node->claims = NULL;
    node->public.addresses = NULL;
    node->public.n_addresses = 0;
}

static void free_node(struct network *network, struct node *node)
{
    app_entries_release(node);
    app_routes_release(node);
    drop_claims(network, node);
    hmap_remove(&network->by_name, &node->by_name);
    hmap_remove(&network->by_id, &node->by_id);
    network->slots[node->public.slot] = NULL;
    network->first_free = MIN(network->first_free, node->public.slot);
    leases_destroy(&node->leases);
    pipeline_destroy(node->pipeline);
    free(node->settings.reason);
    free(node);
}

void network_destroy(struct network *network)
{
    for (size_t slot = 0; slot < network->n_slots; slot++) {
        if (network->slots[slot])
            free_node(network, network->slots[slot]);
    }
    free(network->slots);
    hmap_destroy(&network->by_name);
    hmap_destroy(&network->by_id);
    hmap_destroy(&network->claims);
    graph_destroy(&network->graph);
}

static struct graph_end end_of(const struct epc_port *port)
{
    return (struct graph_end){.vertex = port->node->slot, .port = port->index};
}

static void announce_link(enum epc_event_type type, const struct epc_port *a,
                          const struct epc_port *b)
{
    log_debug("link %s:%u - %s:%u is %s", a->node->name, a->number, b->node->name, b->number,
              type == EPC_EVENT_LINK_UP ? "up" : "down");
    events_defer(&(struct epc_event){.type = type, .node = a->node, .port = a, .peer = b});
}

void network_attach(struct node *host, const struct epc_port *port)
{
    struct network *network = &host->controller->network;
    struct epc_port *own = &host->ports[1].public;
    struct port *old = port_of(own->peer);

    if (old) {
        TAILQ_REMOVE(&old->hosts, host, in_port);
        old->public.peer = --old->n_hosts ? &TAILQ_FIRST(&old->hosts)->ports[1].public : NULL;
        network->n_links--;
        events_touch(node_of(old->public.node));
    }
    own->peer = port;
    if (port) {
        TAILQ_INSERT_TAIL(&port_of(port)->hosts, host, in_port);
        if (!port_of(port)->n_hosts++)
            port_of(port)->public.peer = own;
        network->n_links++;
    }
}

static void detach(const struct epc_port *of_host)
{
    announce_link(EPC_EVENT_LINK_DOWN, of_host, of_host->peer);
    network_attach(node_of(of_host->node), NULL);
}

static void unlink_port(const struct epc_port *port)
{
    struct network *network = &node_of(port->node)->controller->network;

    while (port_of(port)->n_hosts)
        detach(port->peer);
    if (port->peer && port->node->kind == EPC_NODE_PLAIN)
        detach(port);

    const struct epc_port *peer = port->peer;
    if (!peer)
        return;
    graph_unlink(&network->graph, end_of(port));
    network->n_links--;
    port_of(port)->public.peer = NULL;
    port_of(peer)->public.peer = NULL;
    port_of(port)->public.weight = port_of(peer)->public.weight = 1;
    announce_link(EPC_EVENT_LINK_DOWN, port, peer);
    events_touch(node_of(port->node));
    events_touch(node_of(peer->node));
}

void network_remove_node(struct node *node)
{
    struct controller *controller = node->controller;

    node->is_leaving = true;
    if (node->public.kind == EPC_NODE_PLAIN)
        network_attach(node, NULL);
    for (unsigned index = 1; index <= node->public.n_ports; index++)
        unlink_port(&node->ports[index].public);
    events_announce(node->public.is_host ? EPC_EVENT_HOST_LEAVE : EPC_EVENT_SWITCH_LEAVE, node);
    events_forget(node);
    app_entries_release(node);
    intent_see_off(node);
    free_node(&controller->network, node);
}

void network_rename(struct node *node, const char *name)
{
    struct network *network = &node->controller->network;

    hmap_remove(&network->by_name, &node->by_name);
    snprintf(node->name, sizeof node->name, "%s", name);
    hmap_insert(&network->by_name, &node->by_name, hash_name(node->name));
}

bool network_keeps(const struct node *node)
{
    for (unsigned index = 1; index <= node->public.n_ports; index++) {
        if (node->ports[index].public.peer)
            return true;
    }
    return node->public.connected;
}

size_t network_count_standby_entries(const struct node *node)
{
    size_t count = 0;

    for (size_t i = 0; node->pipeline && i < node->pipeline->n_tables; i++) {
        if (node->pipeline->tables[i].model->is_standby)
            count += node->pipeline->tables[i].count;
    }
    return count;
}

size_t network_count_entries(const struct node *node)
{
    if (node->openflow)
        return openflow_count_flows(node);
    return node->pipeline
               ? pipeline_count_entries(node->pipeline) - network_count_standby_entries(node)
               : 0;
}

bool network_update_port(struct node *node, const Pb__PortStatus *status)
{
    struct epc_port *port = &node->ports[status->index].public;
    bool changed = port->up != status->up || port->role != status->role ||
                   port->generation != status->generation || port->mtu != status->mtu ||
                   port->carries_offloads != status->carries_offloads;

    snprintf(port_of(port)->name, sizeof port_of(port)->name, "%s", status->name);
    port->up = status->up;
    port->role = status->role;
    port->generation = status->generation;
    port->mtu = status->mtu;
    port->carries_offloads = status->carries_offloads;
    if (!port->up)
        unlink_port(port);
    /* They were the neighbour itself, before its agent ran, or frames that it passed on. */
    while (port->generation && port_of(port)->n_hosts)
        epc_host_remove(&node->controller->apps.own, port->peer->node);
    return changed;
}

bool network_same_address(const struct epc_address *a, const struct epc_address *b)
{
    return a->size == b->size && !memcmp(a->bytes, b->bytes, a->size);
}

static uint32_t hash_address(const struct epc_address *address)
{
    return hash_bytes(address->bytes, MIN(address->size, sizeof address->bytes));
}

static uint64_t sequence_for(struct network *network, const struct node *host,
                             const struct epc_address *address)
{
    HMAP_FOR_EACH_WITH_HASH (struct address_claim, claim, by_address, hash_address(address),
                             &network->claims) {
        if (claim->host == host && network_same_address(&claim->address, address))
            return claim->sequence;
    }
    return ++network->n_claims_made;
}

bool network_set_addresses(struct node *host, const struct epc_address *list, size_t count)
{
    struct network *network = &host->controller->network;
    struct epc_address *addresses = xcalloc(count, sizeof *addresses);
    struct address_claim **claims = xcalloc(count, sizeof *claims);
    bool changed = count != host->public.n_addresses;

    for (size_t i = 0; i < count; i++) {
        addresses[i] = list[i];
        changed = changed || !network_same_address(&list[i], &host->public.addresses[i]);
        claims[i] = xmalloc(sizeof *claims[i]);
        *claims[i] = (struct address_claim){
            .address = list[i], .host = host, .sequence = sequence_for(network, host, &list[i])};
    }
    drop_claims(network, host);
    for (size_t i = 0; i < count; i++)
        hmap_insert(&network->claims, &claims[i]->by_address, hash_address(&addresses[i]));
    host->claims = claims;
    host->public.addresses = addresses;
    host->public.n_addresses = count;
    return changed;
}

bool network_update_host(struct node *node, const Pb__HostStatus *status)
{
    struct epc_address *list = xcalloc(status->n_addresses, sizeof *list);
    bool has_joined = !node->public.wanted_mtu;
    bool changed = status->wanted_mtu != node->public.wanted_mtu;

    for (size_t i = 0; i < status->n_addresses; i++) {
        list[i].size = status->addresses[i].len;
        memcpy(list[i].bytes, status->addresses[i].data, list[i].size);
    }
    changed |= network_set_addresses(node, list, status->n_addresses);
    hosts_give_way(node, has_joined);
    node->public.wanted_mtu = status->wanted_mtu;
    free(list);
    return changed;
}

const struct epc_node *epc_node_by_name(const struct epc_app *app, const char *name)
{
    return (struct epc_node *)network_find_name(&app->controller->network, name);
}

const struct epc_node *epc_node_by_id(const struct epc_app *app, bool is_host, uint64_t id)
{
    return (struct epc_node *)network_find_id(&app->controller->network, is_host, id);
}

const struct epc_node *epc_node_by_slot(const struct epc_app *app, uint32_t slot)
{
    const struct network *network = &app->controller->network;

    return slot < network->n_slots ? (struct epc_node *)network->slots[slot] : NULL;
}

const struct epc_port *epc_port_by_index(const struct epc_node *node, unsigned index)
{
    if (index > node->n_ports || (index == EPC_LOCAL_PORT && !node->is_host))
        return NULL;
    return &node_of(node)->ports[index].public;
}

const struct epc_port *epc_port_by_number(const struct epc_node *node, uint32_t number)
{
    if (number && number <= node->n_ports && node_of(node)->ports[number].public.number == number)
        return &node_of(node)->ports[number].public;
    for (unsigned index = 1; index <= node->n_ports; index++) {
        if (node_of(node)->ports[index].public.number == number)
            return &node_of(node)->ports[index].public;
    }
    return NULL;
}

const struct epc_node *epc_host_by_address(const struct epc_app *app,
                                           const struct epc_address *address,
                                           const struct epc_node *except)
{
    const struct address_claim *earliest = NULL;

    HMAP_FOR_EACH_WITH_HASH (struct address_claim, claim, by_address, hash_address(address),
                             &app->controller->network.claims) {
        if (network_same_address(&claim->address, address) && &claim->host->public != except &&
            (!earliest || claim->sequence < earliest->sequence))
            earliest = claim;
    }
    return earliest ? &earliest->host->public : NULL;
}

const struct epc_node *epc_node_next(const struct epc_app *app, const struct epc_node *node)
{
    const struct network *network = &app->controller->network;

    for (size_t slot = node ? node->slot + 1 : 0; slot < network->n_slots; slot++) {
        if (network->slots[slot])
            return &network->slots[slot]->public;
    }
    return NULL;
}

uint32_t epc_slot_limit(const struct epc_app *app)
{
    return app->controller->network.n_slots;
}

void epc_switch_set_region(struct epc_app *app UNUSED, const struct epc_node *node,
                           const struct epc_node *prober)
{
    snprintf(node_of(node)->region, sizeof node_of(node)->region, "%s", prober->name);
}

static int check_linkable(const struct epc_port *port, struct epc_error *error)
{
    if (port->node->kind == EPC_NODE_PLAIN)
        return epc_fail(error, -ENETDOWN, "%s is a plain host, which epc_host_place() links",
                        port->node->name);
    if (port->index == EPC_LOCAL_PORT || !port->up || node_of(port->node)->is_leaving)
        return epc_fail(error, -ENETDOWN, "%s:%u cannot be linked: it is not a port that is up",
                        port->node->name, port->number);
    return 0;
}

int epc_link_add(struct epc_app *app, const struct epc_port *a, const struct epc_port *b,
                 struct epc_error *error)
{
    struct network *network = &app->controller->network;

    if (a == b)
        return epc_fail(error, -EINVAL, "%s:%u cannot be linked to itself", a->node->name,
                        a->number);
    if (check_linkable(a, error) || check_linkable(b, error))
        return -ENETDOWN;
    port_of(a)->linked_by = port_of(b)->linked_by = app->name;
    if (a->peer == b)
        return 0;
    unlink_port(a);
    unlink_port(b);
    graph_link(&network->graph, end_of(a), end_of(b));
    network->n_links++;
    port_of(a)->public.peer = b;
    port_of(b)->public.peer = a;
    announce_link(EPC_EVENT_LINK_UP, a, b);
    return 0;
}

void epc_link_remove(struct epc_app *app UNUSED, const struct epc_port *port)
{
    unlink_port(port);
}

int epc_link_set_weight(struct epc_app *app, const struct epc_port *port, uint32_t weight,
                        struct epc_error *error)
{
    const struct epc_port *peer = port->peer;

    if (weight < 1 || weight > EPC_MAX_WEIGHT)
        return epc_fail(error, -ERANGE, "a weight is from 1 to %d", EPC_MAX_WEIGHT);
    if (!peer)
        return epc_fail(error, -ENETDOWN, "%s:%u has no link", port->node->name, port->number);
    if (port->node->kind == EPC_NODE_PLAIN || peer->node->kind == EPC_NODE_PLAIN)
        return epc_fail(error, -EINVAL, "the link of a host with no agent cannot have a weight");
    port_of(port)->weighed_by = port_of(peer)->weighed_by = app->name;
    if (weight == port->weight)
        return 0;
    graph_set_weight(&app->controller->network.graph, end_of(port), weight);
    port_of(port)->public.weight = port_of(peer)->public.weight = weight;
    events_defer(&(struct epc_event){
        .type = EPC_EVENT_LINK_WEIGHT, .node = port->node, .port = port, .peer = peer});
    return 0;
}

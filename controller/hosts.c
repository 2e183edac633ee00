#include "controller/hosts.h"

#include <stdio.h>
#include <string.h>

#include "controller/controller.h"
#include "lib/log.h"
#include "lib/loop.h"

#define DEFAULT_AGE_SECONDS 300
#define DEFAULT_PER_PORT 256
#define WARN_EVERY_SECONDS 10
#define MAC_GROUP_BIT (UINT64_C(1) << 40)

static void tick(evutil_socket_t fd UNUSED, short what UNUSED, void *argument)
{
    struct controller *controller = argument;
    struct hosts *hosts = &controller->hosts;
    bool any = false;

    hosts->seconds++;
    EPC_FOR_EACH_NODE (node, &controller->apps.own) {
        if (node->kind != EPC_NODE_PLAIN)
            continue;
        any = true;
        if (hosts->seconds - node_of(node)->last_heard > hosts->age_seconds)
            epc_host_remove(&controller->apps.own, node);
    }
    if (any)
        loop_timer_start(hosts->clock, 1000);
}

int hosts_init(struct controller *controller, struct epc_error *error)
{
    struct epc_app reader = {.controller = controller,
                             .plugin = &(struct epc_plugin){.name = "hosts"}};
    struct hosts *hosts = &controller->hosts;

    *hosts = (struct hosts){.age_seconds = DEFAULT_AGE_SECONDS,
                            .per_port = DEFAULT_PER_PORT,
                            .clock = loop_timer(controller->loop, tick, controller)};

    int status =
        epc_setting_number(&reader, "age_seconds", 1, UINT32_MAX, &hosts->age_seconds, error);
    return status ? status
                  : epc_setting_number(&reader, "per_port", 1, NETWORK_MAX_NODES, &hosts->per_port,
                                       error);
}

void hosts_destroy(struct hosts *hosts)
{
    if (hosts->clock)
        event_free(hosts->clock);
}

static void announce(enum epc_event_type type, const struct node *host, const struct epc_port *from)
{
    events_defer(&(struct epc_event){.type = type,
                                     .node = &host->public,
                                     .port = epc_host_location(&host->public),
                                     .peer = from});
}

/* By the name that the user has given it, or else by its MAC address. NULL if both are taken. */
static struct node *add_host(struct controller *controller, uint64_t mac)
{
    const char *name = options_host_name(controller->options, mac);
    char text[MAC_TEXT_SIZE];

    mac_format(mac, text);
    if (!name || network_find_name(&controller->network, name))
        name = text;
    if (network_find_name(&controller->network, name))
        return NULL;
    if (!evtimer_pending(controller->hosts.clock, NULL))
        loop_timer_start(controller->hosts.clock, 1000);
    return network_add_agentless(controller, EPC_NODE_PLAIN, name, mac);
}

void hosts_rename(struct controller *controller)
{
    char text[MAC_TEXT_SIZE];

    /* In two rounds, because hosts may swap their names. */
    for (int round = 0; round < 2; round++) {
        EPC_FOR_EACH_NODE (host, &controller->apps.own) {
            const char *wanted = options_host_name(controller->options, host->id);
            const char *name = round && wanted ? wanted : text;

            mac_format(host->id, text);
            if (host->kind != EPC_NODE_PLAIN || (wanted && !strcmp(wanted, host->name)) ||
                network_find_name(&controller->network, name))
                continue;
            network_rename(node_of(host), name);
            announce(EPC_EVENT_HOST_CHANGE, node_of(host), NULL);
        }
    }
}

static int refuse(struct hosts *hosts, const struct epc_port *port)
{
    hosts->n_refused++;
    if (hosts->seconds >= hosts->next_warning) {
        log_warning("%s:%u has %zu hosts, and no more are learned there; see hosts.per_port",
                    port->node->name, port->number, port_of(port)->n_hosts);
        hosts->next_warning = hosts->seconds + WARN_EVERY_SECONDS;
    }
    return -ENOSPC;
}

static bool takes_hosts(const struct epc_port *port)
{
    return port->up && !port->node->is_host && !node_of(port->node)->is_leaving &&
           port->role != EPC_PORT_TO_SWITCH && !port->generation &&
           (!port->peer || port->peer->node->kind == EPC_NODE_PLAIN);
}

static int settle_at(struct controller *controller, const struct epc_port *port, uint64_t mac,
                     struct node **host)
{
    const struct epc_port *from = *host ? epc_host_location(&(*host)->public) : NULL;
    bool is_new = !*host;

    if (!mac || mac & MAC_GROUP_BIT || mac >> 48)
        return -EINVAL;
    if (!takes_hosts(port))
        return -ENETDOWN;
    if (port_of(port)->n_hosts >= controller->hosts.per_port ||
        (is_new && controller->network.by_id.count >= NETWORK_MAX_NODES))
        return refuse(&controller->hosts, port);
    if (is_new && !(*host = add_host(controller, mac)))
        return -EEXIST;
    network_attach(*host, port);
    (*host)->moved_ms = is_new ? 0 : time_now_ms();
    controller->hosts.n_moves += !is_new;
    log_debug("%s is at %s:%u", (*host)->name, port->node->name, port->number);
    announce(is_new ? EPC_EVENT_HOST_JOIN : EPC_EVENT_HOST_MOVE, *host, from);
    return 0;
}

int epc_host_place(struct epc_app *app, const struct epc_port *port, uint64_t mac,
                   const struct epc_node **placed)
{
    struct controller *controller = app->controller;
    struct node *host = network_find_id(&controller->network, true, mac);

    if (host && (host->public.kind != EPC_NODE_PLAIN || host->is_leaving))
        return -EEXIST;
    if (!host || epc_host_location(&host->public) != port) {
        int status = settle_at(controller, port, mac, &host);

        if (status)
            return status;
    }
    host->placed_by = app->name;
    host->public.connected = true;
    host->last_heard = controller->hosts.seconds;
    *placed = &host->public;
    return 0;
}

static bool is_unicast(const struct epc_address *address)
{
    static const uint8_t zeros[15];
    const uint8_t *bytes = address->bytes;

    if (address->size == 4)
        return bytes[0] && bytes[0] != 127 && bytes[0] < 224;
    return address->size == 16 && bytes[0] != 0xff &&
           (bytes[15] > 1 || memcmp(bytes, zeros, sizeof zeros) != 0);
}

/* The address that gives way to a new one: the oldest of its size, or else the first. */
static const struct epc_address *oldest_like(const struct epc_node *host, size_t size)
{
    for (size_t i = 0; i < host->n_addresses; i++) {
        if (host->addresses[i].size == size)
            return &host->addresses[i];
    }
    return host->addresses;
}

/* Either may be NULL. As on a host with an agent, IPv4 comes first. */
static void edit_addresses(struct node *host, const struct epc_address *removed,
                           const struct epc_address *added)
{
    struct epc_address list[EPC_MAX_PLAIN_ADDRESSES];
    size_t count = 0;

    for (size_t i = 0; i < host->public.n_addresses; i++) {
        const struct epc_address *address = &host->public.addresses[i];

        if (added && added->size < address->size) {
            list[count++] = *added;
            added = NULL;
        }
        if (!removed || !network_same_address(address, removed))
            list[count++] = *address;
    }
    if (added)
        list[count++] = *added;
    network_set_addresses(host, list, count);
    announce(EPC_EVENT_HOST_CHANGE, host, NULL);
}

int epc_host_add_address(struct epc_app *app, const struct epc_node *host,
                         const struct epc_address *address)
{
    if (host->kind != EPC_NODE_PLAIN || node_of(host)->is_leaving || !is_unicast(address))
        return -EINVAL;
    for (size_t i = 0; i < host->n_addresses; i++) {
        if (network_same_address(&host->addresses[i], address))
            return 0;
    }

    const struct epc_node *owner = epc_host_by_address(app, address, host);
    if (owner && owner->kind != EPC_NODE_PLAIN)
        return -EEXIST;
    if (owner && !node_of(owner)->is_leaving)
        edit_addresses(node_of(owner), address, NULL);

    bool is_full = host->n_addresses == EPC_MAX_PLAIN_ADDRESSES;
    edit_addresses(node_of(host), is_full ? oldest_like(host, address->size) : NULL, address);
    return 0;
}

void hosts_give_way(struct node *agent, bool has_joined)
{
    const struct epc_app *app = &agent->controller->apps.own;

    for (size_t i = 0; i < agent->public.n_addresses; i++) {
        const struct epc_address *address = &agent->public.addresses[i];
        const struct epc_node *owner = epc_host_by_address(app, address, &agent->public);

        if ((has_joined || address->size == 4) && owner && owner->kind == EPC_NODE_PLAIN &&
            !node_of(owner)->is_leaving)
            edit_addresses(node_of(owner), address, NULL);
    }
}

bool epc_host_lacks_address(const struct epc_node *host, size_t size)
{
    for (size_t i = 0; i < host->n_addresses; i++) {
        if (host->addresses[i].size == size && !network_is_link_local(&host->addresses[i]))
            return false;
    }
    return true;
}

uint64_t epc_host_age_ms(const struct epc_app *app)
{
    return 1000 * app->controller->hosts.age_seconds;
}

/* A router sends with the addresses of others, so a mere source counts only as a first one. */
static bool is_believable(const struct epc_app *app, const struct epc_node *host,
                          const struct epc_sighting *sighting)
{
    return sighting->is_claimed ||
           ((sighting->resolves || epc_host_lacks_address(host, sighting->address.size)) &&
            !epc_host_by_address(app, &sighting->address, NULL));
}

int epc_host_learn(struct epc_app *app, const struct epc_port *port,
                   const struct epc_sighting *sighting, const struct epc_node **host)
{
    int status = epc_host_place(app, port, sighting->source, host);

    if (status)
        return status;
    if (is_believable(app, *host, sighting))
        epc_host_add_address(app, *host, &sighting->address);

    const struct epc_node *client =
        sighting->lease.size ? epc_node_by_id(app, true, sighting->client) : NULL;
    if (client)
        epc_host_add_address(app, client, &sighting->lease);
    return 0;
}

void epc_host_remove(struct epc_app *app UNUSED, const struct epc_node *host)
{
    if (host->kind != EPC_NODE_PLAIN || node_of(host)->is_leaving)
        return;
    network_attach(node_of(host), NULL);
    node_of(host)->public.connected = false;
    events_touch(node_of(host));
}

const struct epc_port *epc_host_location(const struct epc_node *host)
{
    return host->kind == EPC_NODE_PLAIN ? node_of(host)->ports[1].public.peer : NULL;
}

#include "agent/ports.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "agent/connection.h"
#include "agent/host.h"
#include "agent/neighbours.h"
#include "agent/netdev/netlink.h"
#include "agent/netdev/offloads.h"
#include "agent/netdev/upper.h"
#include "lib/log.h"

#define VETH_MAX_MTU 65535
#define OFFER_BUNDLES 0x01

/* Leaves room for an Ethernet header and VLAN tags. */
#define MAX_CARRIED_MTU (DATAPATH_MAX_FRAME - 64)

struct port {
    struct netdev netdev;
    struct claim claim;
    bool was_claimed; /* By an earlier process. */
    int lock;
    bool carries_offloads;
    struct trust_link link;
    struct trust_result trust;
};

struct keepsake {
    uint32_t carrier_changes;
    bool floods;
    struct trust_memento trust;
};

_Static_assert(sizeof(struct keepsake) <= DATAPATH_KEEPSAKE_SIZE, "a data plane keeps it");

struct ports {
    struct agent *agent;
    const struct datapath_class *class;
    struct netlink_monitor *monitor;
    struct host *host;
    unsigned n_ports;
    struct datapath_link links[EPC_MAX_PORTS + 1];
    struct port by_index[]; /* The local port has only a netdev. */
};

/* Finds and locks the interfaces, and changes nothing yet. The caller destroys '*result'. */
static int find_interfaces(const struct agent_options *options, struct ports **result,
                           struct epc_error *error)
{
    struct ports *ports = xcalloc(1, sizeof *ports + (options->n_ports + 1) * sizeof(struct port));

    *result = ports;
    for (unsigned i = 0; i < options->n_ports; i++) {
        const char *name = options->ports[i].name;
        struct port *port = &ports->by_index[i + 1];

        if (upper_find_wire(name, &port->netdev))
            return epc_fail(error, -ENODEV, "no interface '%s'; `ip link` lists them", name);
        if (!port->netdev.is_ethernet)
            return epc_fail(error, -EINVAL, "%s is not an Ethernet interface", name);
        port->lock = claim_lock(&port->netdev, name, error);
        if (port->lock < 0)
            return port->lock;
        port->was_claimed = claim_read(&port->netdev, &port->claim);
        ports->n_ports++;
    }
    return 0;
}

static int refuse_management_interface(const struct agent_options *options, struct epc_error *error)
{
    for (size_t k = 0; k < options->controllers.count; k++) {
        int ifindex = netdev_towards(&options->controllers.list[k]);

        for (unsigned i = 0; ifindex > 0 && i < options->n_ports; i++) {
            if (if_nametoindex(options->ports[i].name) == (unsigned)ifindex)
                return epc_fail(error, -EINVAL,
                                "%s carries the channel to the controller, so it cannot be a port; "
                                "use a separate management network",
                                options->ports[i].name);
        }
    }
    return 0;
}

static void detach_datapaths(const struct port *port, const struct datapath_class *except)
{
    if (except != &datapath_ebpf)
        datapath_ebpf.detach(port->netdev.ifindex);
}

/* A tunnel's MTU is set by the network under it, which would fragment or drop longer frames. */
static bool is_tunnel(const struct netdev *netdev)
{
    static const char *const kinds[] = {"vxlan",  "geneve",    "gretap",
                                        "erspan", "ip6gretap", "ip6erspan"};

    for (size_t i = 0; i < ARRAY_SIZE(kinds); i++) {
        if (!strcmp(netdev->kind, kinds[i]))
            return true;
    }
    return false;
}

/* AF_XDP takes no frame that is longer than a page. */
static bool can_bundle(const struct ports *ports)
{
    return ports->class->bundles && !ports->agent->options->tuning.uses_xdp;
}

static void make_room_for_headers(const struct ports *ports, const struct port *port)
{
    uint32_t mtu = port->claim.mtu + PROGRAM_MAX_GROWTH;

    if (can_bundle(ports) && !strcmp(port->netdev.kind, "veth"))
        mtu = VETH_MAX_MTU;
    if (port->netdev.max_mtu)
        mtu = MIN(mtu, port->netdev.max_mtu);
    /* If this fails, the controller hears of the smaller MTU and lowers the hosts'. */
    if (!is_tunnel(&port->netdev) && mtu != port->netdev.mtu)
        netdev_change(port->netdev.ifindex, &(struct netdev_change){.mtu = mtu});
}

static int take_interfaces(struct ports *ports, struct epc_error *error)
{
    for (unsigned index = 1; index <= ports->n_ports; index++) {
        struct port *port = &ports->by_index[index];
        struct netdev upper;
        int status;

        if (index == 1 && ports->agent->options->is_host) {
            status = upper_create(&port->netdev, &port->claim, &upper,
                                  &ports->by_index[EPC_LOCAL_PORT].netdev, error);
            if (!status)
                ports->host = host_create(&upper, port->claim.mtu, ports->class);
        } else {
            status = claim_take(&port->netdev, &port->claim, error);
        }
        if (status)
            return status;
        make_room_for_headers(ports, port);
        if (port->was_claimed)
            detach_datapaths(port, ports->class);
    }
    if (ports->host && ports->by_index[1].was_claimed)
        detach_datapaths(&ports->by_index[EPC_LOCAL_PORT], ports->class);
    return 0;
}

static int give_back(struct port *port, struct epc_error *error)
{
    if (netdev_read(port->netdev.ifindex, &port->netdev) ||
        !claim_read(&port->netdev, &port->claim))
        return 0;
    detach_datapaths(port, NULL);
    return upper_remove(&port->netdev, &port->claim, error);
}

void ports_give_back_new(struct ports *ports)
{
    for (unsigned index = 1; index <= ports->n_ports; index++) {
        if (!ports->by_index[index].was_claimed)
            give_back(&ports->by_index[index], NULL);
    }
}

int ports_detach(const struct agent_options *options, struct epc_error *error)
{
    struct ports *ports;
    int status = find_interfaces(options, &ports, error);

    for (unsigned index = 1; !status && index <= ports->n_ports; index++)
        status = give_back(&ports->by_index[index], error);
    ports_destroy(ports);
    return status;
}

static struct keepsake *keepsake_of(const struct ports *ports, uint8_t index)
{
    return ports->class->keepsake ? ports->class->keepsake(ports->agent->forwarder.datapath, index)
                                  : NULL;
}

static void save(struct ports *ports, uint8_t index)
{
    struct keepsake *keepsake = keepsake_of(ports, index);

    if (keepsake)
        *keepsake = (struct keepsake){ports->by_index[index].netdev.carrier_changes,
                                      ports->agent->forwarder.node.ports[index].floods,
                                      neighbours_save(ports->agent->neighbours, index)};
}

void ports_save(struct ports *ports)
{
    for (unsigned index = 1; index <= ports->n_ports; index++)
        save(ports, index);
}

void ports_adopt(struct ports *ports)
{
    for (unsigned index = 1; ports->class->keepsake && index <= ports->n_ports; index++) {
        struct keepsake keepsake = *keepsake_of(ports, index);
        struct port *port = &ports->by_index[index];

        if (!keepsake.trust.result.generation ||
            keepsake.carrier_changes != port->netdev.carrier_changes)
            continue;
        ports->agent->forwarder.node.ports[index].floods = keepsake.floods;
        port->link = keepsake.trust.link;
        neighbours_restore(ports->agent->neighbours, index, &keepsake.trust);
    }
}

static void publish(struct ports *ports, uint8_t index)
{
    struct forwarder *forwarder = &ports->agent->forwarder;
    const struct port *port = &ports->by_index[index];

    forwarder->node.ports[index].up = port->link.up;
    forwarder->node.ports[index].role = port->trust.role;
    ports->links[index].mtu = port->netdev.mtu;
    ports->links[index].takes_bundles =
        port->link.offers & port->trust.neighbour_offers & OFFER_BUNDLES &&
        port->trust.mtu == port->link.mtu;
    forwarder->datapath->class->update_port(forwarder->datapath, index);
    save(ports, index);
    connection_send_port(ports->agent->connection, index);
}

void ports_set_trust(struct ports *ports, uint8_t index, const struct trust_result *result)
{
    ports->by_index[index].trust = *result;
    publish(ports, index);
}

static void set_link(struct ports *ports, uint8_t index, struct trust_link link)
{
    struct port *port = &ports->by_index[index];
    bool changed = link.up != port->link.up || link.safe_mtu != port->link.safe_mtu ||
                   link.mtu != port->link.mtu || link.offers != port->link.offers;

    port->link = link;
    publish(ports, index);
    if (changed)
        neighbours_set_link(ports->agent->neighbours, index, &link);
}

void ports_refresh_one(struct ports *ports, uint8_t index)
{
    const struct simulated_machine *simulated = ports->agent->options->simulated;
    struct port *port = &ports->by_index[index];
    struct netdev *netdev = &port->netdev;
    uint32_t carrier_changes = netdev->carrier_changes;

    if (simulated)
        netdev->flags = simulated->carriers[index] ? IFF_UP | IFF_RUNNING : 0;
    else if (netdev_read(netdev->ifindex, netdev) == -ENODEV)
        netdev->flags = 0;
    /* Down and up again before we looked: someone else may be at the other end now. */
    if (port->link.up && netdev->carrier_changes != carrier_changes)
        set_link(ports, index, (struct trust_link){.up = false});

    bool offers_bundles = can_bundle(ports) && netdev->mtu == VETH_MAX_MTU &&
                          !strcmp(netdev->kind, "veth") && !strcmp(netdev->qdisc, "noqueue");
    uint32_t mtu = MIN(netdev->mtu, MAX_CARRIED_MTU);
    port->carries_offloads = ports->class->segments || offloads_pass_through(netdev);
    set_link(ports, index,
             (struct trust_link){
                 .up = netdev->flags & IFF_UP && netdev->flags & IFF_RUNNING,
                 .safe_mtu = MIN(mtu, port->claim.mtu),
                 .mtu = MIN(mtu, port->claim.mtu + PROGRAM_MAX_GROWTH),
                 .offers = offers_bundles ? OFFER_BUNDLES : 0,
             });
}

bool ports_has_bounced(const struct ports *ports, uint8_t index)
{
    const struct netdev *known = &ports->by_index[index].netdev;
    struct netdev now;

    return !ports->agent->options->simulated && !netdev_read(known->ifindex, &now) &&
           now.carrier_changes != known->carrier_changes;
}

static void on_change(void *context, int ifindex)
{
    struct ports *ports = context;

    for (unsigned index = 1; index <= ports->n_ports; index++) {
        if (!ifindex || ifindex == ports->links[index].ifindex)
            ports_refresh_one(ports, index);
    }
    if (ports->host && (!ifindex || ifindex == host_ifindex(ports->host)) &&
        host_refresh(ports->host))
        connection_send_host(ports->agent->connection);
}

void ports_refresh(struct ports *ports)
{
    on_change(ports, 0);
}

static void fill_records(struct ports *ports)
{
    const struct agent_options *options = ports->agent->options;
    struct node_record *node = &ports->agent->forwarder.node;

    node->id = ports->host ? host_mac(ports->host) : options->dpid;
    node->n_ports = ports->n_ports + 1;
    for (unsigned index = ports->host ? EPC_LOCAL_PORT : 1; index <= ports->n_ports; index++) {
        const struct netdev *netdev = &ports->by_index[index].netdev;

        ports->links[index] = (struct datapath_link){netdev->ifindex, netdev->mtu, false};
        if (index == EPC_LOCAL_PORT)
            node->ports[index] =
                (struct port_record){.exists = true, .up = true, .role = EPC_PORT_LOCAL};
        else
            node->ports[index] =
                (struct port_record){.exists = true, .number = options->ports[index - 1].number};
    }
}

static int watch_interfaces(struct ports *ports, struct epc_error *error)
{
    int ifindexes[EPC_MAX_PORTS + 1];
    size_t n_ifindexes = 0;

    for (unsigned index = 1; index <= ports->n_ports; index++)
        ifindexes[n_ifindexes++] = ports->links[index].ifindex;
    if (ports->host)
        ifindexes[n_ifindexes++] = host_ifindex(ports->host);
    return netlink_monitor_create(ports->agent->events, ifindexes, n_ifindexes, on_change, ports,
                                  &ports->monitor, error);
}

static struct ports *simulate_interfaces(struct agent *agent, const struct datapath_class *class)
{
    const struct agent_options *options = agent->options;
    const struct simulated_machine *machine = options->simulated;
    struct ports *ports = xcalloc(1, sizeof *ports + (options->n_ports + 1) * sizeof(struct port));

    ports->agent = agent;
    ports->class = class;
    ports->n_ports = options->n_ports;
    ports->by_index[EPC_LOCAL_PORT].netdev.mtu = machine->mtu;
    for (unsigned index = 1; index <= ports->n_ports; index++) {
        struct port *port = &ports->by_index[index];

        port->lock = -1;
        port->claim.mtu = machine->mtu;
        port->netdev.mtu = machine->mtu + PROGRAM_MAX_GROWTH;
        memcpy(port->claim.name, options->ports[index - 1].name, IFNAMSIZ);
    }
    if (options->is_host)
        ports->host = host_simulate(machine);
    fill_records(ports);
    return ports;
}

int ports_create(struct agent *agent, const struct datapath_class *class, struct ports **result,
                 struct epc_error *error)
{
    if (agent->options->simulated) {
        *result = simulate_interfaces(agent, class);
        return 0;
    }

    struct ports *ports;
    int status = refuse_management_interface(agent->options, error);

    if (status)
        return status;
    status = find_interfaces(agent->options, &ports, error);
    ports->agent = agent;
    ports->class = class;
    if (!status)
        status = take_interfaces(ports, error);
    if (!status) {
        fill_records(ports);
        status = watch_interfaces(ports, error);
    }
    if (status) {
        ports_give_back_new(ports);
        ports_destroy(ports);
        return status;
    }
    *result = ports;
    return 0;
}

void ports_destroy(struct ports *ports)
{
    if (!ports)
        return;
    netlink_monitor_destroy(ports->monitor);
    host_destroy(ports->host);
    for (unsigned index = 1; index <= ports->n_ports; index++) {
        if (ports->by_index[index].lock >= 0)
            close(ports->by_index[index].lock);
    }
    free(ports);
}

const struct datapath_link *ports_links(const struct ports *ports)
{
    return ports->links;
}

struct host *ports_host(const struct ports *ports)
{
    return ports->host;
}

void ports_describe(const struct ports *ports, uint8_t index, Pb__PortStatus *status)
{
    const struct port *port = &ports->by_index[index];

    pb__port_status__init(status);
    status->index = index;
    status->number = ports->agent->forwarder.node.ports[index].number;
    status->name = (char *)port->claim.name;
    status->up = port->link.up;
    status->role = port->trust.role;
    status->generation = port->trust.generation;
    status->mtu = port->trust.generation ? port->trust.mtu : port->link.safe_mtu;
    status->carries_offloads = port->carries_offloads;
}

#include <net/ethernet.h>
#include <netinet/in.h>

#include "apps/scof/flows.h"

#define SALT_MASK 0xff
#define DHCP_SERVER_PORT 67
#define DHCP_CLIENT_PORT 68

enum priority {
    PRIORITY_MISS,
    PRIORITY_KIND,
    PRIORITY_CATCH,
    PRIORITY_LINK,
};

static const uint16_t ip_versions[] = {ETHERTYPE_IP, ETHERTYPE_IPV6};
static const struct epc_of_action ask = {.type = EPC_OF_OUTPUT, .argument = EPC_OF_PORT_CONTROLLER};

static void set(struct scof *scof, const struct epc_node *node, struct epc_of_flow flow)
{
    struct epc_error error;

    if (epc_of_flow_set(scof->app, node, &flow, &error))
        epc_log(scof->app, EPC_LOG_ERROR, "%s", error.message);
}

static void catch_kind(struct scof *scof, const struct epc_node *node,
                       const struct epc_of_field *match, size_t n_match)
{
    set(scof, node,
        (struct epc_of_flow){.priority = PRIORITY_CATCH,
                             .match = match,
                             .n_match = n_match,
                             .metadata = SCOF_IS_CAUGHT,
                             .metadata_mask = SCOF_IS_CAUGHT,
                             .goto_table = SCOF_TABLE_ASK});
}

/* ARP and DHCP's answers, from which hosts are learned, and EPC's own frames, which none may send.
 */
static void catch_kinds(struct scof *scof, const struct epc_node *node)
{
    static const uint16_t types[] = {ETHERTYPE_ARP, SCOF_ETHERTYPE_LABELS, SCOF_ETHERTYPE_PROBES};
    static const struct epc_of_field dhcp[] = {{.id = EPC_OF_ETH_TYPE, .value = ETHERTYPE_IP},
                                               {.id = EPC_OF_IP_PROTO, .value = IPPROTO_UDP},
                                               {.id = EPC_OF_UDP_SRC, .value = DHCP_SERVER_PORT},
                                               {.id = EPC_OF_UDP_DST, .value = DHCP_CLIENT_PORT}};

    for (size_t i = 0; i < ARRAY_SIZE(types); i++)
        catch_kind(scof, node, &(struct epc_of_field){.id = EPC_OF_ETH_TYPE, .value = types[i]}, 1);
    catch_kind(scof, node, dhcp, ARRAY_SIZE(dhcp));
}

static void mark_protocol(struct scof *scof, const struct epc_node *node, uint16_t type,
                          uint8_t protocol)
{
    struct epc_of_field match[] = {{.id = EPC_OF_ETH_TYPE, .value = type},
                                   {.id = EPC_OF_IP_PROTO, .value = protocol}};

    set(scof, node,
        (struct epc_of_flow){.priority = PRIORITY_KIND,
                             .match = match,
                             .n_match = ARRAY_SIZE(match),
                             .metadata = SCOF_HAS_PORTS,
                             .metadata_mask = SCOF_HAS_PORTS,
                             .goto_table = SCOF_TABLE_HOSTS});
}

/* Open vSwitch hashes the Ethernet addresses to choose in a select group, but not UDP's ports. The
 * addresses are about to be replaced, so meanwhile one of them can stand for a port's low bits. */
static void salt(struct scof *scof, const struct epc_node *node, uint16_t type, bool by_source)
{
    uint8_t next = by_source ? SCOF_TABLE_UDP_DESTINATION : 0;
    uint8_t table = by_source ? SCOF_TABLE_UDP_SOURCE : SCOF_TABLE_UDP_DESTINATION;

    for (unsigned low = 0; low <= SALT_MASK; low++) {
        struct epc_of_field match[] = {
            {.id = EPC_OF_ETH_TYPE, .value = type},
            {.id = EPC_OF_IP_PROTO, .value = IPPROTO_UDP},
            {.id = by_source ? EPC_OF_UDP_SRC : EPC_OF_UDP_DST, .value = low, .mask = SALT_MASK}};
        struct epc_of_action action = by_source ? scof_set_field(EPC_OF_ETH_SRC, low)
                                                : scof_set_field(EPC_OF_ETH_DST, low << 16);

        set(scof, node,
            (struct epc_of_flow){.table = table,
                                 .priority = PRIORITY_KIND,
                                 .match = match,
                                 .n_match = ARRAY_SIZE(match),
                                 .actions = &action,
                                 .n_actions = 1,
                                 .goto_table = next});
    }
    set(scof, node, (struct epc_of_flow){.table = table, .goto_table = next});
}

static void set_misses(struct scof *scof, const struct epc_node *node)
{
    struct epc_of_field head = {
        .id = EPC_OF_ETH_DST, .value = VECTOR_HEAD, .mask = VECTOR_HEAD_MASK};

    set(scof, node,
        (struct epc_of_flow){.table = SCOF_TABLE_ASK, .actions = &ask, .n_actions = 1});
    set(scof, node, (struct epc_of_flow){.table = SCOF_TABLE_HOSTS, .goto_table = SCOF_TABLE_ASK});
    set(scof, node,
        (struct epc_of_flow){.table = SCOF_TABLE_VECTORS,
                             .match = &head,
                             .n_match = 1,
                             .actions = &ask,
                             .n_actions = 1});
    set(scof, node, (struct epc_of_flow){.goto_table = SCOF_TABLE_HOSTS});
}

static void admit_links(struct scof *scof, const struct epc_node *node)
{
    for (unsigned index = 1; index <= node->n_ports; index++) {
        const struct epc_port *port = epc_port_by_index(node, index);
        struct epc_of_field match = {.id = EPC_OF_IN_PORT, .value = port->number};
        struct epc_of_flow flow = {.priority = PRIORITY_LINK,
                                   .match = &match,
                                   .n_match = 1,
                                   .goto_table = SCOF_TABLE_VECTORS};

        if (scof_leads_to_switch(port))
            set(scof, node, flow);
        else
            epc_of_flow_delete(scof->app, node, &flow, NULL);
    }
}

void scof_layout_mute(const struct epc_port *port, void *context)
{
    struct epc_of_field match = {.id = EPC_OF_IN_PORT, .value = port->number};
    struct epc_of_flow flow = {.table = SCOF_TABLE_ASK,
                               .priority = PRIORITY_KIND,
                               .match = &match,
                               .n_match = 1,
                               .hard_seconds = 1};
    const struct scof *scof = context;

    epc_of_flow_set(scof->app, port->node, &flow, NULL);
}

void scof_layout_update(struct scof *scof, const struct epc_node *node)
{
    admit_links(scof, node);
    catch_kinds(scof, node);
    for (size_t i = 0; i < ARRAY_SIZE(ip_versions); i++) {
        if (scof->is_proactive) {
            salt(scof, node, ip_versions[i], true);
            salt(scof, node, ip_versions[i], false);
        } else {
            mark_protocol(scof, node, ip_versions[i], IPPROTO_TCP);
            mark_protocol(scof, node, ip_versions[i], IPPROTO_UDP);
        }
    }
    set_misses(scof, node);
}

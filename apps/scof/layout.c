#include <net/ethernet.h>
#include <netinet/in.h>

#include "apps/scof/flows.h"

#define N_CLASSES 16 /* Of a TCP or UDP port. */
#define ETHERTYPE_LLDP 0x88cc
#define DHCP_SERVER_PORT 67
#define DHCP_CLIENT_PORT 68

enum priority {
    PRIORITY_MISS,
    PRIORITY_KIND,
    PRIORITY_CATCH,
    PRIORITY_LINK,
};

static const uint16_t ip_versions[] = {ETHERTYPE_IP, ETHERTYPE_IPV6};
static const uint8_t asking_tables[] = {SCOF_TABLE_HOSTS, SCOF_TABLE_CAUGHT};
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
                             .goto_table = SCOF_TABLE_CAUGHT});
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

static void mark(struct scof *scof, const struct epc_node *node, const struct epc_of_field *match,
                 size_t n_match, uint64_t metadata)
{
    set(scof, node,
        (struct epc_of_flow){.priority = PRIORITY_KIND,
                             .match = match,
                             .n_match = n_match,
                             .metadata = metadata,
                             .metadata_mask = metadata ? UINT64_MAX : 0,
                             .goto_table = SCOF_TABLE_HOSTS});
}

static uint64_t choose_lanes(unsigned source, unsigned destination)
{
    uint64_t metadata = 0;

    for (unsigned n_lanes = 2; n_lanes <= EPC_MAX_PATHS; n_lanes++)
        metadata |= scof_choice_bits(n_lanes, (source + (N_CLASSES + 1) * destination) % n_lanes);
    return metadata;
}

/* A proactive edge spreads flows by their ports' low bits, as the select groups of Open vSwitch
 * ignore UDP's ports. TCP's lowest bit is passed over, since Linux connects from even ports. */
static void mark_protocol(struct scof *scof, const struct epc_node *node, uint16_t type,
                          uint8_t protocol)
{
    bool is_tcp = protocol == IPPROTO_TCP;
    unsigned step = is_tcp ? 2 : 1;
    struct epc_of_field match[] = {
        {.id = EPC_OF_ETH_TYPE, .value = type},
        {.id = EPC_OF_IP_PROTO, .value = protocol},
        {.id = is_tcp ? EPC_OF_TCP_SRC : EPC_OF_UDP_SRC, .mask = step * (N_CLASSES - 1)},
        {.id = is_tcp ? EPC_OF_TCP_DST : EPC_OF_UDP_DST, .mask = step * (N_CLASSES - 1)}};

    if (!scof->is_proactive) {
        mark(scof, node, match, 2, 0);
        return;
    }
    for (unsigned source = 0; source < N_CLASSES; source++) {
        for (unsigned destination = 0; destination < N_CLASSES; destination++) {
            match[2].value = step * source;
            match[3].value = step * destination;
            mark(scof, node, match, ARRAY_SIZE(match), choose_lanes(source, destination));
        }
    }
}

static void set_misses(struct scof *scof, const struct epc_node *node)
{
    struct epc_of_field head = {
        .id = EPC_OF_ETH_DST, .value = VECTOR_HEAD, .mask = VECTOR_HEAD_MASK};

    for (size_t i = 0; i < ARRAY_SIZE(asking_tables); i++)
        set(scof, node,
            (struct epc_of_flow){.table = asking_tables[i], .actions = &ask, .n_actions = 1});
    set(scof, node, (struct epc_of_flow){.table = SCOF_TABLE_REST, .goto_table = SCOF_TABLE_HOSTS});
    set(scof, node,
        (struct epc_of_flow){.table = SCOF_TABLE_VECTORS,
                             .match = &head,
                             .n_match = 1,
                             .actions = &ask,
                             .n_actions = 1});
    set(scof, node, (struct epc_of_flow){.goto_table = SCOF_TABLE_REST});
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
    struct epc_of_field match[] = {{.id = EPC_OF_IN_PORT, .value = port->number},
                                   {.id = EPC_OF_ETH_TYPE, .value = ETHERTYPE_LLDP}};
    struct epc_of_flow flow = {
        .priority = PRIORITY_KIND, .match = match, .n_match = 1, .hard_seconds = 1};
    const struct scof *scof = context;

    for (size_t i = 0; i < ARRAY_SIZE(asking_tables); i++) {
        flow.table = asking_tables[i];
        epc_of_flow_set(scof->app, port->node, &flow, NULL);
    }
    if (scof_leads_to_switch(port))
        return; /* Its link would fail with no probes. */
    flow.table = 0;
    flow.priority = EPC_OF_LLDP_PRIORITY + 1;
    flow.n_match = ARRAY_SIZE(match);
    epc_of_flow_set(scof->app, port->node, &flow, NULL);
}

void scof_layout_update(struct scof *scof, const struct epc_node *node, bool has_joined)
{
    admit_links(scof, node);
    if (!has_joined)
        return;
    catch_kinds(scof, node);
    for (size_t i = 0; i < ARRAY_SIZE(ip_versions); i++) {
        mark_protocol(scof, node, ip_versions[i], IPPROTO_TCP);
        mark_protocol(scof, node, ip_versions[i], IPPROTO_UDP);
    }
    set_misses(scof, node);
}

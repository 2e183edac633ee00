/* Uses most fields and actions, and every instruction and kind of group, on each switch that joins.
 */
#include <epc/epc.h>

#define COUNT(array) (sizeof(array) / sizeof *(array))
#define IS(name, number)                                                                           \
    {                                                                                              \
        .id = EPC_OF_##name, .value = (number)                                                     \
    }
#define DO(name, number)                                                                           \
    {                                                                                              \
        .type = EPC_OF_##name, .argument = (number)                                                \
    }
#define SET(name, number)                                                                          \
    {                                                                                              \
        .type = EPC_OF_SET_FIELD, .field = IS(name, number)                                        \
    }
#define LIST(member, type, ...)                                                                    \
    .member = (const struct type[]){__VA_ARGS__},                                                  \
    .n_##member = COUNT(((const struct type[]){__VA_ARGS__}))
#define MATCH(...) LIST(match, epc_of_field, __VA_ARGS__)
#define ACTIONS(...) LIST(actions, epc_of_action, __VA_ARGS__)

static const uint8_t network[16] = {0x20, 0x01, 0x0d, 0xb8, [15] = 1};
static const uint8_t prefix[16] = {0xff, 0xff, 0xff, 0xff};

static const struct epc_of_bucket buckets[] = {
    {ACTIONS(SET(ETH_DST, 0x020000000007), DO(OUTPUT, 1)), .weight = 3, .watch_port = 1},
    {ACTIONS(DO(OUTPUT, 2)), .watch_port = 2},
};

static const struct epc_of_flow flows[] = {
    {.priority = 1,
     MATCH(IS(TCP_DST, 80), IS(TCP_SRC, 81), IS(IP_PROTO, 6), IS(ETH_TYPE, 0x800), IS(IP_DSCP, 4),
           IS(IP_ECN, 1), IS(IPV4_SRC, 0x0a000001),
           {.id = EPC_OF_IPV4_DST, .value = 0x0a0000ff, .mask = 0xff000000}),
     ACTIONS(DO(DEC_IP_TTL, 0), DO(SET_IP_TTL, 9), DO(PUSH_VLAN, 0x8100), SET(VLAN_VID, 0x1005),
             DO(SET_QUEUE, 2), DO(GROUP, 1))},
    {.priority = 2,
     MATCH(IS(ETH_TYPE, 0x86dd), {.id = EPC_OF_IPV6_DST, .ipv6 = network, .ipv6_mask = prefix},
           {.id = EPC_OF_IPV6_SRC, .ipv6 = network}, IS(IPV6_FLABEL, 5), IS(IP_PROTO, 17),
           IS(UDP_SRC, 1), IS(UDP_DST, 2)),
     ACTIONS(DO(PUSH_MPLS, 0x8847), SET(MPLS_LABEL, 99), DO(SET_MPLS_TTL, 7)),
     LIST(written_actions, epc_of_action, DO(OUTPUT, EPC_OF_PORT_IN)),
     .clears_action_set = true,
     .metadata = 5,
     .metadata_mask = 0xff,
     .goto_table = 3},
    {.table = 3,
     .priority = 3,
     MATCH(IS(METADATA, 5), IS(VLAN_VID, 0x1005), IS(VLAN_PCP, 1), IS(ETH_TYPE, 0x8847),
           IS(MPLS_LABEL, 99), IS(MPLS_TC, 2), IS(MPLS_BOS, 1), IS(TUNNEL_ID, 8)),
     ACTIONS(DO(POP_VLAN, 0), DO(DEC_MPLS_TTL, 0), DO(POP_MPLS, 0x800), DO(GROUP, 3))},
    {.priority = 4,
     MATCH(IS(ETH_TYPE, 0x806), IS(ARP_OP, 1), IS(ARP_SPA, 1), IS(ARP_TPA, 2), IS(ARP_SHA, 3),
           IS(ARP_THA, 4))},
    {.priority = 5, MATCH(IS(IN_PORT, 7)), .hard_seconds = 1},
    {.priority = 6, MATCH(IS(TCP_DST, 80))}, /* Lacks its prerequisites. */
};

static void on_flow(const struct epc_node *node, int status, const struct epc_of_flow_status *flow,
                    void *app)
{
    if (flow)
        epc_log(app, EPC_LOG_INFO, "%s has priority %u, %zu fields, %s", node->name,
                flow->flow.priority, flow->flow.n_match, flow->is_ours ? "ours" : "foreign");
    else
        epc_log(app, EPC_LOG_INFO, "flows read: %d", status);
}

static void on_ports(const struct epc_counters *counters, void *app)
{
    for (size_t i = 0; i < counters->n_ports; i++)
        epc_log(app, EPC_LOG_INFO, "port %u sent %u bytes", counters->ports[i].number,
                (unsigned)counters->ports[i].tx_bytes);
}

static void on_barrier(const struct epc_node *node, int status, void *app)
{
    if (!status && !epc_of_flows_read(app, node, on_flow, app))
        epc_of_ports_read(app, node, on_ports, app);
}

static void on_join(const struct epc_event *event, void *app)
{
    static const uint8_t frame[700] = {2, [6] = 2, [12] = 0x12, 0x34};
    struct epc_error error = {"none"};

    for (unsigned type = 0; type <= EPC_OF_GROUP_FAST_FAILOVER; type++) {
        struct epc_of_bucket unwatched = {ACTIONS(DO(OUTPUT, 2))};
        struct epc_of_group group = {.id = type,
                                     .type = type,
                                     .buckets = type % 2 ? buckets : &unwatched,
                                     .n_buckets = 1 + type % 2};

        epc_of_group_set(app, event->node, &group, &error);
    }
    epc_of_group_delete(app, event->node, EPC_OF_GROUP_INDIRECT, &error);
    for (size_t i = 0; i < COUNT(flows); i++)
        epc_of_flow_set(app, event->node, &flows[i], &error);
    epc_of_flow_set(app, event->node, &(struct epc_of_flow){.priority = 9}, &error);
    epc_of_flow_delete(app, event->node, &(struct epc_of_flow){.priority = 9}, &error);
    epc_of_packet_out(app, event->node, 0, buckets[1].actions, 1, frame, sizeof frame, &error);
    epc_of_barrier(app, event->node, on_barrier, app);
    epc_log(app, EPC_LOG_INFO, "errors: %s", error.message);
}

static void on_removed(const struct epc_node *node, const struct epc_of_flow_status *status,
                       void *app)
{
    epc_log(app, EPC_LOG_INFO, "%s lost the flow from port %u", node->name,
            (unsigned)status->flow.match[0].value);
}

static void on_refused(const struct epc_node *node, const char *reason, void *app)
{
    epc_log(app, EPC_LOG_INFO, "%s said: %s", node->name, reason);
}

static int start(struct epc_app *app, struct epc_error *error)
{
    (void)error;
    epc_of_attach(app, &(struct epc_of_handlers){.flow_removed = on_removed, .refused = on_refused},
                  app);
    epc_subscribe(app, EPC_EVENT_SWITCH_JOIN, on_join, app);
    return 0;
}

EPC_PLUGIN(.name = "everything", .start = start);

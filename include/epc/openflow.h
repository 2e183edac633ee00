/* OpenFlow 1.3 switches; docs/openflow.md is the guide. Each is a node of the kind
 * EPC_NODE_OPENFLOW, with the usual events. Ports are given by their OpenFlow numbers.
 *
 * Flows and groups are intent: they reach the switch now or when it returns, unless it has them
 * already. The other calls give -ENOTCONN while it is away. All give -EINVAL for another kind of
 * node. A zeroed member of any structure here means "none". */
#ifndef EPC_OPENFLOW_H
#define EPC_OPENFLOW_H

#include <epc/agent.h>

#define EPC_OF_PORT_IN UINT32_C(0xfffffff8) /* Back out of the port where the frame came in. */
#define EPC_OF_PORT_TABLE UINT32_C(0xfffffff9)
#define EPC_OF_PORT_NORMAL UINT32_C(0xfffffffa)
#define EPC_OF_PORT_ALL UINT32_C(0xfffffffc)
#define EPC_OF_PORT_CONTROLLER UINT32_C(0xfffffffd)
#define EPC_OF_PORT_LOCAL UINT32_C(0xfffffffe)

#define EPC_OF_VLAN_PRESENT 0x1000 /* Part of the value of EPC_OF_VLAN_VID. */

/* With the standard's numbers. */
enum epc_of_field_id {
    EPC_OF_IN_PORT,
    EPC_OF_IN_PHY_PORT,
    EPC_OF_METADATA,
    EPC_OF_ETH_DST,
    EPC_OF_ETH_SRC,
    EPC_OF_ETH_TYPE,
    EPC_OF_VLAN_VID,
    EPC_OF_VLAN_PCP,
    EPC_OF_IP_DSCP,
    EPC_OF_IP_ECN,
    EPC_OF_IP_PROTO,
    EPC_OF_IPV4_SRC,
    EPC_OF_IPV4_DST,
    EPC_OF_TCP_SRC,
    EPC_OF_TCP_DST,
    EPC_OF_UDP_SRC,
    EPC_OF_UDP_DST,
    EPC_OF_SCTP_SRC,
    EPC_OF_SCTP_DST,
    EPC_OF_ICMPV4_TYPE,
    EPC_OF_ICMPV4_CODE,
    EPC_OF_ARP_OP,
    EPC_OF_ARP_SPA,
    EPC_OF_ARP_TPA,
    EPC_OF_ARP_SHA,
    EPC_OF_ARP_THA,
    EPC_OF_IPV6_SRC,
    EPC_OF_IPV6_DST,
    EPC_OF_IPV6_FLABEL,
    EPC_OF_ICMPV6_TYPE,
    EPC_OF_ICMPV6_CODE,
    EPC_OF_IPV6_ND_TARGET,
    EPC_OF_IPV6_ND_SLL,
    EPC_OF_IPV6_ND_TLL,
    EPC_OF_MPLS_LABEL,
    EPC_OF_MPLS_TC,
    EPC_OF_MPLS_BOS,
    EPC_OF_PBB_ISID,
    EPC_OF_TUNNEL_ID,
    EPC_OF_IPV6_EXTHDR,
};

/* An IPv6 address is in the last two members, and any other value in the two before. With no mask,
 * all bits count. */
struct epc_of_field {
    enum epc_of_field_id id;
    uint64_t value;
    uint64_t mask;
    const uint8_t *ipv6;
    const uint8_t *ipv6_mask;
};

/* With the standard's numbers. A comment says what 'argument' is. */
enum epc_of_action_type {
    EPC_OF_OUTPUT = 0, /* A port. */
    EPC_OF_COPY_TTL_OUT = 11,
    EPC_OF_COPY_TTL_IN = 12,
    EPC_OF_SET_MPLS_TTL = 15, /* The TTL. */
    EPC_OF_DEC_MPLS_TTL = 16,
    EPC_OF_PUSH_VLAN = 17, /* An ethertype. */
    EPC_OF_POP_VLAN = 18,
    EPC_OF_PUSH_MPLS = 19,  /* An ethertype. */
    EPC_OF_POP_MPLS = 20,   /* The ethertype of what is left. */
    EPC_OF_SET_QUEUE = 21,  /* Its id. */
    EPC_OF_GROUP = 22,      /* Its id. */
    EPC_OF_SET_IP_TTL = 23, /* The TTL. */
    EPC_OF_DEC_IP_TTL = 24,
    EPC_OF_SET_FIELD = 25, /* None; 'field' has no mask. */
};

struct epc_of_action {
    enum epc_of_action_type type;
    uint32_t argument;
    struct epc_of_field field;
};

/* The first four members identify it. With no instructions, it drops. */
struct epc_of_flow {
    uint8_t table;
    uint16_t priority;
    const struct epc_of_field *match; /* In any order. */
    size_t n_match;

    const struct epc_of_action *actions; /* Applied at once. */
    size_t n_actions;
    bool clears_action_set;
    const struct epc_of_action *written_actions; /* Added to the action set. */
    size_t n_written_actions;
    uint64_t metadata;
    uint64_t metadata_mask;
    uint8_t goto_table;

    uint16_t idle_seconds;
    uint16_t hard_seconds;
    uint64_t reserved[4];
};

/* Adds a flow, or replaces the app's own with that identity; another app's gives -EEXIST. */
int epc_of_flow_set(struct epc_app *app, const struct epc_node *node,
                    const struct epc_of_flow *flow, struct epc_error *error);

/* Reads only the identity. Gives -ENOENT if the app has no such flow. */
int epc_of_flow_delete(struct epc_app *app, const struct epc_node *node,
                       const struct epc_of_flow *flow, struct epc_error *error);

/* Deletes each of the app's flows that has all these fields in its match. Returns how many. */
int epc_of_flows_delete(struct epc_app *app, const struct epc_node *node,
                        const struct epc_of_field *fields, size_t n_fields,
                        struct epc_error *error);

enum epc_of_group_type {
    EPC_OF_GROUP_ALL,
    EPC_OF_GROUP_SELECT,
    EPC_OF_GROUP_INDIRECT,
    EPC_OF_GROUP_FAST_FAILOVER,
};

struct epc_of_bucket {
    const struct epc_of_action *actions;
    size_t n_actions;
    uint16_t weight;     /* In a select group, where 0 counts as 1. */
    uint32_t watch_port; /* The bucket is live while this port is. */
    uint64_t reserved[1];
};

struct epc_of_group {
    uint32_t id;
    enum epc_of_group_type type;
    const struct epc_of_bucket *buckets;
    size_t n_buckets;
    uint64_t reserved[2];
};

/* Set a group before whatever uses it. Deleting one deletes the flows that use it. */
int epc_of_group_set(struct epc_app *app, const struct epc_node *node,
                     const struct epc_of_group *group, struct epc_error *error);
int epc_of_group_delete(struct epc_app *app, const struct epc_node *node, uint32_t id,
                        struct epc_error *error);

/* Applies actions to a frame, as if it had come in at 'in_port', which may be 0. Gives -ENOBUFS
 * while the switch is behind with its reading. */
int epc_of_packet_out(struct epc_app *app, const struct epc_node *node, uint32_t in_port,
                      const struct epc_of_action *actions, size_t n_actions, const void *frame,
                      size_t size, struct epc_error *error);

/* What a callback is given is valid until it returns. */
struct epc_of_packet {
    const struct epc_port *port; /* Its role is EPC_PORT_TO_HOST or EPC_PORT_TO_SWITCH. */
    uint8_t table;
    uint64_t metadata;
    const uint8_t *data;
    size_t size;
};

struct epc_of_flow_status {
    struct epc_of_flow flow; /* Its identity and timeouts. */
    bool is_ours;            /* This controller, or an earlier run of it, has set it. */
    uint32_t seconds;        /* Its age. */
    uint64_t packets;
    uint64_t bytes;
};

/* Any of them may be NULL. */
struct epc_of_handlers {
    void (*packet_in)(const struct epc_of_packet *packet, void *context);
    /* One of the app's flows has timed out, or gone with its group, and has left the intent. */
    void (*flow_removed)(const struct epc_node *node, const struct epc_of_flow_status *status,
                         void *context);
    /* The switch has refused one of the app's flows or groups, which has left the intent. */
    void (*refused)(const struct epc_node *node, const char *reason, void *context);
    /* A port is over its rate of packet-ins, which the controller now drops. Called at most once a
     * second for a port, so that the app can have the switch drop them for that long instead. */
    void (*over_rate)(const struct epc_port *port, void *context);
    void *reserved[4];
};

/* Of the flow in table 0 that sends LLDP to the controller. One priority is left above it. */
#define EPC_OF_LLDP_PRIORITY 0xfffe

/* Says that the app needs OpenFlow, so that the controller listens for it. Call it in start(). */
void epc_of_attach(struct epc_app *app, const struct epc_of_handlers *handlers, void *context);

/* For the next three: if the call returns 0, 'done' is called later. Its 'status' is 0, or a
 * negative errno if the switch has refused or gone. */
typedef void epc_of_barrier_fn(const struct epc_node *node, int status, void *context);

/* 'done' is called when the switch has carried out all that came before. */
int epc_of_barrier(struct epc_app *app, const struct epc_node *node, epc_of_barrier_fn *done,
                   void *context);

/* Called for each flow in the switch, and at last with NULL. */
typedef void epc_of_flows_fn(const struct epc_node *node, int status,
                             const struct epc_of_flow_status *flow, void *context);

int epc_of_flows_read(struct epc_app *app, const struct epc_node *node, epc_of_flows_fn *done,
                      void *context);
int epc_of_ports_read(struct epc_app *app, const struct epc_node *node, epc_counters_fn *done,
                      void *context);

/* The controller finds the links between OpenFlow switches itself, with LLDP frames. To have those
 * to an agent's switch found and watched too, pass on each LLDP frame that comes in there. */
void epc_of_probe_heard(struct epc_app *app, const struct epc_port *port, const void *frame,
                        size_t size);

#endif

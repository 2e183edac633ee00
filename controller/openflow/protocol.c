#include "controller/openflow/protocol.h"

/* A mask on a TCP or UDP port goes beyond the standard, but Open vSwitch takes it. */
const struct of_field_type of_field_types[OFP_N_FIELDS] = {
    {"in_port", 32, 4, false},     {"in_phy_port", 32, 4, false},
    {"metadata", 64, 8, true},     {"eth_dst", 48, 6, true},
    {"eth_src", 48, 6, true},      {"eth_type", 16, 2, false},
    {"vlan_vid", 13, 2, true},     {"vlan_pcp", 3, 1, false},
    {"ip_dscp", 6, 1, false},      {"ip_ecn", 2, 1, false},
    {"ip_proto", 8, 1, false},     {"ipv4_src", 32, 4, true},
    {"ipv4_dst", 32, 4, true},     {"tcp_src", 16, 2, true},
    {"tcp_dst", 16, 2, true},      {"udp_src", 16, 2, true},
    {"udp_dst", 16, 2, true},      {"sctp_src", 16, 2, false},
    {"sctp_dst", 16, 2, false},    {"icmpv4_type", 8, 1, false},
    {"icmpv4_code", 8, 1, false},  {"arp_op", 16, 2, false},
    {"arp_spa", 32, 4, true},      {"arp_tpa", 32, 4, true},
    {"arp_sha", 48, 6, true},      {"arp_tha", 48, 6, true},
    {"ipv6_src", 128, 16, true},   {"ipv6_dst", 128, 16, true},
    {"ipv6_flabel", 20, 4, true},  {"icmpv6_type", 8, 1, false},
    {"icmpv6_code", 8, 1, false},  {"ipv6_nd_target", 128, 16, false},
    {"ipv6_nd_sll", 48, 6, false}, {"ipv6_nd_tll", 48, 6, false},
    {"mpls_label", 20, 4, false},  {"mpls_tc", 3, 1, false},
    {"mpls_bos", 1, 1, false},     {"pbb_isid", 24, 3, true},
    {"tunnel_id", 64, 8, true},    {"ipv6_exthdr", 9, 2, true},
};

const char *of_type_name(unsigned type)
{
    static const char *const names[OFP_N_TYPES] = {
        [OFPT_HELLO] = "hello",
        [OFPT_ERROR] = "error",
        [OFPT_ECHO_REQUEST] = "echo_request",
        [OFPT_ECHO_REPLY] = "echo_reply",
        [OFPT_FEATURES_REQUEST] = "features_request",
        [OFPT_FEATURES_REPLY] = "features_reply",
        [OFPT_SET_CONFIG] = "set_config",
        [OFPT_PACKET_IN] = "packet_in",
        [OFPT_FLOW_REMOVED] = "flow_removed",
        [OFPT_PORT_STATUS] = "port_status",
        [OFPT_PACKET_OUT] = "packet_out",
        [OFPT_FLOW_MOD] = "flow_mod",
        [OFPT_GROUP_MOD] = "group_mod",
        [OFPT_MULTIPART_REQUEST] = "multipart_request",
        [OFPT_MULTIPART_REPLY] = "multipart_reply",
        [OFPT_BARRIER_REQUEST] = "barrier_request",
        [OFPT_BARRIER_REPLY] = "barrier_reply",
    };

    return type < OFP_N_TYPES ? names[type] : NULL;
}

const char *of_version_name(unsigned version)
{
    static const char *const names[] = {"1.0", "1.1", "1.2", "1.3", "1.4", "1.5", "1.6"};

    return version && version <= ARRAY_SIZE(names) ? names[version - 1] : "of an unknown version";
}

/* By type, and then by code. */
static const struct {
    const char *subject;
    const char *causes[16];
} errors[] = {
    {"the hello failed", {"no version in common", "not permitted"}},
    {"bad request",
     {"unsupported version", "unsupported message type", "unsupported multipart type",
      "unsupported experimenter", "unsupported experimenter type", "not permitted", "wrong length",
      "the buffer has been used", "no such buffer", "no such table", "this controller is a slave",
      "invalid port", "invalid frame", "too many parts"}},
    {"bad action",
     {"unknown type", "wrong length", "unknown experimenter", "unknown experimenter type",
      "invalid output port", "invalid argument", "not permitted", "too many actions",
      "invalid queue", "no such group", "it does not suit the match", "unsupported order",
      "unsupported tag", "the field cannot be set", "wrong length of the field",
      "invalid value for the field"}},
    {"bad instruction",
     {"unknown type", "unsupported type", "invalid table", "unsupported metadata",
      "unsupported metadata mask", "unknown experimenter", "unknown experimenter type",
      "wrong length", "not permitted"}},
    {"bad match",
     {"unsupported type", "wrong length", "unsupported tag", "unsupported Ethernet address mask",
      "unsupported IP address mask", "unsupported combination of fields", "unsupported field",
      "unsupported value", "unsupported mask",
      "a field lacks its prerequisite, such as eth_type or ip_proto", "a field is repeated",
      "not permitted"}},
    {"the flow-mod failed",
     {"no reason given", "the table is full", "no such table", "it overlaps another flow",
      "not permitted", "unsupported timeout", "unknown command", "unsupported flags"}},
    {"the group-mod failed",
     {"the group exists", "invalid group", "unequal weights are unsupported",
      "the group table is full", "too many buckets", "groups cannot be chained",
      "unsupported watch port or group", "it would make a loop", "no such group",
      "another group uses it", "unsupported type", "unknown command", "invalid bucket",
      "invalid watch port or group", "not permitted"}},
    {"the port-mod failed",
     {"no such port", "wrong hardware address", "invalid configuration", "invalid features",
      "not permitted"}},
    {"the table-mod failed", {"no such table", "invalid configuration", "not permitted"}},
    {"the queue operation failed", {"no such port", "no such queue", "not permitted"}},
    {"the configuration failed", {"invalid flags", "invalid length", "not permitted"}},
    {"the role request failed", {"stale generation", "unsupported", "invalid role"}},
    {"the meter-mod failed",
     {"no reason given", "the meter exists", "invalid meter", "no such meter", "unknown command",
      "unsupported flags", "unsupported rate", "unsupported burst", "unsupported band",
      "unsupported value in a band", "the meter table is full", "too many bands"}},
    {"the table features request failed",
     {"no such table", "invalid metadata mask", "unknown property", "wrong length",
      "unsupported value", "not permitted"}},
};

void of_explain_error(unsigned type, unsigned code, struct epc_error *words)
{
    if (type >= ARRAY_SIZE(errors))
        epc_fail(words, 0, "an error of the vendor's own (type %u, code %u)", type, code);
    else if (code >= ARRAY_SIZE(errors->causes) || !errors[type].causes[code])
        epc_fail(words, 0, "%s: code %u", errors[type].subject, code);
    else
        epc_fail(words, 0, "%s: %s", errors[type].subject, errors[type].causes[code]);
}

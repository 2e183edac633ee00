/* Reads the messages that a switch sends. No I/O and no allocation: what comes out points into the
 * message. */
#ifndef CONTROLLER_OPENFLOW_DECODE_H
#define CONTROLLER_OPENFLOW_DECODE_H

#include "controller/openflow/protocol.h"

#define OFP_PORT_NAME_SIZE 16
#define OFP_DESCRIPTION_SIZE 256

struct of_port {
    uint32_t number;
    uint64_t mac;
    char name[OFP_PORT_NAME_SIZE + 1];
    bool up;
};

struct of_flow_report {
    uint64_t cookie;
    struct epc_of_flow_status status; /* Its match is 'fields', so this must not be copied. */
    struct epc_of_field fields[OFP_N_FIELDS];
};

struct of_packet_in {
    uint32_t in_port;
    uint8_t table;
    uint64_t metadata;
    bool is_whole;
    struct of_bytes frame;
};

struct of_error {
    uint16_t type;
    uint16_t code;
    /* Of the refused message, as far as the switch has quoted it; otherwise OFPT_HELLO. */
    uint8_t refused_type;
    bool was_delete;
    uint64_t subject; /* A flow-mod's cookie, or a group-mod's id. */
};

struct of_message {
    uint8_t version;
    uint8_t type;
    uint32_t xid;
    union {
        uint32_t versions; /* Of a hello: a bit for each that the peer may speak. */
        struct of_error error;
        struct of_bytes echo;
        struct {
            uint64_t dpid;
            bool is_auxiliary;
        } features;
        struct of_packet_in packet_in;
        struct {
            struct of_flow_report report;
            bool was_deleted; /* By a flow-mod. */
        } removed;
        struct {
            struct of_port port;
            bool is_gone;
        } port_status;
        struct {
            uint16_t type;
            bool more;
            struct wire_reader items;
        } multipart;
    };
};

/* The size of the message that starts with these OFP_HEADER_SIZE bytes. */
size_t of_message_size(const uint8_t *header);

/* Of a type that the controller does not use, only the header is read. */
int of_decode(struct of_bytes bytes, struct of_message *message, struct epc_error *error);

/* Each takes the next item of a multipart reply. It gives false at the end, and for a malformed
 * item, after which 'overrun' is set. */
bool of_next_description(struct wire_reader *items, char datapath[OFP_DESCRIPTION_SIZE + 1]);
bool of_next_port(struct wire_reader *items, struct of_port *port);
bool of_next_flow(struct wire_reader *items, struct of_flow_report *report);
bool of_next_port_counters(struct wire_reader *items, struct epc_port_counters *counters);

/* 'group' is in the form that of_encode_group() writes. */
bool of_next_group(struct wire_reader *items, uint32_t *id, struct of_bytes *group);

#endif

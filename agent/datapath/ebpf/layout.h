/* The memory that the generated program and the agent share, apart from the tables. */
#ifndef AGENT_DATAPATH_EBPF_LAYOUT_H
#define AGENT_DATAPATH_EBPF_LAYOUT_H

#include <linux/if_ether.h>

#include "agent/datapath/datapath.h"

/* Bytes that the inserts on one path through a program may add up to. */
#define EBPF_MAX_INSERTED 2048

/* Removed bytes stay in front of the frame as slack, until it leaves. */
#define EBPF_MAX_SLACK (PROGRAM_PARSE_DEPTH + EBPF_MAX_INSERTED + 32)

/* A filter tells the program its port as the class id. This one stands for the tap. */
#define EBPF_TAP_CLASS (EPC_MAX_PORTS + 1)

/* Stands in front of a frame on the tap, where the kernel takes it for an Ethernet header. An
 * injected frame follows at once. A punted one follows a key and 'slack' unused bytes. */
struct shim {
    uint8_t in_port;
    uint8_t punt_kind;
    uint16_t slack;
    uint32_t store_id;
    uint32_t unused;
    uint16_t ethertype;
    uint16_t padding;
};

#define SHIM_ETHERTYPE ETH_P_LOOPBACK

struct punt_header {
    struct shim shim;
    uint8_t key[PROGRAM_MAX_KEY];
};

/* All zeros if there is no such port. */
struct kernel_port {
    uint32_t ifindex;
    uint32_t max_frame;
    uint32_t number;
    uint8_t role;
    uint8_t floods;
    uint8_t up;
    uint8_t padding;
};

/* What the agent writes and the program reads. */
struct node_memory {
    struct kernel_port ports[EPC_MAX_PORTS + 1];
    uint8_t zeros[PROGRAM_MAX_GROWTH];
    uint16_t tags[EBPF_MAX_SLACK / 2]; /* The 802.1Q ethertype, over and over. */
};

/* 'start' counts from the first byte of slack. */
struct kernel_header {
    uint16_t start;
    uint16_t length;
};

#define HEADER_ABSENT 0xffff
#define HEADER_MAX_START 8191

/* What an entry or a miss runs. Only as many parameters are there as the table's actions take. */
struct kernel_choice {
    uint32_t action;
    uint8_t parameters[PROGRAM_MAX_PARAMETERS];
};

#define OUTPUT_NONE UINT8_MAX

/* One for each CPU: the state of the frame in hand, and counters.
 *
 * This state is in a map and not on the stack because the verifier remembers nothing about a map's
 * contents. All paths that meet therefore look alike to it, and its work grows with the length of
 * the program and not with the number of paths. */
struct cpu_memory {
    struct punt_header punt; /* The frame's port, slack and latest key are always kept here. */
    uint32_t size;           /* Without the slack. */
    uint32_t max_size;
    uint32_t parse_end;
    uint32_t edit_at;
    uint32_t size_on_link; /* As it counts against an MTU. */
    uint8_t has_dummy_tag;
    uint8_t truncated;
    uint8_t row;
    uint8_t output_kind; /* A Pb__OutputKind or OUTPUT_NONE. */
    uint64_t output_port;
    uint64_t pending[PROGRAM_MAX_STACK]; /* Left operands. */
    struct kernel_header headers[PROGRAM_MAX_SLOTS];
    uint8_t metadata[PROGRAM_MAX_METADATA];
    uint8_t other_key[sizeof(uint64_t) + PROGRAM_MAX_KEY]; /* A spread, or a masked key. */
    uint8_t buffer[PROGRAM_PARSE_DEPTH + PROGRAM_MAX_GROWTH];
    struct kernel_choice miss;

    uint64_t drops[PROGRAM_MAX_DROP_REASONS];
    struct port_counters ports[]; /* As many as the node has. */
};

#endif

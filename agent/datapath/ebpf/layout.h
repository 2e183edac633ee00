/* The memory that the generated program and the agent share, apart from the tables. */
#ifndef AGENT_DATAPATH_EBPF_LAYOUT_H
#define AGENT_DATAPATH_EBPF_LAYOUT_H

#include <linux/if_ether.h>

#include "agent/datapath/datapath.h"

/* Bytes that the inserts on one path through a program may add up to. */
#define EBPF_MAX_INSERTED 2048

/* Likewise for removals. Removed bytes stay in front of the frame as slack, until it leaves. */
#define EBPF_MAX_REMOVED 4096
#define EBPF_MAX_SLACK (EBPF_MAX_REMOVED + 32)

#define EBPF_MAX_WAITING_COPIES 1024 /* About as many as the kernel's backlog holds. */
#define EBPF_DROP_COUNTERS (2 * PROGRAM_MAX_DROP_REASONS) /* For two programs at once. */
#define EBPF_NO_PORT (EPC_MAX_PORTS + 1)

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
    uint8_t skips_to_peer;
};

struct register_in_use {
    uint32_t digest; /* Of its declaration. */
    uint32_t map_id;
};

/* What an agent leaves for the next one. No program reads it. */
struct legacy {
    uint64_t node_id;
    struct register_in_use registers[PROGRAM_MAX_REGISTERS];
    uint64_t keepsakes[EPC_MAX_PORTS + 1][DATAPATH_KEEPSAKE_SIZE / sizeof(uint64_t)];
};

/* What the agent writes and the program reads, but for 'copy_id'. An agent adopts the map of one
 * before it by name and size, so a new layout needs a new name. */
#define NODE_MEMORY_NAME "epc_node"
struct node_memory {
    struct kernel_port ports[EPC_MAX_PORTS + 1];
    uint64_t copy_id;
    uint32_t crc_of_byte[256];
    uint8_t zeros[PROGRAM_MAX_GROWTH];
    struct legacy legacy;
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

/* All that a copy of a frame takes along. Only as many headers are saved as the program has. */
struct kernel_frame {
    struct punt_header punt; /* The frame's port, slack and latest key are always kept here. */
    uint64_t time;
    uint32_t size; /* Without the slack. */
    uint32_t max_size;
    uint32_t mark;  /* The kernel's, while a copy uses that for its id. */
    uint32_t entry; /* Of a Goto. */
    uint32_t start; /* Where a copy starts: a table's index times N_ENTRANCES, plus an entrance. */
    uint8_t has_dummy_tag;
    uint8_t truncated;
    uint8_t is_copy;
    uint8_t copies_left;
    uint8_t metadata[PROGRAM_MAX_METADATA];
    struct kernel_choice choice;                         /* Of a miss, or of a group's copy. */
    struct kernel_header headers[PROGRAM_MAX_SLOTS + 2]; /* Filled in words of 8 bytes. */
};

/* Where the search of a masked table stands. It names the nodes of a store by their indexes. */
struct search {
    uint32_t next_mask;
    uint32_t mask;
    uint32_t next;
    uint32_t tried;
    uint32_t best;
    uint64_t best_rank; /* Its priority plus one, or 0. */
    uint64_t ranged_values[PROGRAM_MAX_KEY / 2];
};

/* One for each CPU: the state of the frame in hand, and counters.
 *
 * This state is in a map and not on the stack because the verifier remembers nothing about a map's
 * contents. All paths that meet therefore look alike to it, and its work grows with the length of
 * the program and not with the number of paths. */
struct cpu_memory {
    struct kernel_frame frame;
    uint32_t parse_end;
    uint32_t current; /* Where the header that is being parsed starts. */
    uint32_t edit_at;
    uint32_t size_on_link; /* As it counts against an MTU. */
    uint16_t node;         /* At which a parser that loops goes on. */
    uint8_t picked;        /* A slot or a choice, on its way past the verifier. */
    uint8_t output_kind;   /* A Pb__OutputKind or OUTPUT_NONE. */
    uint8_t has_flooded;
    uint64_t output_port;
    uint64_t held[2];                    /* For an instruction, across expressions and loops. */
    uint64_t pending[PROGRAM_MAX_STACK]; /* Left operands. */
    uint8_t other_key[sizeof(uint64_t) + PROGRAM_MAX_KEY]; /* A spread, or a key for a store. */
    uint8_t field[16];                                     /* One that is not contiguous. */
    struct search search;
    uint8_t buffer[PROGRAM_MAX_KEY + PROGRAM_MAX_SPAN + sizeof(uint64_t)];

    uint64_t cpu; /* Its number. */
    uint64_t made;
    uint64_t drops[EBPF_DROP_COUNTERS];
    struct port_counters ports[]; /* As many as the node has. */
};

#endif

/* The two forms of a vector address, which docs/scof.md lays out. Both list the egress port of each
 * switch as its index less one, in as many bits as that switch needs. */
#ifndef APPS_SCOF_VECTOR_H
#define APPS_SCOF_VECTOR_H

#include <epc/graph.h>

/* One switch of a path. It holds no pointer, since it may outlast the switch. */
struct scof_hop {
    uint64_t dpid;
    uint32_t in_port; /* By number, as is the next. */
    uint32_t out_port;
    uint8_t in_index;
    uint8_t out_index;
    uint8_t width; /* Of its ports in a vector address. */
    bool is_openflow;
};

unsigned vector_width(unsigned n_ports);

/* In the Ethernet addresses, as core.yaml reads them. A lane is one of a route's paths. */

#define VECTOR_HEAD UINT64_C(0x560000000000) /* In both: locally administered, and unicast. */
#define VECTOR_HEAD_MASK UINT64_C(0xff0000000000)
#define VECTOR_ID_BITS 28
#define VECTOR_ANY_LANE UINT64_C(0xfffffffff0ff) /* A mask for the destination. */
#define VECTOR_PORT_BITS 47

struct vector_address {
    uint64_t destination;
    uint64_t source;
};

/* The bits that the vector switches at the start of 'hops' take, up to the first OpenFlow one. */
unsigned vector_count_bits(const struct scof_hop *hops, size_t n_hops);

/* The address across those switches, which must fit. With none, it is what they leave of it. */
struct vector_address vector_address(uint32_t id, unsigned lane, const struct scof_hop *hops,
                                     size_t n_hops);

/* Gives false if it has no Head. */
bool vector_read(struct vector_address address, uint32_t *id, unsigned *lane);

/* In front of the packet, as prefix.yaml and the circuit read it. */

#define VECTOR_PREFIX_HEAD 2 /* Bytes, as is the next. */
#define VECTOR_MAX_PREFIX (VECTOR_PREFIX_HEAD + EPC_MAX_HOPS)

/* Returns its size. */
size_t vector_prefix(const struct scof_hop *hops, size_t n_hops, uint8_t prefix[VECTOR_MAX_PREFIX]);

#endif

/* Entries as linked lists in memory that the agent and the program share, so that a change takes
 * no system call and a search no helper. Three kinds of store differ only in an entry's bucket.
 *
 * One store to a link makes each change visible. A node that has been unlinked stays as it is, its
 * own link too, until no frame can be looking at it. The nodes of a bucket are in the order in
 * which they win; the masks of a masked table are a list of their own, the greatest first. */
#ifndef AGENT_DATAPATH_EBPF_CHAINS_H
#define AGENT_DATAPATH_EBPF_CHAINS_H

#include "agent/datapath/ebpf/store.h"

/* Nodes are named by their index, from 1. An entry's struct kernel_entry follows its key. */
struct chain_node {
    uint32_t next; /* 0 at the end. */
    union {
        uint32_t mask;      /* Of an entry: that mask's node, or 0. */
        uint32_t n_entries; /* Of a mask. */
    };
    uint8_t key[]; /* Or the mask's bytes for a frame's key. Padded with zeros to words of 8. */
};

/* The nodes follow the buckets. */
struct chain_memory {
    uint32_t masks;
    uint32_t padding;
    uint32_t buckets[];
};

struct index_list {
    uint32_t *indexes;
    size_t count;
};

struct chains {
    struct store store;
    struct shared_memory memory;
    size_t n_buckets;
    uint64_t seed;
    size_t nodes;       /* Where the one with index 0 would be. */
    size_t node_size;   /* A multiple of 8. */
    size_t value;       /* Where a node's struct kernel_entry is. */
    uint32_t n_nodes;   /* More than the capacity, so that some can rest. */
    uint32_t n_touched; /* The rest have never been used. */
    uint32_t n_linked;
    struct index_list resting;
    struct index_list rested;
};

static inline struct chains *chains_of(const struct store *store)
{
    return CONTAINER_OF(store, struct chains, store);
}

/* In a masked table the bucket is the low bits of a hash_mix() of each word of the masked key. It
 * starts from the seed plus the index of the mask's node, and ends with a word of zeros. */
static inline size_t chains_key_words(const struct chains *chains)
{
    return DIV_ROUND_UP(chains->store.table->frame_key_size, sizeof(uint64_t));
}

/* As in a struct store_class. */
int chains_init(struct store *store, const struct store *previous, struct epc_error *error);
void chains_destroy(struct store *store);
int chains_put(struct store *store, const struct table_entry *entry, struct epc_error *error);
int chains_remove(struct store *store, const struct table_entry *entry, struct epc_error *error);
struct hit_counters chains_count(const struct store *store, const struct table_entry *entry);

#endif

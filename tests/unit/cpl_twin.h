/* The plain twin of CPL, a trie of one bit a node, and the means to compare the two. */
#ifndef TESTS_UNIT_CPL_TWIN_H
#define TESTS_UNIT_CPL_TWIN_H

#include "lab/measure/lpm/tables.h"

struct plain_trie {
    struct plain_trie *child[2];
    uint32_t value;
};

/* Returns the value that the prefix had. */
uint32_t plain_set(struct plain_trie *root, const struct cpl_prefix *prefix, uint32_t value);
uint32_t plain_lookup(const struct plain_trie *root, const uint32_t *key, unsigned key_bits);
void plain_clear(struct plain_trie *root);

/* Keys, end to end, and the plain trie's answers. */
struct probes {
    unsigned key_bits;
    size_t count;
    uint32_t *keys;
    uint32_t *expected;
};

/* For each route: its first and last keys, their outer neighbours and one within. */
struct probes probes_around(const struct plain_trie *root, const struct route_list *list,
                            uint64_t *seed);
void probes_free(struct probes *probes);

/* Looks the keys up singly, and in batches of many sizes. */
void assert_answers(const struct cpl *cpl, const struct probes *probes);

#endif

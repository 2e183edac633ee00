#include "tests/unit/cpl_twin.h"

#include <stdlib.h>

#include "tests/unit/unit.h"

enum {
    PROBES_PER_ROUTE = 5,
    LARGEST_BATCH = 200
};

static uint32_t bit_mask(unsigned position)
{
    return UINT32_C(0x80000000) >> position % 32;
}

static bool bit(const uint32_t *key, unsigned position)
{
    return key[position / 32] & bit_mask(position);
}

uint32_t plain_set(struct plain_trie *root, const struct cpl_prefix *prefix, uint32_t value)
{
    struct plain_trie *node = root;

    for (unsigned i = 0; i < prefix->length; i++) {
        struct plain_trie **child = &node->child[bit(prefix->key, i)];

        if (!*child)
            *child = xcalloc(1, sizeof **child);
        node = *child;
    }

    uint32_t old = node->value;
    node->value = value;
    return old;
}

uint32_t plain_lookup(const struct plain_trie *root, const uint32_t *key, unsigned key_bits)
{
    uint32_t best = CPL_MISS;

    for (unsigned i = 0; root; i++) {
        best = root->value ? root->value : best;
        root = i < key_bits ? root->child[bit(key, i)] : NULL;
    }
    return best;
}

void plain_clear(struct plain_trie *root)
{
    for (unsigned side = 0; side < 2; side++) {
        if (root->child[side])
            plain_clear(root->child[side]);
        free(root->child[side]);
    }
    *root = (struct plain_trie){0};
}

/* Adds 1 or -1, wrapping around. */
static void add_one(uint32_t *key, unsigned words, int sign)
{
    while (words-- && (key[words] += (uint32_t)sign) == (sign > 0 ? 0 : UINT32_MAX))
        continue;
}

struct probes probes_around(const struct plain_trie *root, const struct route_list *list,
                            uint64_t *seed)
{
    unsigned words = CPL_WORDS(list->key_bits);
    struct probes probes = {list->key_bits, list->count * PROBES_PER_ROUTE, NULL, NULL};

    probes.keys = xcalloc(probes.count * words, sizeof *probes.keys);
    probes.expected = xcalloc(probes.count, sizeof *probes.expected);
    for (size_t i = 0; i < probes.count; i++) {
        const struct cpl_prefix *prefix = &list->routes[i / PROBES_PER_ROUTE].prefix;
        uint32_t *key = &probes.keys[i * words];
        enum {
            FIRST,
            BEFORE,
            LAST,
            AFTER,
            WITHIN
        } place = i % PROBES_PER_ROUTE;

        memcpy(key, prefix->key, words * sizeof *key);
        for (unsigned j = prefix->length; (place == LAST || place == AFTER) && j < 32 * words; j++)
            key[j / 32] |= bit_mask(j);
        if (place == BEFORE || place == AFTER)
            add_one(key, words, place == AFTER ? 1 : -1);
        if (place == WITHIN)
            random_key_in(prefix, list->key_bits, seed, key);
        probes.expected[i] = plain_lookup(root, key, list->key_bits);
    }
    return probes;
}

void probes_free(struct probes *probes)
{
    free(probes->keys);
    free(probes->expected);
}

void assert_answers(const struct cpl *cpl, const struct probes *probes)
{
    unsigned words = CPL_WORDS(probes->key_bits);
    uint32_t values[LARGEST_BATCH + 1];
    uint64_t seed = probes->count;

    for (size_t done = 0, count; done < probes->count; done += count) {
        const uint32_t *keys = &probes->keys[done * words];

        count = seeded_below(&seed, LARGEST_BATCH + 1);
        count = MIN(count, probes->count - done);
        values[count] = UINT32_MAX;
        cpl_lookup_batch(cpl, keys, count, values);
        assert_int_equal(values[count], UINT32_MAX);
        for (size_t i = 0; i < count; i++) {
            uint32_t expected = probes->expected[done + i];
            uint32_t single = cpl_lookup(cpl, &keys[i * words]);

            if (values[i] != expected || single != expected)
                fail_msg("key %08x of %u bits, fir_len %u, %s: %u in a batch and %u alone, not %u",
                         keys[i * words], probes->key_bits, cpl_stats(cpl).fir_len,
                         cpl_path_name(cpl_stats(cpl).path), values[i], single, expected);
        }
    }
}

/* CPL: longest-prefix match on keys of up to 128 bits. docs/cpl.md explains the structure.
 *
 * A key is CPL_WORDS(key_bits) words in host order, the most significant first, and its bits begin
 * at the top of the first word. So an IPv4 key is ntohl(address). A lookup ignores the bits past
 * the key's end. A value is 1 to CPL_MAX_VALUE; the smaller the values, the smaller the table.
 *
 * One thread at a time, the writer, may call anything. If the table is 'shared', any number of
 * others may meanwhile call cpl_lookup() and cpl_lookup_batch(), which take no lock and never wait.
 * Each key then gets its answer from before an update or from after it. */
#ifndef PIPELINE_TABLE_CPL_CPL_H
#define PIPELINE_TABLE_CPL_CPL_H

#include "lib/util.h"

#define CPL_WORDS(key_bits) DIV_ROUND_UP(key_bits, 32)

enum {
    CPL_MAX_KEY_BITS = 128,
    CPL_MAX_WORDS = CPL_WORDS(CPL_MAX_KEY_BITS),
    CPL_MAX_FIR_LEN = 24,
    CPL_MAX_ROUTES = 1 << 26,
    CPL_MAX_VALUE = (1 << 27) - 1,
    CPL_MAX_PLAIN_VALUE = 0xfffe,
    CPL_MAX_PLAIN_STRIDE = 24,
    CPL_MISS = 0,
};

/* The instructions that cpl_lookup_batch() uses. */
enum cpl_path {
    CPL_PATH_BEST,
    CPL_PATH_PORTABLE,
    CPL_PATH_AVX2,
    CPL_PATH_AVX512,
    CPL_N_PATHS
};

struct cpl_config {
    unsigned key_bits;
    unsigned fir_len; /* The bits that index the first level; 0 to suit the routes and the cache. */
    size_t max_bytes; /* The table is full when its lookup_bytes would pass this; 0 for no limit. */
    enum cpl_path path;
    bool plain;  /* The paper's form: two levels, the second of 16-bit cells. Up to 32 key bits. */
    bool shared; /* Memory that a reader may hold is kept until cpl_reclaim(). */
};

struct cpl_prefix {
    uint32_t key[CPL_MAX_WORDS]; /* Zero past 'length'. */
    unsigned length;
};

struct cpl_route {
    struct cpl_prefix prefix;
    uint32_t value;
};

struct cpl_stats {
    size_t routes;
    size_t lookup_bytes; /* What lookups read, with the gaps that updates have left. */
    size_t route_bytes;  /* What only the writer reads. */
    size_t retired;      /* Pieces of memory that wait for cpl_reclaim(). */
    unsigned fir_len;
    unsigned cell_bytes;
    enum cpl_path path;
};

struct cpl;

bool cpl_path_available(enum cpl_path path);
const char *cpl_path_name(enum cpl_path path);

int cpl_create(const struct cpl_config *config, struct cpl **cpl, struct epc_error *error);
void cpl_destroy(struct cpl *cpl);

/* Adds a route, or gives a prefix a new value. Fails with -EINVAL, or -ENOSPC if the table is full,
 * and has then changed nothing. */
int cpl_insert(struct cpl *cpl, const struct cpl_route *route, struct epc_error *error);

/* The same for many routes, all or none, which readers see at one instant. It builds the table
 * anew, so it pays when 'count' is more than about a tenth of the routes already there. */
int cpl_load(struct cpl *cpl, const struct cpl_route *routes, size_t count,
             struct epc_error *error);

/* Returns the value that 'prefix' had, or CPL_MISS. It works on a full table too. */
uint32_t cpl_delete(struct cpl *cpl, const struct cpl_prefix *prefix);

/* The value of exactly this prefix, or CPL_MISS. */
uint32_t cpl_find(const struct cpl *cpl, const struct cpl_prefix *prefix);

/* The value of the longest prefix that matches, or CPL_MISS. */
uint32_t cpl_lookup(const struct cpl *cpl, const uint32_t *key);

/* The fewest leading bits of 'key' that decide its lookup: no longer route shares them. */
unsigned cpl_deciding_bits(const struct cpl *cpl, const uint32_t *key);

/* As cpl_lookup(), for 'count' keys that lie end to end. 'values' must not overlap them. */
void cpl_lookup_batch(const struct cpl *cpl, const uint32_t *keys, size_t count, uint32_t *values);

/* For a shared table. The writer notes cpl_epoch(), and passes it to cpl_reclaim() once every
 * lookup that was then under way has returned. It may go on updating in between. */
uint64_t cpl_epoch(const struct cpl *cpl);
void cpl_reclaim(struct cpl *cpl, uint64_t epoch);

struct cpl_stats cpl_stats(const struct cpl *cpl);

#endif

/* Records that outlast the controller: a sorted map from text to bytes, which changes in whole
 * steps. docs/state.md has the formats. */
#ifndef CONTROLLER_STORE_STORE_H
#define CONTROLLER_STORE_STORE_H

#include <stdio.h>

#include "lib/util.h"

#define STORE_FORMAT 1

/* Steps, in the order in which they apply. Empty when zeroed. */
struct store_change {
    FILE *stream;
    char *bytes;
    size_t size;
};

void store_change_put(struct store_change *change, const char *key, const void *value, size_t size);
void store_change_remove(struct store_change *change, const char *prefix);
void store_change_clear(struct store_change *change);

struct store_step {
    bool is_put;
    const char *key; /* Or the prefix of all keys to remove. */
    const char *value;
    size_t size;
};

/* Takes the first step off '*bytes'. Returns false if no whole one is there. */
bool store_step_take(const char **bytes, const char *end, struct store_step *step);

/* A zero follows the value. Failing ends the reading. */
typedef int store_visit_fn(void *context, const char *key, const char *value, size_t size,
                           struct epc_error *error);

struct store {
    const struct store_class *class;
    uint64_t election; /* By which this controller leads, or 0 if the store is its alone. */
};

enum store_standing {
    STORE_LEADS,
    STORE_IN_DOUBT, /* It takes no changes, and another controller may lead by now. */
    STORE_DEPOSED,
};

struct store_class {
    int (*commit)(struct store *store, const char *steps, size_t size, struct epc_error *error);
    int (*read)(struct store *store, const char *prefix, store_visit_fn *visit, void *context,
                struct epc_error *error);
    enum store_standing (*standing)(struct store *store); /* NULL if it always leads. */
    void (*close)(struct store *store);
};

/* With a NULL directory, the records are only in memory. */
int store_open_sqlite(const char *directory, struct store **store, struct epc_error *error);

/* Waits until this controller is the leader. 'urls' has commas between them. */
int store_open_etcd(const char *urls, const char *cluster, struct store **store,
                    struct epc_error *error);

/* Returns when the change would survive a crash. Clears it in any case. */
int store_commit(struct store *store, struct store_change *change, struct epc_error *error);

/* In the order of the keys. */
static inline int store_read(struct store *store, const char *prefix, store_visit_fn *visit,
                             void *context, struct epc_error *error)
{
    return store->class->read(store, prefix, visit, context, error);
}

#endif

/* Leadership as an etcd key that lives by a lease. The revision that made the key is the number of
 * the election, which therefore only grows. */
#ifndef CONTROLLER_STORE_ELECTION_H
#define CONTROLLER_STORE_ELECTION_H

#include <pthread.h>
#include <stdatomic.h>

#include "controller/store/etcd_client.h"
#include "controller/store/store.h"

#define ELECTION_LEASE_SECONDS 2 /* The least that etcd grants with its own defaults. */

/* A zeroed one may be resigned. */
struct election {
    char *key;
    uint64_t number;
    uint64_t lease;

    /* A thread renews the lease, so that a long change does not cost it. */
    struct etcd_client *client;
    pthread_t thread;
    _Atomic uint64_t renewed_ms;
    atomic_bool is_over;
};

/* Waits for as long as another leads, or etcd does not answer. */
int election_win(struct election *election, const char *urls, const char *key,
                 struct epc_error *error);
void election_resign(struct election *election);

enum store_standing election_standing(const struct election *election);

/* A request for kv/txn that does 'operations', which it takes over, only while this one leads. */
json_t *election_fence(const struct election *election, json_t *operations);

#endif

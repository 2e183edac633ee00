/* Learns, moves and ages plain hosts. This is what stands behind <epc/host.h>. */
#ifndef CONTROLLER_HOSTS_H
#define CONTROLLER_HOSTS_H

#include <epc/host.h>

#include "lib/util.h"

struct controller;
struct node;

struct hosts {
    uint64_t age_seconds; /* Unheard, after which a host is forgotten. */
    uint64_t per_port;
    struct event *clock;
    uint64_t seconds; /* That the clock has counted. */
    uint64_t next_warning;
    uint64_t n_moves;
    uint64_t n_refused;
};

/* Reads the settings `hosts.*`. Destroy it also after a failure. */
int hosts_init(struct controller *controller, struct epc_error *error);
void hosts_destroy(struct hosts *hosts);

/* Gives the plain hosts the names that the options now have for them. */
void hosts_rename(struct controller *controller);

/* Takes the addresses of a host with an agent from any plain hosts that have them. IPv6 ones only
 * if it has just joined: a later one is still tentative, and its owner must be free to object. */
void hosts_give_way(struct node *agent, bool has_joined);

#endif

/* What tiers.c, which follows the program, shares with misses.c, which serves the frames. */
#ifndef AGENT_TIERS_STATE_H
#define AGENT_TIERS_STATE_H

#include "agent/tiers/cache.h"
#include "agent/tiers/client.h"
#include "agent/tiers/runner.h"
#include "agent/tiers/tiers.h"
#include "lib/histogram.h"
#include "lib/loop.h"

struct tiered_table {
    struct cache *cache;
    char name[PROGRAM_MAX_NAME + 1];
    size_t n_recent_frames;
    uint64_t n_dropped;
    uint64_t n_answers[2]; /* By whether they were written. */
    struct histogram latencies;
};

/* What exists only while a table has tiers. */
struct service {
    struct tiered_table *tables[PROGRAM_MAX_TABLES];
    size_t n_tables;
    struct client *client;
    struct runner runner;
    struct questions questions;
};

struct tiers {
    struct tiers_config config;
    size_t controller;
    char *address;
    char *provider;
    uint64_t rules_version;
    struct service *service;
    struct missed_frames arrivals;
    size_t n_waiting_bytes; /* Of those, and of the questions' frames. */
    struct event *turn;
    struct event *review;
};

static inline struct tiered_table *table_at(const struct tiers *tiers, uint32_t index)
{
    return tiers->service && index < tiers->service->n_tables ? tiers->service->tables[index]
                                                              : NULL;
}

static inline Pb__Transport transport_of(const struct tiered_table *table)
{
    return table->cache->fast->model->tiers->transport;
}

void misses_ask(struct tiers *tiers, struct question *question);
void misses_on_answer(void *context, const Pb__Answer *answer, bool was_written);
void misses_send_hits(struct tiers *tiers, struct cache *cache);
void misses_on_turn(evutil_socket_t fd, short what, void *context);
void misses_on_review(evutil_socket_t fd, short what, void *context);
/* Their frames go back to the front of the queue. */
void misses_withdraw_questions(struct tiers *tiers);
void misses_drop_arrivals(struct tiers *tiers);

#endif

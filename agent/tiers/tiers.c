#include "agent/tiers/tiers.h"

#include <stdlib.h>

#include "agent/tiers/cache.h"
#include "agent/tiers/client.h"
#include "agent/tiers/runner.h"
#include "lib/histogram.h"
#include "lib/log.h"
#include "lib/loop.h"
#include "pipeline/tiers/carry.h"
#include "pipeline/tiers/fast.h"

#define REVIEW_MS 10         /* How soon a question that could not be answered is asked again. */
#define HITS_PER_MESSAGE 512 /* And how many may gather before they are sent. */

/* Counters of the fast tier that are read: in any turn, and for each frame that has missed it. */
#define LEAST_POLLS 16
#define POLLS_PER_FRAME 2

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

static struct tiered_table *table_at(const struct tiers *tiers, uint32_t index)
{
    return tiers->service && index < tiers->service->n_tables ? tiers->service->tables[index]
                                                              : NULL;
}

static Pb__Transport transport_of(const struct tiered_table *table)
{
    return table->cache->fast->model->tiers->transport;
}

static struct missed_frame *take_frame(struct missed_frames *frames)
{
    struct missed_frame *frame = STAILQ_FIRST(frames);

    if (frame)
        STAILQ_REMOVE_HEAD(frames, next);
    return frame;
}

/* 'reason' is NULL for a frame that has been sent on. */
static void release(struct tiers *tiers, struct missed_frame *frame, const char *reason)
{
    if (reason)
        forwarder_drop_punted(tiers->config.forwarder, reason, 1);
    tiers->n_waiting_bytes -= sizeof *frame + PROGRAM_MAX_GROWTH + frame->size;
    free(frame);
}

void tiers_receive(struct tiers *tiers, const struct punt *punt)
{
    size_t size = sizeof(struct missed_frame) + PROGRAM_MAX_GROWTH + punt->size;

    if (tiers->n_waiting_bytes + size > TIERS_MAX_WAITING_BYTES) {
        struct tiered_table *table = table_at(tiers, punt->table->index);

        forwarder_drop_punted(tiers->config.forwarder, "miss_queue_full", 1);
        if (table) {
            table->cache->counters.misses++;
            table->n_dropped++;
        }
        return;
    }

    struct missed_frame *frame = xmalloc(size);
    frame->in_port = punt->in_port;
    frame->size = punt->size;
    memcpy(frame->buffer + PROGRAM_MAX_GROWTH, punt->data, punt->size);
    STAILQ_INSERT_TAIL(&tiers->arrivals, frame, next);
    tiers->n_waiting_bytes += size;
    event_active(tiers->turn, EV_TIMEOUT, 0);
}

static void ask(struct tiers *tiers, struct question *question)
{
    Pb__Question message = PB__QUESTION__INIT;

    message.slot = question->slot;
    message.table = question->table;
    message.point = channel_bytes(question->point, question->point_size);
    question->is_outdated = false;
    question->ticket =
        client_ask(tiers->service->client, message,
                   transport_of(table_at(tiers, question->table)) != PB__TRANSPORT__TRANSPORT_RPC);
    if (!evtimer_pending(tiers->review, NULL))
        loop_timer_start(tiers->review, REVIEW_MS);
}

static void close_question(struct tiers *tiers, struct question *question, const char *reason)
{
    for (struct missed_frame *frame; (frame = take_frame(&question->frames));) {
        table_at(tiers, question->table)->n_dropped++;
        release(tiers, frame, reason);
    }
    client_cancel(tiers->service->client, question->slot);
    questions_remove(&tiers->service->questions, question);
}

static void wait_for_answer(struct tiers *tiers, struct tiered_table *table,
                            struct question *question, const uint8_t *point,
                            struct missed_frame *frame)
{
    const struct table *fast = table->cache->fast;

    table->cache->counters.misses++;
    if (!question && (question = questions_add(&tiers->service->questions, fast->index, point,
                                               fast->key_size, time_now_ns())))
        ask(tiers, question);
    if (question && question->n_frames < QUESTIONS_MAX_FRAMES) {
        STAILQ_INSERT_TAIL(&question->frames, frame, next);
        question->n_frames++;
    } else {
        table->n_dropped++;
        release(tiers, frame, "miss_queue_full");
    }
}

/* It missed under another program. If nothing has changed it, it can start again. */
static void restart_frame(struct tiers *tiers, struct missed_frame *frame,
                          const struct carry_head *head)
{
    struct datapath *datapath = tiers->config.forwarder->datapath;
    bool is_back = head->is_pristine &&
                   !datapath->class->inject(datapath, frame->in_port,
                                            frame->buffer + PROGRAM_MAX_GROWTH + head->size,
                                            frame->size - head->size);

    release(tiers, frame, is_back ? NULL : "pipeline_changed");
}

static void serve(struct tiers *tiers, struct missed_frame *frame)
{
    struct service *service = tiers->service;
    struct carry_head head;

    if (!carry_read_head(frame->buffer + PROGRAM_MAX_GROWTH, frame->size, &head)) {
        release(tiers, frame, "malformed");
        return;
    }

    struct tiered_table *table = table_at(tiers, head.table);
    const uint8_t *point =
        table && head.tag == (uint16_t)tiers->config.forwarder->pipeline->program->digest
            ? runner_take_up(&service->runner, head.table, frame)
            : NULL;
    if (!point) {
        restart_frame(tiers, frame, &head);
        return;
    }

    /* A frame must not pass those of its flow that wait. */
    struct question *question =
        questions_find(&service->questions, head.table, point, table->cache->fast->key_size);
    if (!table->n_recent_frames++)
        cache_poll(table->cache, LEAST_POLLS);

    struct table_entry *entry = question ? NULL : cache_find(table->cache, point);
    if (entry) {
        runner_go_on(&service->runner, entry);
        cache_hit(table->cache, entry);
        release(tiers, frame, NULL);
    } else {
        wait_for_answer(tiers, table, question, point, frame);
    }
}

static bool covers(const Pb__Answer *answer, const struct question *question)
{
    if (question->point_size && answer->bits.len != question->point_size)
        return false;
    for (size_t i = 0; i < question->point_size; i++) {
        if ((answer->bits.data[i] ^ question->point[i]) &
            (i < answer->mask.len ? answer->mask.data[i] : 0xff))
            return false;
    }
    return true;
}

static void on_answer(void *context, const Pb__Answer *answer, bool was_written)
{
    struct tiers *tiers = context;
    struct service *service = tiers->service;
    struct question *question =
        answer->slot < QUESTIONS_MAX ? service->questions.slots[answer->slot] : NULL;
    struct table_entry *entry;

    if (!question || !question->ticket || question->ticket != answer->ticket)
        return;
    if (answer->is_behind) {
        client_cancel(service->client, question->slot);
        question->ticket = 0;
        return;
    }

    struct tiered_table *table = table_at(tiers, question->table);
    if (!covers(answer, question) || cache_open_answer(table->cache, answer, &entry, NULL)) {
        close_question(tiers, question, "bad_answer");
        return;
    }
    for (struct missed_frame *frame; (frame = take_frame(&question->frames));) {
        runner_take_up(&service->runner, question->table, frame);
        runner_go_on(&service->runner, entry);
        release(tiers, frame, NULL);
    }
    if (question->point_size)
        histogram_add(&table->latencies, MIN(time_now_ns() - question->since_ns, UINT32_MAX));
    table->n_answers[was_written]++;
    cache_offer(table->cache, answer, entry,
                !question->is_outdated && !tiers->config.forwarder->prepared &&
                    transport_of(table) != PB__TRANSPORT__TRANSPORT_RDMA_NO_INSTALL);
    close_question(tiers, question, NULL);
    event_active(tiers->turn, EV_TIMEOUT, 0);
}

static void send_hits(struct tiers *tiers, struct cache *cache)
{
    Pb__Hits part = cache->hits;

    for (size_t n_sent = 0; n_sent < cache->hits.n_entries; n_sent += part.n_entries) {
        part.entries = cache->hits.entries + n_sent;
        part.n_entries = MIN(cache->hits.n_entries - n_sent, HITS_PER_MESSAGE);
        if (!tiers->config.send_hits(tiers->config.context, &part))
            return;
    }
    cache_clear_hits(cache);
}

static void end_turn(struct tiers *tiers, struct tiered_table *table)
{
    struct questions *questions = &tiers->service->questions;
    struct cache *cache = table->cache;
    const uint8_t no_point[1] = {0};
    struct question *wish;

    if (table->n_recent_frames * POLLS_PER_FRAME > LEAST_POLLS)
        cache_poll(cache, table->n_recent_frames * POLLS_PER_FRAME - LEAST_POLLS);
    table->n_recent_frames = 0;
    cache_settle(cache);
    if (cache->wants_entry && !questions_find(questions, cache->fast->index, no_point, 0) &&
        (wish = questions_add(questions, cache->fast->index, no_point, 0, time_now_ns())))
        ask(tiers, wish);
    cache->wants_entry = false;
    if (cache->hits.n_entries >= HITS_PER_MESSAGE)
        send_hits(tiers, cache);
}

static void on_turn(evutil_socket_t fd UNUSED, short what UNUSED, void *context)
{
    struct tiers *tiers = context;

    for (struct missed_frame *frame; (frame = take_frame(&tiers->arrivals));)
        serve(tiers, frame);
    if (!tiers->service)
        return;
    for (size_t i = 0; i < tiers->service->n_tables; i++) {
        if (table_at(tiers, i))
            end_turn(tiers, table_at(tiers, i));
    }
    client_flush(tiers->service->client, tiers->config.forwarder->pipeline->program->digest,
                 tiers->rules_version);
}

static void on_review(evutil_socket_t fd UNUSED, short what UNUSED, void *context)
{
    struct tiers *tiers = context;
    uint64_t now = time_now_ns();

    if (!tiers->service)
        return;
    for (struct question *question = TAILQ_FIRST(&tiers->service->questions.by_age), *next;
         question; question = next) {
        next = TAILQ_NEXT(question, by_age);
        if (now - question->since_ns > TIERS_TIMEOUT_MS * UINT64_C(1000000))
            close_question(tiers, question, "table_server_unavailable");
        else if (!question->ticket)
            ask(tiers, question);
    }
    if (!TAILQ_EMPTY(&tiers->service->questions.by_age))
        loop_timer_start(tiers->review, REVIEW_MS);
    event_active(tiers->turn, EV_TIMEOUT, 0);
}

static void on_server_change(void *context)
{
    struct tiers *tiers = context;
    struct question *question;

    TAILQ_FOREACH (question, &tiers->service->questions.by_age, by_age)
        question->ticket = 0;
    for (size_t i = 0; i < tiers->service->n_tables; i++) {
        if (table_at(tiers, i) && transport_of(table_at(tiers, i)) != PB__TRANSPORT__TRANSPORT_RPC)
            client_want_mailbox(tiers->service->client);
    }
}

static void connect_to_server(struct tiers *tiers)
{
    struct client_config config = {
        tiers->config.options, tiers->config.tls, tiers->controller, tiers->address,
        tiers->provider,       on_answer,         on_server_change,  tiers};
    struct epc_error error;

    if (!tiers->service->client &&
        client_create(tiers->config.events, &config, &tiers->service->client, &error))
        log_error("cannot reach the table server: %s", error.message);
    on_server_change(tiers);
}

void tiers_set_server(struct tiers *tiers, size_t controller, const char *address,
                      const char *provider)
{
    if (controller == tiers->controller && !strcmp(address, tiers->address) &&
        !strcmp(provider, tiers->provider))
        return;
    tiers->controller = controller;
    free(tiers->address);
    free(tiers->provider);
    tiers->address = xstrdup(address);
    tiers->provider = xstrdup(provider);
    if (tiers->service) {
        client_destroy(tiers->service->client);
        tiers->service->client = NULL;
        connect_to_server(tiers);
    }
}

/* Their frames go back to the front of the queue. */
static void withdraw_questions(struct tiers *tiers)
{
    struct missed_frames frames = STAILQ_HEAD_INITIALIZER(frames);

    for (struct question *question; (question = TAILQ_FIRST(&tiers->service->questions.by_age));) {
        STAILQ_CONCAT(&frames, &question->frames);
        close_question(tiers, question, NULL);
    }
    STAILQ_CONCAT(&frames, &tiers->arrivals);
    STAILQ_CONCAT(&tiers->arrivals, &frames);
}

static void destroy_table(struct tiered_table *table)
{
    if (table)
        cache_destroy(table->cache);
    free(table);
}

static void end_service(struct tiers *tiers)
{
    struct service *service = tiers->service;

    if (!service)
        return;
    withdraw_questions(tiers);
    for (size_t i = 0; i < service->n_tables; i++)
        destroy_table(service->tables[i]);
    client_destroy(service->client);
    interpreter_destroy(service->runner.machine);
    questions_destroy(&service->questions);
    free(service);
    tiers->service = NULL;
}

static struct service *make_service(const struct tiers_config *config)
{
    struct service *service = xcalloc(1, sizeof *service);
    uint64_t seed;

    random_bytes(&seed, sizeof seed);
    service->runner = (struct runner){config->forwarder, config->on_punt, config->context,
                                      .machine = interpreter_create(seed)};
    questions_init(&service->questions);
    return service;
}

/* It takes over the figures of the one that had its name. */
static struct tiered_table *make_table(const struct tiers *tiers, struct table *fast)
{
    struct tiered_table *table = xcalloc(1, sizeof *table);
    struct cache *cache = cache_create(tiers->config.forwarder->datapath, fast);

    strncpy(table->name, fast->model->name, PROGRAM_MAX_NAME);
    for (size_t i = 0; i < tiers->service->n_tables; i++) {
        if (table_at(tiers, i) && !strcmp(table_at(tiers, i)->name, table->name)) {
            *table = *table_at(tiers, i);
            cache->counters = table->cache->counters;
        }
    }
    table->cache = cache;
    return table;
}

static void follow_program(struct tiers *tiers)
{
    struct pipeline *pipeline = tiers->config.forwarder->pipeline;
    struct tiered_table *tables[PROGRAM_MAX_TABLES] = {0};

    if (!tiers_are_in(pipeline->program->model)) {
        end_service(tiers);
        return;
    }
    if (!tiers->service)
        tiers->service = make_service(&tiers->config);

    struct service *service = tiers->service;
    withdraw_questions(tiers);
    for (size_t i = 0; i < pipeline->n_tables; i++)
        tables[i] =
            pipeline->tables[i].model->tiers ? make_table(tiers, &pipeline->tables[i]) : NULL;
    for (size_t i = 0; i < service->n_tables; i++)
        destroy_table(service->tables[i]);
    memcpy(service->tables, tables, sizeof tables);
    service->n_tables = pipeline->n_tables;
    runner_prepare(&service->runner);
    connect_to_server(tiers);
}

static void forget(struct tiers *tiers, struct tiered_table *table, const Pb__Entry *rule)
{
    struct question *question;

    cache_forget(table->cache, rule);
    TAILQ_FOREACH (question, &tiers->service->questions.by_age, by_age) {
        if (table_at(tiers, question->table) != table)
            continue;
        question->is_outdated = true;
        if (question->ticket && question->point_size &&
            cache_overlaps(table->cache, rule, question->point, NULL))
            ask(tiers, question);
    }
}

static void forget_changed(struct tiers *tiers, const Pb__Batch *part)
{
    for (size_t i = 0; i < part->n_changes; i++) {
        const Pb__Change *change = part->changes[i];
        const struct table *fast =
            change->kind_case == PB__CHANGE__KIND_FORGET
                ? forwarder_find_table(tiers->config.forwarder, change->forget->table)
                : NULL;

        if (fast && table_at(tiers, fast->index))
            forget(tiers, table_at(tiers, fast->index), change->forget);
    }
}

int tiers_apply(struct tiers *tiers, Pb__Batch *const *parts, size_t n_parts, uint64_t now,
                struct epc_error *error)
{
    struct forwarder *forwarder = tiers->config.forwarder;
    const struct pipeline *before = forwarder->pipeline;

    if (parts[0]->rules_version)
        tiers->rules_version = parts[0]->rules_version;
    for (size_t i = 0; tiers->service && i < n_parts; i++)
        forget_changed(tiers, parts[i]);
    for (size_t i = 0; tiers->service && i < tiers->service->n_tables; i++) {
        /* Answers are in the old program's terms. None is kept again until the new one is in force.
         */
        if (table_at(tiers, i) && parts[0]->program.len)
            cache_forget(table_at(tiers, i)->cache, &(Pb__Entry)PB__ENTRY__INIT);
        if (table_at(tiers, i))
            send_hits(tiers, table_at(tiers, i)->cache);
    }
    datapath_flush_entries(forwarder->datapath);

    int status = forwarder_apply(forwarder, parts, n_parts, now, error);
    if (forwarder->pipeline != before)
        follow_program(tiers);
    if (tiers->service || !STAILQ_EMPTY(&tiers->arrivals))
        event_active(tiers->turn, EV_TIMEOUT, 0);
    return status;
}

bool tiers_are_idle(const struct tiers *tiers)
{
    return !tiers->n_waiting_bytes &&
           (!tiers->service || TAILQ_EMPTY(&tiers->service->questions.by_age));
}

void tiers_report(struct tiers *tiers, const struct table *fast, tiers_rule_fn *visit,
                  void *context, Pb__TierCounters *counters)
{
    struct tiered_table *table = table_at(tiers, fast->index);
    struct cache *cache = table->cache;

    send_hits(tiers, cache);
    cache_collect(cache);
    cache_settle(cache);
    send_hits(tiers, cache);
    cache_visit(cache, visit, context);
    counters->fast_hits = cache->counters.fast_hits;
    counters->ram_hits = cache->counters.ram_hits;
    counters->misses = cache->counters.misses;
    counters->swaps = cache->counters.swaps;
    counters->moves = cache->counters.moves;
    counters->dropped = table->n_dropped;
    counters->fast_entries = fast->count;
    counters->ram_entries = cache->all.count - fast->count;
    counters->median_latency_ns = histogram_quantile(&table->latencies, 0.5);
    counters->p99_latency_ns = histogram_quantile(&table->latencies, 0.99);
    counters->policy_bytes = cache_policy_bytes(cache);
    counters->sent_answers = table->n_answers[false];
    counters->written_answers = table->n_answers[true];
    counters->provider = transport_of(table) == PB__TRANSPORT__TRANSPORT_RPC
                             ? ""
                             : (char *)client_provider(tiers->service->client);
    counters->is_connected = client_is_connected(tiers->service->client);
}

struct tiers *tiers_create(const struct tiers_config *config)
{
    struct tiers *tiers = xmalloc(sizeof *tiers);

    *tiers = (struct tiers){
        .config = *config,
        .address = xstrdup(""),
        .provider = xstrdup(""),
        .turn = loop_timer(config->events, on_turn, tiers),
        .review = loop_timer(config->events, on_review, tiers),
    };
    STAILQ_INIT(&tiers->arrivals);
    return tiers;
}

void tiers_destroy(struct tiers *tiers)
{
    if (!tiers)
        return;
    end_service(tiers);
    for (struct missed_frame *frame; (frame = take_frame(&tiers->arrivals));)
        release(tiers, frame, NULL);
    event_free(tiers->turn);
    event_free(tiers->review);
    free(tiers->address);
    free(tiers->provider);
    free(tiers);
}

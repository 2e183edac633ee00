/* Frames that have missed the fast tier: each is served from RAM, or waits for the server. */
#include <stdlib.h>

#include "agent/tiers/state.h"
#include "lib/log.h"
#include "pipeline/tiers/carry.h"
#include "pipeline/tiers/fast.h"

#define REVIEW_MS 10         /* How soon a question that could not be answered is asked again. */
#define HITS_PER_MESSAGE 512 /* And how many may gather before they are sent. */

/* Counters of the fast tier that are read: in any turn, and for each frame that has missed it. */
#define LEAST_POLLS 16
#define POLLS_PER_FRAME 2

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

void misses_ask(struct tiers *tiers, struct question *question)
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
        misses_ask(tiers, question);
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

void misses_on_answer(void *context, const Pb__Answer *answer, bool was_written)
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

void misses_send_hits(struct tiers *tiers, struct cache *cache)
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
        misses_ask(tiers, wish);
    cache->wants_entry = false;
    if (cache->hits.n_entries >= HITS_PER_MESSAGE)
        misses_send_hits(tiers, cache);
}

void misses_on_turn(evutil_socket_t fd UNUSED, short what UNUSED, void *context)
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

void misses_on_review(evutil_socket_t fd UNUSED, short what UNUSED, void *context)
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
            misses_ask(tiers, question);
    }
    if (!TAILQ_EMPTY(&tiers->service->questions.by_age))
        loop_timer_start(tiers->review, REVIEW_MS);
    event_active(tiers->turn, EV_TIMEOUT, 0);
}

void misses_withdraw_questions(struct tiers *tiers)
{
    struct missed_frames frames = STAILQ_HEAD_INITIALIZER(frames);

    for (struct question *question; (question = TAILQ_FIRST(&tiers->service->questions.by_age));) {
        STAILQ_CONCAT(&frames, &question->frames);
        close_question(tiers, question, NULL);
    }
    STAILQ_CONCAT(&frames, &tiers->arrivals);
    STAILQ_CONCAT(&tiers->arrivals, &frames);
}

void misses_drop_arrivals(struct tiers *tiers)
{
    for (struct missed_frame *frame; (frame = take_frame(&tiers->arrivals));)
        release(tiers, frame, NULL);
}

#include "agent/held.h"

#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>

#include "agent/inspect.h"

struct held_frame {
    uint8_t port;
    uint8_t *data;
    size_t size;
};

struct question {
    struct hmap_node by_key;
    TAILQ_ENTRY(question) by_age;
    uint64_t id;
    uint64_t deadline;
    char *table; /* By name, because the program may change before the answer comes. */
    uint8_t key[PROGRAM_MAX_KEY];
    size_t key_size;
    struct held_frame *frames;
    size_t n_frames;
};

struct held {
    struct forwarder *forwarder;
    held_ask_fn *ask;
    void *context;
    struct hmap by_key;
    TAILQ_HEAD(, question) by_age;
    uint64_t last_id;
    size_t bytes;
};

struct held *held_create(struct forwarder *forwarder, held_ask_fn *ask, void *context)
{
    struct held *held = xmalloc(sizeof *held);

    *held = (struct held){.forwarder = forwarder, .ask = ask, .context = context};
    TAILQ_INIT(&held->by_age);
    return held;
}

static void inject(const struct held *held, uint8_t port, const uint8_t *data, size_t size)
{
    struct datapath *datapath = held->forwarder->datapath;

    if (datapath->class->inject(datapath, port, data, size))
        forwarder_drop_made(held->forwarder, "send_failed");
}

/* Runs the frames again if 'drop_reason' is NULL. */
static void close_question(struct held *held, struct question *question, const char *drop_reason)
{
    /* First, because a frame that runs again may come straight back with another question. */
    hmap_remove(&held->by_key, &question->by_key);
    TAILQ_REMOVE(&held->by_age, question, by_age);
    if (drop_reason)
        forwarder_drop_punted(held->forwarder, drop_reason, question->n_frames);
    for (size_t i = 0; i < question->n_frames; i++) {
        const struct held_frame *frame = &question->frames[i];

        held->bytes -= frame->size;
        if (!drop_reason)
            inject(held, frame->port, frame->data, frame->size);
        free(frame->data);
    }
    free(question->frames);
    free(question->table);
    free(question);
}

void held_expire(struct held *held, uint64_t now)
{
    for (struct question *oldest = TAILQ_FIRST(&held->by_age), *next;
         oldest && oldest->deadline <= now; oldest = next) {
        next = TAILQ_NEXT(oldest, by_age);
        close_question(held, oldest, "controller_unavailable");
    }
}

void held_clear(struct held *held)
{
    held_expire(held, UINT64_MAX);
}

void held_destroy(struct held *held)
{
    if (!held)
        return;
    held_clear(held);
    hmap_destroy(&held->by_key);
    free(held);
}

static bool may_ask(const Pb__Action *action)
{
    for (size_t i = 0; i < action->n_instructions; i++) {
        const Pb__Instruction *instruction = action->instructions[i];

        if (instruction->kind_case == PB__INSTRUCTION__KIND_PUNT &&
            instruction->punt->kind == PB__PUNT_KIND__PUNT_ASK)
            return true;
    }
    return false;
}

/* An entry that itself asks is no answer: its frames would go round for ever. */
static bool is_answered(const struct table *table, const uint8_t *key)
{
    const struct table_entry *entry = table->model->learns ? NULL : table_lookup(table, key);

    for (size_t i = 0; entry && i < entry->n_choices; i++) {
        if (may_ask(table->model->actions[entry->choices[i].action]))
            return false;
    }
    return entry;
}

/* Otherwise an entry for the key may still miss, by a range or the table's operation. */
static bool is_decided_by_key(const struct table *table)
{
    return table->frame_key_size == table->key_size && !table->model->operation;
}

static struct question *find_question(const struct held *held, const struct punt *punt,
                                      uint32_t hash)
{
    HMAP_FOR_EACH_WITH_HASH (struct question, question, by_key, hash, &held->by_key) {
        if (question->key_size == punt->table->frame_key_size &&
            !memcmp(question->key, punt->key, question->key_size) &&
            !strcmp(question->table, punt->table->model->name))
            return question;
    }
    return NULL;
}

static struct question *open_question(struct held *held, const struct punt *punt, uint32_t hash,
                                      uint64_t now)
{
    struct question *question = xmalloc(sizeof *question);

    *question = (struct question){
        .id = held->last_id,
        .deadline = now + HELD_TIMEOUT_MS,
        .table = xstrdup(punt->table->model->name),
        .key_size = punt->table->frame_key_size,
    };
    memcpy(question->key, punt->key, question->key_size);
    hmap_insert(&held->by_key, &question->by_key, hash);
    TAILQ_INSERT_TAIL(&held->by_age, question, by_age);
    return question;
}

void held_add(struct held *held, const struct punt *punt, uint64_t now)
{
    uint32_t hash = hash_bytes(punt->key, punt->table->frame_key_size);

    held_expire(held, now);

    struct question *question = find_question(held, punt, hash);
    if (!question && (is_decided_by_key(punt->table) || punt->is_segment) &&
        is_answered(punt->table, punt->key)) {
        /* The entry came while this frame was on its way here, or it may match a segment where it
         * did not match the whole. A segment that misses comes back as a frame of its own. */
        inject(held, punt->in_port, punt->data, punt->size);
        return;
    }
    if (held->bytes + punt->size > HELD_MAX_BYTES ||
        (question ? question->n_frames >= HELD_MAX_FRAMES : held->by_key.count >= HELD_MAX_KEYS)) {
        forwarder_drop_punted(held->forwarder, "hold_queue_full", 1);
        return;
    }
    if (!question) {
        const char *drop_reason = held->ask(held->context, ++held->last_id, punt);

        if (drop_reason) {
            forwarder_drop_punted(held->forwarder, drop_reason, 1);
            return;
        }
        question = open_question(held, punt, hash, now);
    }
    *ARRAY_APPEND(question->frames, question->n_frames) =
        (struct held_frame){punt->in_port, xmemdup(punt->data, punt->size), punt->size};
    held->bytes += punt->size;
}

static bool would_ask_again(const struct held *held, const struct question *question,
                            const struct held_frame *frame)
{
    Pb__Trace *trace = inspect_frame(held->forwarder, frame->port, frame->data, frame->size);
    const Pb__TraceFrame *result = trace->frames[0];
    bool asks = result->verdict == PB__TRACE_VERDICT__TRACE_PUNT &&
                result->punt == PB__PUNT_KIND__PUNT_ASK &&
                !strcmp(result->steps[result->n_steps - 1]->table, question->table);

    pb__trace__free_unpacked(trace, NULL);
    return asks;
}

/* Those that the key's entries do not match would go round for ever. */
static void drop_unmatched(struct held *held, struct question *question)
{
    size_t n_before = question->n_frames;

    question->n_frames = 0;
    for (size_t i = 0; i < n_before; i++) {
        struct held_frame frame = question->frames[i];

        if (would_ask_again(held, question, &frame)) {
            held->bytes -= frame.size;
            free(frame.data);
        } else {
            question->frames[question->n_frames++] = frame;
        }
    }
    forwarder_drop_punted(held->forwarder, "unresolved", n_before - question->n_frames);
}

void held_release(struct held *held, uint64_t id)
{
    struct question *question;

    /* Answers come in order, so this is nearly always the first. */
    TAILQ_FOREACH (question, &held->by_age, by_age) {
        if (question->id == id)
            break;
    }
    if (!question)
        return;

    const struct table *table = forwarder_find_table(held->forwarder, question->table);
    bool answered =
        table && table->frame_key_size == question->key_size && is_answered(table, question->key);
    if (answered && !is_decided_by_key(table))
        drop_unmatched(held, question);
    close_question(held, question, answered ? NULL : "unresolved");
}

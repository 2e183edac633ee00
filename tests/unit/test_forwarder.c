/* Batches, timeouts and held frames, on a data plane that is a plain array and fails when told to.
 */
#include "tests/unit/unit.h"

#include <stdlib.h>

#include "agent/held.h"
#include "agent/throttle.h"
#include "pipeline/compiler/compiler.h"

#define N_KEYS 12
#define TABLE_SIZE 8
#define NEVER (-1)

enum {
    SEND,
    ASK_AGAIN
};

static const char yaml[] = "tables:\n"
                           "  t:\n"
                           "    keys: [ipv4.ttl]\n"
                           "    size: 8\n"
                           "    actions:\n"
                           "      send: {parameters: {port: 8}, do: output port}\n"
                           "      again: ask\n"
                           "    miss: ask\n";

static struct fake {
    struct datapath base;
    uint8_t values[N_KEYS]; /* 0: no entry. */
    uint8_t prepared[N_KEYS];
    uint64_t hits[N_KEYS];
    size_t n_counts;
    uint64_t now;
    uint64_t expired_at[N_KEYS];
    int calls_until_failure;
    uint8_t injected[2 * HELD_MAX_FRAMES];
    size_t n_injected;
    uint64_t last_ask;
    size_t n_asks;
    bool can_ask;
} fake;

static struct forwarder forwarder;
static struct program *program;

static uint8_t value_of(const struct table_entry *entry)
{
    return entry && entry->choices[0].parameters_size ? entry->choices[0].parameters[0] : 0;
}

static int may_fail(struct epc_error *error)
{
    return fake.calls_until_failure-- ? 0 : epc_fail(error, -ENOMEM, "told to fail");
}

static int fake_prepare(struct datapath *datapath UNUSED, struct pipeline *pipeline,
                        struct epc_error *error)
{
    if (may_fail(error))
        return -ENOMEM;
    for (uint8_t key = 0; key < N_KEYS; key++)
        fake.prepared[key] = value_of(table_lookup(&pipeline->tables[0], &key));
    return 0;
}

static void fake_commit(struct datapath *datapath UNUSED)
{
    memcpy(fake.values, fake.prepared, sizeof fake.values);
}

static uint64_t fake_count_hits(struct datapath *datapath UNUSED, const struct table *table UNUSED,
                                const struct table_entry *entry, uint64_t *bytes)
{
    fake.n_counts++;
    *bytes = 100 * fake.hits[entry->key[0]];
    return fake.hits[entry->key[0]];
}

static int fake_put(struct datapath *datapath UNUSED, const struct table *table UNUSED,
                    const struct table_entry *entry, struct epc_error *error)
{
    if (may_fail(error))
        return -ENOMEM;
    fake.values[entry->key[0]] = value_of(entry);
    return 0;
}

static int fake_remove(struct datapath *datapath UNUSED, const struct table *table UNUSED,
                       const struct table_entry *entry, struct epc_error *error)
{
    if (may_fail(error))
        return -ENOMEM;
    fake.values[entry->key[0]] = 0;
    return 0;
}

static int fake_inject(struct datapath *datapath UNUSED, uint8_t port UNUSED, const uint8_t *data,
                       size_t size UNUSED)
{
    fake.injected[fake.n_injected++] = data[0];
    return 0;
}

static void fake_nothing(struct datapath *datapath UNUSED)
{
}

static void fake_read_counters(struct datapath *datapath UNUSED,
                               struct datapath_counters *counters UNUSED)
{
}

static const struct datapath_class fake_class = {
    .close = fake_nothing,
    .prepare = fake_prepare,
    .commit = fake_commit,
    .abandon = fake_nothing,
    .count_hits = fake_count_hits,
    .put_entry = fake_put,
    .remove_entry = fake_remove,
    .inject = fake_inject,
    .read_counters = fake_read_counters,
};

/* A value of 0 removes the key. */
struct edit {
    uint8_t key;
    uint8_t value;
    uint32_t action;
    uint32_t idle_ms;
    uint32_t hard_ms;
};

/* Sends each edit as a part of its own. */
static int take_step(Pb__Step step, struct edit *edits, size_t n_edits, bool with_program)
{
    struct {
        Pb__Batch batch;
        Pb__Change change, *changes;
        Pb__Entry entry;
        Pb__Choice choice, *choices;
    } parts[8];
    Pb__Batch *batches[ARRAY_SIZE(parts)];

    for (size_t i = 0; i < n_edits; i++) {
        pb__batch__init(batches[i] = &parts[i].batch);
        pb__change__init(parts[i].changes = &parts[i].change);
        pb__choice__init(parts[i].choices = &parts[i].choice);
        pb__entry__init(parts[i].change.put = &parts[i].entry);
        parts[i].choice.action = edits[i].action;
        parts[i].choice.parameters =
            (ProtobufCBinaryData){edits[i].action == SEND, &edits[i].value};
        parts[i].entry.table = "t";
        parts[i].entry.key = (ProtobufCBinaryData){1, &edits[i].key};
        parts[i].entry.choices = &parts[i].choices;
        parts[i].entry.idle_timeout_ms = edits[i].idle_ms;
        parts[i].entry.hard_timeout_ms = edits[i].hard_ms;
        parts[i].batch.step = step;
        parts[i].entry.n_choices = 1;
        parts[i].change.kind_case = edits[i].value ? PB__CHANGE__KIND_PUT : PB__CHANGE__KIND_REMOVE;
        parts[i].batch.changes = &parts[i].changes;
        parts[i].batch.n_changes = 1;
    }
    if (with_program)
        batches[0]->program = (ProtobufCBinaryData){program->packed_size, program->packed};
    return forwarder_apply(&forwarder, batches, n_edits, fake.now, &(struct epc_error){""});
}

static int apply(struct edit *edits, size_t n_edits, bool with_program)
{
    return take_step(PB__STEP__STEP_APPLY, edits, n_edits, with_program);
}

static int set_up(void **state UNUSED)
{
    struct source *source;

    fake = (struct fake){.base.class = &fake_class, .calls_until_failure = NEVER, .can_ask = true};
    forwarder = (struct forwarder){.datapath = &fake.base};
    assert_int_equal(source_parse("t.yaml", yaml, strlen(yaml), &source, NULL), 0);
    assert_int_equal(compiler_compile(&source, 1, &program, NULL), 0);
    source_destroy(source);
    return apply(&(struct edit){0}, 1, true);
}

static int tear_down(void **state UNUSED)
{
    forwarder_destroy(&forwarder);
    program_unref(program);
    return 0;
}

static bool fits(const uint8_t *values)
{
    size_t count = 0;

    for (size_t key = 0; key < N_KEYS; key++)
        count += values[key] != 0;
    return count <= TABLE_SIZE;
}

static void a_batch_applies_whole_or_not_at_all(void **state UNUSED)
{
    uint8_t expected[N_KEYS] = {0};
    int outcomes[2] = {0};
    uint64_t seed = 7;

    for (int round = 0; round < 5000; round++) {
        struct edit edits[8];
        size_t n_edits = 1 + seeded_below(&seed, ARRAY_SIZE(edits));
        uint8_t wanted[N_KEYS];
        bool always_fits = true;

        memcpy(wanted, expected, sizeof wanted);
        for (size_t i = 0; i < n_edits; i++) {
            edits[i] = (struct edit){.key = seeded_below(&seed, N_KEYS)};
            edits[i].value = seeded_below(&seed, 3);
            wanted[edits[i].key] = edits[i].value;
            always_fits &= fits(wanted);
        }
        /* One failure at a time: a data plane that also fails the undoing cannot be helped. */
        int fuse = always_fits ? (int)seeded_below(&seed, 16) : NEVER;
        fake.calls_until_failure = fuse;

        bool applied = !apply(edits, n_edits, !seeded_below(&seed, 4));
        assert_int_equal(applied, always_fits && fake.calls_until_failure >= 0);
        outcomes[applied]++;
        if (applied)
            memcpy(expected, wanted, sizeof expected);
        assert_memory_equal(fake.values, expected, sizeof expected);
        for (uint8_t key = 0; key < N_KEYS; key++)
            assert_int_equal(value_of(table_lookup(forwarder.pipeline->tables, &key)),
                             expected[key]);
    }
    assert_true(outcomes[false] > 500 && outcomes[true] > 500);
}

static void note_expired(void *context UNUSED, const Pb__ExpiredEntry *expired)
{
    uint8_t key = expired->entry->key.data[0];

    assert_int_equal(expired->packets, fake.hits[key]);
    assert_int_equal(expired->bytes, 100 * fake.hits[key]);
    fake.expired_at[key] = fake.now;
}

/* The plain twin of a deadline. */
struct life {
    struct edit edit;
    uint64_t put_at;
    uint64_t active_at;
};

/* When it must be gone, if an idle entry may stay 'slack' ms longer. */
static uint64_t end_of(const struct life *life, uint64_t slack)
{
    uint64_t idle = life->edit.idle_ms ? life->active_at + life->edit.idle_ms + slack : UINT64_MAX;

    return MIN(idle, life->edit.hard_ms ? life->put_at + life->edit.hard_ms : UINT64_MAX);
}

static void entries_expire_neither_early_nor_late(void **state UNUSED)
{
    struct life lives[TABLE_SIZE] = {0};
    size_t n_expired = 0;
    uint64_t seed = 3;

    for (fake.now = 1; fake.now < 60000; fake.now++) {
        uint8_t key = seeded_below(&seed, TABLE_SIZE);
        uint64_t chance = seeded_below(&seed, 100);

        if (chance < 2) {
            struct edit edit = {.key = key, .value = seeded_below(&seed, 5)};

            edit.idle_ms = 80 * seeded_below(&seed, 4);
            edit.hard_ms = 200 * seeded_below(&seed, 3);
            assert_int_equal(apply(&edit, 1, chance == 0), 0);
            lives[key] = (struct life){edit, fake.now, fake.now};
        } else if (chance < 8 && fake.values[key]) {
            fake.hits[key]++;
            lives[key].active_at = fake.now;
        }
        forwarder_expire(&forwarder, fake.now, note_expired, NULL);
        for (struct life *life = lives; life < lives + TABLE_SIZE; life++) {
            uint64_t slack = MAX(life->edit.idle_ms / DEADLINE_IDLE_CHECKS, DEADLINE_MIN_CHECK_MS);

            if (fake.expired_at[life - lives] == fake.now) {
                assert_true(life->edit.value && fake.now >= end_of(life, 0));
                life->edit.value = 0;
                n_expired++;
            }
            assert_true(!life->edit.value || fake.now < end_of(life, slack));
            assert_int_equal(fake.values[life - lives], life->edit.value);
        }
    }
    assert_true(n_expired > 300);
}

static void nothing_changes_or_expires_while_a_batch_is_prepared(void **state UNUSED)
{
    struct edit timed = {.key = 1, .value = 1, .hard_ms = 100};
    struct edit other = {.key = 2, .value = 2};

    assert_int_equal(apply(&timed, 1, false), 0);
    assert_int_equal(forwarder_expire(&forwarder, 99, note_expired, NULL), 100);
    assert_int_equal(fake.n_counts, 0);

    assert_int_equal(take_step(PB__STEP__STEP_PREPARE, &other, 1, true), 0);
    assert_int_equal(apply(&other, 1, false), -EBUSY);
    assert_true(forwarder_expire(&forwarder, 200, note_expired, NULL) == DEADLINE_NEVER);
    assert_int_equal(take_step(PB__STEP__STEP_ABANDON, &other, 1, false), 0);
    assert_int_equal(take_step(PB__STEP__STEP_COMMIT, &other, 1, false), -EINVAL);
    assert_true(fake.values[1] == 1 && fake.values[2] == 0);

    fake.now = 200;
    assert_int_equal(take_step(PB__STEP__STEP_PREPARE, &other, 1, true), 0);
    assert_int_equal(take_step(PB__STEP__STEP_COMMIT, &other, 1, false), 0);
    forwarder_expire(&forwarder, fake.now, note_expired, NULL);
    assert_true(fake.values[1] == 0 && fake.values[2] == 2);
}

static void a_throttle_keeps_its_rate_and_favours_the_quiet(void **state UNUSED)
{
    struct throttle_limit limit = {2000, 1000};
    struct throttle loud = {0};
    struct throttle quiet = {0};
    unsigned n_passed = 0;

    for (uint64_t frame = 0; frame <= 100000; frame++)
        n_passed += throttle_admits(&loud, limit, false, frame / 100);
    assert_in_range(n_passed, 2998, 3000);
    for (uint64_t frame = 0; frame < 100000; frame++)
        assert_false(throttle_admits(&loud, limit, true, 1000 + frame / 100));
    assert_true(throttle_admits(&quiet, limit, true, 2000));
}

static const char *ask(void *context UNUSED, uint64_t id, const struct punt *first UNUSED)
{
    fake.last_ask = id;
    fake.n_asks += fake.can_ask;
    return fake.can_ask ? NULL : "controller_unavailable";
}

static void miss(struct held *held, uint8_t key, uint8_t content, uint64_t now)
{
    held_add(held,
             &(struct punt){
                 .table = forwarder.pipeline->tables, .key = &key, .data = &content, .size = 1},
             now);
}

static uint64_t drops(const char *reason)
{
    for (size_t i = 0; i < forwarder.drops.n_counts; i++) {
        if (!strcmp(forwarder.drops.counts[i].reason, reason))
            return forwarder.drops.counts[i].count;
    }
    return 0;
}

static void one_question_holds_frames_up_to_the_limit_and_in_order(void **state UNUSED)
{
    struct held *held = held_create(&forwarder, ask, NULL);

    for (int i = 0; i < HELD_MAX_FRAMES + 5; i++)
        miss(held, 3, i, 0);
    assert_int_equal(fake.n_asks, 1);
    assert_int_equal(fake.n_injected, 0);
    assert_int_equal(drops("hold_queue_full"), 5);

    assert_int_equal(apply(&(struct edit){.key = 3, .value = 1}, 1, false), 0);
    held_release(held, fake.last_ask);
    assert_int_equal(fake.n_injected, HELD_MAX_FRAMES);
    for (int i = 0; i < HELD_MAX_FRAMES; i++)
        assert_int_equal(fake.injected[i], (uint8_t)i);

    /* A straggler that missed before the entry came does not ask again. */
    miss(held, 3, 0, 0);
    assert_int_equal(fake.n_injected, HELD_MAX_FRAMES + 1);
    assert_int_equal(fake.n_asks, 1);
    held_destroy(held);
}

static void frames_with_no_answer_are_dropped_and_counted(void **state UNUSED)
{
    struct held *held = held_create(&forwarder, ask, NULL);

    miss(held, 1, 0, 0);
    held_release(held, fake.last_ask);
    assert_int_equal(drops("unresolved"), 1);

    assert_int_equal(apply(&(struct edit){.key = 2, .value = 1, .action = ASK_AGAIN}, 1, false), 0);
    miss(held, 2, 0, 0);
    held_release(held, fake.last_ask);
    assert_int_equal(drops("unresolved"), 2);

    miss(held, 1, 0, 0);
    miss(held, 1, 0, HELD_TIMEOUT_MS);
    assert_int_equal(drops("controller_unavailable"), 1);
    assert_int_equal(fake.n_asks, 4);

    fake.can_ask = false;
    miss(held, 4, 0, HELD_TIMEOUT_MS);
    held_clear(held);
    assert_int_equal(drops("controller_unavailable"), 3);
    assert_int_equal(fake.n_injected, 0);
    held_destroy(held);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(a_batch_applies_whole_or_not_at_all, set_up, tear_down),
        cmocka_unit_test_setup_teardown(entries_expire_neither_early_nor_late, set_up, tear_down),
        cmocka_unit_test_setup_teardown(nothing_changes_or_expires_while_a_batch_is_prepared,
                                        set_up, tear_down),
        cmocka_unit_test(a_throttle_keeps_its_rate_and_favours_the_quiet),
        cmocka_unit_test_setup_teardown(one_question_holds_frames_up_to_the_limit_and_in_order,
                                        set_up, tear_down),
        cmocka_unit_test_setup_teardown(frames_with_no_answer_are_dropped_and_counted, set_up,
                                        tear_down),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* An agent's tiers and a table server, over a real channel, against one flat table. */
#include <stdio.h>
#include <stdlib.h>
#include <sys/un.h>
#include <unistd.h>
#include <xxhash.h>

#include "agent/tiers/tiers.h"
#include "controller/changes.h"
#include "controller/tiers/server.h"
#include "lib/listener.h"
#include "lib/log.h"
#include "lib/loop.h"
#include "pipeline/registers.h"
#include "pipeline/table/tiers/policy.h"
#include "pipeline/tiers/carry.h"
#include "pipeline/tiers/fast.h"
#include "tests/unit/datapath_node.h"
#include "tests/unit/random_program.h"
#include "tests/unit/rig.h"

#define N_PORTS 5
#define N_POLICIES 5
#define N_PROGRAMS 150
#define N_FLOWS 24

/* What has become of some frames, in any order. */
struct fate {
    uint64_t digest;
    uint64_t n_frames;
    uint64_t n_bad_edits;
};

static struct {
    struct event_base *events;
    struct agent_options options;
    struct listener *listener;
    struct table_server *server;
    struct channel *stranger;
    struct pipeline *rules; /* The server's. */
    struct pipeline *flat;  /* The twin. */
    struct registers *registers;
    struct interpreter *machine;
    struct datapath datapath;
    struct forwarder forwarder;
    struct tiers *tiers;
    struct fate fate;
    uint32_t next_sequence[N_FLOWS];
    bool checks_order;
} rig;

static void note(struct fate *fate, int kind, int port, const uint8_t *data, size_t size)
{
    fate->digest += XXH3_64bits_withSeed(data, size, kind << 8 | port);
    fate->n_frames++;
}

static void note_drop(struct fate *fate, const char *reason)
{
    fate->n_bad_edits += !strcmp(reason, "bad_edit");
    note(fate, VERDICT_DROP, 0, (const uint8_t *)reason, strlen(reason));
}

static void run(struct pipeline *pipeline, uint8_t port, const uint8_t *data, size_t size,
                struct fate *fate)
{
    const struct arrival arrival = {
        &rig.forwarder.node, rig.registers->cells, time_now_ns(), port, 0, false};
    uint8_t buffer[PROGRAM_MAX_GROWTH + RANDOM_MAX_FRAME];
    struct frame frame = {memcpy(buffer + PROGRAM_MAX_GROWTH, data, size), size, 0};
    struct verdict verdict;

    interpreter_run_frame(rig.machine, pipeline, &arrival, &frame, &verdict);
    do {
        if (verdict.kind == VERDICT_DROP)
            note_drop(fate, pipeline->program->model->drop_reasons[verdict.drop_reason]);
        else if (verdict.kind == VERDICT_PUNT && verdict.punt == PB__PUNT_KIND__PUNT_TIERS)
            tiers_receive(rig.tiers,
                          &(struct punt){verdict.punt, port, &pipeline->tables[verdict.table], NULL,
                                         frame.data, frame.size, false});
        else if (verdict.kind == VERDICT_PUNT)
            note(fate, VERDICT_PUNT, verdict.punt, frame.data, frame.size);
        for (unsigned i = 0; i < N_PORTS; i++) {
            if (verdict.kind == VERDICT_OUTPUT
                    ? verdict.port == i
                    : verdict.kind == VERDICT_FLOOD && node_floods_to(arrival.node, port, i))
                note(fate, VERDICT_OUTPUT, i, frame.data, frame.size);
        }
    } while (interpreter_run_copy(rig.machine, &frame, &verdict));
}

static int fake_send(struct datapath *datapath UNUSED, uint8_t port, const uint8_t *data,
                     size_t size)
{
    if (rig.checks_order)
        assert_int_equal(data[size - 1], rig.next_sequence[data[size - 2]]++);
    note(&rig.fate, VERDICT_OUTPUT, port, data, size);
    return 0;
}

static int fake_prepare(struct datapath *datapath UNUSED, struct pipeline *pipeline UNUSED,
                        struct epc_error *error UNUSED)
{
    return 0;
}

static int fake_change(struct datapath *datapath UNUSED, const struct table *table,
                       const struct table_entry *entry UNUSED, struct epc_error *error UNUSED)
{
    assert_true(!table->model->tiers || table->count <= table->model->tiers->fast);
    return 0;
}

static uint64_t fake_count_hits(struct datapath *datapath UNUSED, const struct table *table UNUSED,
                                const struct table_entry *entry, uint64_t *bytes)
{
    *bytes = entry->bytes;
    return entry->packets;
}

static volatile uint64_t *fake_cells(struct datapath *datapath UNUSED, uint32_t array)
{
    return rig.registers->cells[array];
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
    .commit = fake_nothing,
    .put_entry = fake_change,
    .remove_entry = fake_change,
    .send = fake_send,
    .read_counters = fake_read_counters,
    .count_hits = fake_count_hits,
    .cells = fake_cells,
};

static void on_punt(void *context UNUSED, const struct punt *punt)
{
    if (punt->kind == PB__PUNT_KIND__PUNT_TIERS)
        tiers_receive(rig.tiers, punt);
    else
        note(&rig.fate, VERDICT_PUNT, punt->kind, punt->data, punt->size);
}

static bool take_hits(void *context UNUSED, const Pb__Hits *hits)
{
    for (size_t i = 0; i < hits->n_entries; i++) {
        const Pb__EntryCounters *counters = hits->entries[i];
        struct table_entry *rule = table_find(pipeline_find_table(rig.rules, hits->table),
                                              &(Pb__Entry){.key = counters->key,
                                                           .mask = counters->mask,
                                                           .priority = counters->priority});

        if (rule) {
            rule->packets += counters->packets;
            rule->bytes += counters->bytes;
        }
    }
    return true;
}

static const struct pipeline *find_rules(void *context UNUSED, const char *node UNUSED,
                                         uint64_t version UNUSED)
{
    return rig.rules;
}

static int on_hello(void *context UNUSED, const ProtobufCMessage *message UNUSED,
                    struct epc_error *error UNUSED)
{
    table_server_adopt(rig.server, rig.stranger, "s1");
    rig.stranger = NULL;
    return 0;
}

static void on_close(void *context UNUSED, const char *reason UNUSED)
{
    channel_destroy(rig.stranger);
    rig.stranger = NULL;
}

static void on_accept(void *context UNUSED, int fd, const struct endpoint *peer UNUSED)
{
    static const struct channel_ops ops = {&pb__to_controller__descriptor, on_hello, on_close};

    channel_destroy(rig.stranger);
    rig.stranger = channel_create(rig.events, fd, NULL, true, &ops, NULL);
}

static void start_server(void)
{
    struct epc_error error;

    rig.server = table_server_create(rig.events, find_rules, NULL);
    assert_ok(listener_create(rig.events, rig.options.controllers.list, on_accept, NULL,
                              &rig.listener, &error),
              error);
}

static void stop_server(void)
{
    on_close(NULL, NULL);
    listener_destroy(rig.listener);
    table_server_destroy(rig.server);
}

static int set_up(void **state UNUSED)
{
    char *address = xasprintf("unix:/tmp/epc-test-tiers-%d.sock", getpid());

    memset(&rig, 0, sizeof rig);
    log_set_level("error", NULL);
    assert_int_equal(endpoints_add(&rig.options.controllers, address, NULL), 0);
    free(address);
    rig.events = loop_create();
    rig.machine = interpreter_create(1);
    rig.datapath.class = &fake_class;
    rig.forwarder = (struct forwarder){.datapath = &rig.datapath, .node.n_ports = N_PORTS};
    for (int i = 0; i < N_PORTS; i++)
        rig.forwarder.node.ports[i] =
            (struct port_record){true, true, true, EPC_PORT_TO_SWITCH, 100 + i};
    rig.tiers = tiers_create(&(struct tiers_config){rig.events, &rig.options, &rig.forwarder, NULL,
                                                    on_punt, take_hits, NULL});
    start_server();
    return 0;
}

static int tear_down(void **state UNUSED)
{
    stop_server();
    unlink(((struct sockaddr_un *)&rig.options.controllers.list->address)->sun_path);
    tiers_destroy(rig.tiers);
    forwarder_destroy(&rig.forwarder);
    pipeline_destroy(rig.rules);
    pipeline_destroy(rig.flat);
    registers_destroy(rig.registers);
    interpreter_destroy(rig.machine);
    event_base_loop(rig.events, EVLOOP_NONBLOCK);
    event_base_free(rig.events);
    return 0;
}

/* Returns false if the agent has no room for the carry. */
static bool load(struct program *program)
{
    struct registers *old = rig.registers;
    Pb__Batch batch = PB__BATCH__INIT;
    struct epc_error error;

    rig.registers = registers_create(program, NULL);
    batch.program = channel_bytes(program->packed, program->packed_size);
    if (tiers_apply(rig.tiers, &(Pb__Batch *){&batch}, 1, 0, &error)) {
        assert_contains(error.message, "bytes of metadata");
        registers_destroy(rig.registers);
        rig.registers = old;
        return false;
    }
    registers_destroy(old);
    pipeline_destroy(rig.rules);
    pipeline_destroy(rig.flat);
    assert_ok(pipeline_create(program, NULL, &rig.rules, &error), error);
    assert_ok(pipeline_create(program, NULL, &rig.flat, &error), error);
    return true;
}

static bool change_table(struct table *table, const Pb__Entry *message, bool is_put)
{
    struct table_entry *old = is_put ? NULL : table_find(table, message);
    struct table_entry *entry;

    if (old)
        table_remove(table, old);
    if (is_put) {
        assert_int_equal(table_entry_from_message(table, message, &entry, NULL), 0);
        if (table_insert(table, entry, &old, NULL)) {
            free(entry);
            return false;
        }
    }
    free(old);
    return true;
}

/* As the controller does: the server has the change before the agent hears of it. */
static void change(const Pb__Entry *message, bool is_put)
{
    struct table *table = pipeline_find_table(rig.rules, message->table);
    Pb__Batch batch = PB__BATCH__INIT;
    struct changes changes = {0};
    struct epc_error error;

    if (table->model->tiers)
        changes_add_forget(&changes, message);
    else
        changes_add_entry(&changes, is_put, message);
    batch.changes = changes.list;
    batch.n_changes = changes.count;
    if (change_table(table, message, is_put)) {
        assert_ok(tiers_apply(rig.tiers, &(Pb__Batch *){&batch}, 1, 0, &error), error);
        change_table(&rig.flat->tables[table->index], message, is_put);
    }
    changes_destroy(&changes);
}

static void change_at_random(struct randomizer *random)
{
    const struct table *table = &rig.flat->tables[seeded_below(&random->seed, rig.flat->n_tables)];

    if (!table->key_size || table->model->learns)
        return;
    if (table->count && seeded_below(&random->seed, 2)) {
        struct table_entry *copy =
            table_entry_copy(table, table->entries[seeded_below(&random->seed, table->count)]);
        Pb__Entry *message = table_entry_to_message(table, copy);

        change(message, false);
        free(message);
        free(copy);
    } else {
        change(random_entry(random, table->model, NULL), true);
    }
}

static void take_drops(void)
{
    struct drop_counts *drops = &rig.forwarder.drops;

    for (size_t i = 0; i < drops->n_counts; i++) {
        while (drops->counts[i].count--)
            note_drop(&rig.fate, drops->counts[i].reason);
    }
    drop_counts_destroy(drops);
}

static struct fate await_frames(uint64_t n_frames)
{
    uint64_t deadline = time_now_ms() + NODE_PATIENCE_MS;

    do {
        assert_true(time_now_ms() < deadline);
        event_base_loop(rig.events, EVLOOP_NONBLOCK);
        take_drops();
    } while (rig.fate.n_frames < n_frames || !tiers_are_idle(rig.tiers));

    struct fate fate = rig.fate;
    rig.fate = (struct fate){0};
    return fate;
}

static void ignore_rule(void *context UNUSED, const Pb__EntryCounters *rule UNUSED)
{
}

static Pb__TierCounters report(size_t table)
{
    Pb__TierCounters counters = PB__TIER_COUNTERS__INIT;

    tiers_report(rig.tiers, &rig.forwarder.pipeline->tables[table], ignore_rule, NULL, &counters);
    return counters;
}

static void assert_same_counters(size_t index)
{
    const struct table *flat = &rig.flat->tables[index];

    for (const struct table_entry *entry = NULL; (entry = table_next(flat, entry));) {
        assert_int_equal(table_find_same(&rig.rules->tables[index], entry)->packets,
                         entry->packets);
        assert_int_equal(table_find_same(&rig.rules->tables[index], entry)->bytes, entry->bytes);
    }
}

static void make_zero(Pb__Expression *expression)
{
    while (expression->n_terms > 1)
        protobuf_c_message_free_unpacked(&expression->terms[--expression->n_terms]->base, NULL);
    protobuf_c_message_free_unpacked((ProtobufCMessage *)expression->terms[0]->field, NULL);
    pb__term__init(expression->terms[0]);
}

/* Only zeros are stored, because the twin shares the registers. */
static struct program *give_tiers(struct randomizer *random, uint64_t number)
{
    struct program *original = random_program(random);
    Pb__Program *model = channel_copy_message(&original->model->base);
    Pb__Tiers tiers = PB__TIERS__INIT;
    struct program *program;
    struct epc_error error;

    tiers.fast = 1 + seeded_below(&random->seed, 3);
    tiers.ram = seeded_below(&random->seed, 6);
    tiers.policy = (char *)tier_policy_names[number % N_POLICIES];
    tiers.transport = number % 7 % 3;
    for (size_t i = 0; i < model->n_tables; i++) {
        Pb__Table *table = model->tables[i];

        table->tiers = &tiers;
        if (program_from_model(model, &program, NULL))
            table->tiers = NULL;
        else
            program_unref(program);
        for (size_t j = 0; j < table->n_actions; j++) {
            for (size_t k = 0; k < table->actions[j]->n_instructions; k++) {
                const Pb__Instruction *instruction = table->actions[j]->instructions[k];

                if (instruction->kind_case == PB__INSTRUCTION__KIND_STORE)
                    make_zero(instruction->store->value);
            }
        }
    }
    assert_ok(program_from_model(model, &program, &error), error);
    for (size_t i = 0; i < model->n_tables; i++)
        model->tables[i]->tiers = NULL;
    pb__program__free_unpacked(model, NULL);
    program_unref(original);
    return program;
}

/* Returns false if the frame has met the limit on growth, which a carry counts against. */
static bool compare_frame(uint8_t port, const uint8_t *data, size_t size, uint64_t number)
{
    struct fate expected = {0};

    run(rig.flat, port, data, size, &expected);
    run(rig.forwarder.pipeline, port, data, size, &rig.fate);

    struct fate actual = await_frames(0);
    if (actual.n_bad_edits != expected.n_bad_edits)
        return false;
    if (actual.digest != expected.digest)
        fail_msg("program %d: %d frames with tiers differ from %d without", (int)number,
                 (int)actual.n_frames, (int)expected.n_frames);
    return true;
}

struct tally {
    Pb__TierCounters counters;
    size_t n_frames;
    size_t n_excused;
    size_t n_edited;
    size_t n_after_output;
};

static void run_program(struct randomizer *random, uint64_t number, struct tally *tally)
{
    static uint8_t frames[N_FLOWS][RANDOM_MAX_FRAME];
    size_t n_excused = tally->n_excused;
    size_t sizes[N_FLOWS];

    for (int i = 0; i < N_FLOWS; i++)
        sizes[i] = random_frame(random, rig.flat->program, frames[i]);
    for (int i = 0; i < 8 * N_FLOWS; i++, tally->n_frames++) {
        uint32_t flow = seeded_below(&random->seed, 1 + seeded_below(&random->seed, N_FLOWS));
        const struct arrival arrival = {
            &rig.forwarder.node, rig.registers->cells, time_now_ns(), flow % N_PORTS, 0, false};
        const Pb__Entry *entry =
            random_scout(random, rig.flat, &arrival, frames[flow], sizes[flow]);

        if (entry && !seeded_below(&random->seed, 8))
            change(entry, true);
        if (!seeded_below(&random->seed, 8))
            change_at_random(random);
        tally->n_excused += !compare_frame(arrival.in_port, frames[flow], sizes[flow], number);
    }
    for (size_t i = 0; i < rig.flat->n_tables; i++) {
        const Pb__Tiers *tiers = rig.forwarder.pipeline->tables[i].model->tiers;
        Pb__TierCounters counters = tiers ? report(i) : (Pb__TierCounters){0};

        if (tiers && n_excused == tally->n_excused)
            assert_same_counters(i);
        tally->n_edited += counters.misses && tiers->carry->is_edited;
        tally->n_after_output += counters.misses && tiers->carry->output_kind;
        tally->counters.fast_hits += counters.fast_hits;
        tally->counters.ram_hits += counters.ram_hits;
        tally->counters.swaps += counters.swaps;
        tally->counters.written_answers += counters.written_answers;
        tally->counters.sent_answers += counters.sent_answers;
    }
}

static void test_random_programs_equal_their_flat_twins(void **state UNUSED)
{
    struct tally tally = {0};

    for (uint64_t number = 0; number < N_PROGRAMS; number++) {
        struct randomizer random = {.seed = number};
        struct program *program = give_tiers(&random, number);

        if (tiers_are_in(program->model) && load(program))
            run_program(&random, number, &tally);
        program_unref(program);
        randomizer_clear(&random);
    }
    assert_true(tally.n_frames > N_PROGRAMS * N_FLOWS * 4 && tally.n_excused < tally.n_frames / 50);
    assert_true(tally.n_edited > 10 && tally.n_after_output > 10);
    assert_true(tally.counters.fast_hits && tally.counters.ram_hits && tally.counters.swaps);
    assert_true(tally.counters.written_answers && tally.counters.sent_answers);
}

static void load_acl(const char *policy)
{
    char *yaml = xasprintf("tables:\n"
                           "  acl:\n"
                           "    keys: {ipv4.dst: masked, udp.dport: range}\n"
                           "    tiers: {fast: 3, ram: 6, policy: %s}\n"
                           "    actions: {send: {parameters: {port: 2}, do: output_index port}}\n"
                           "    miss: output_index 4\n",
                           policy);
    struct program *program = node_text_program(yaml);

    assert_true(load(program));
    program_unref(program);
    free(yaml);
}

static void change_rule(uint8_t bits, uint8_t mask, uint8_t low, uint8_t high, uint8_t priority,
                        int port)
{
    Pb__Choice choice = PB__CHOICE__INIT;
    Pb__Entry entry = PB__ENTRY__INIT;

    choice.parameters = channel_bytes(&(uint8_t){port}, 1);
    entry.table = "acl";
    entry.key = channel_bytes((uint8_t[]){0, 0, 0, bits & mask, 0, low, 0, high}, 8);
    entry.mask = channel_bytes((uint8_t[]){0, 0, 0, mask, 255, 255, 255, 255}, 8);
    entry.priority = priority;
    entry.choices = &(Pb__Choice *){&choice};
    entry.n_choices = 1;
    change(&entry, port >= 0);
}

/* The flow's number is its address, and with a sequence number also its last two bytes. */
static void send_flow(struct pipeline *pipeline, uint8_t flow, uint8_t sequence, struct fate *fate)
{
    uint8_t frame[RIG_MAX_FRAME];
    size_t size = rig_unhex(RIG_A_TO_B "0800" RIG_IPV4("0000", "11") RIG_UDP "0000", frame);

    frame[33] = frame[size - 2] = flow;
    frame[37] = flow % 5;
    frame[size - 1] = sequence;
    run(pipeline, 1, frame, size, fate);
}

static void test_overlapping_rules_under_every_policy(void **state UNUSED)
{
    uint64_t seed = 1;

    for (int policy = 0; policy < N_POLICIES; policy++) {
        load_acl(tier_policy_names[policy]);
        for (int round = 0; round < 600; round++) {
            uint32_t n_frames = 1 + seeded_below(&seed, 12);
            struct fate expected = {0};

            if (round < 30 || !seeded_below(&seed, 6))
                change_rule(seeded_below(&seed, 32), 0x15 << seeded_below(&seed, 4) & 0x1f,
                            seeded_below(&seed, 2), 2 + seeded_below(&seed, 3),
                            seeded_below(&seed, 3), (int)seeded_below(&seed, 7) - 3);
            for (uint32_t i = 0; i < n_frames; i++) {
                uint8_t flow = seeded_below(&seed, 1 + seeded_below(&seed, N_FLOWS));

                send_flow(rig.flat, flow, i, &expected);
                send_flow(rig.forwarder.pipeline, flow, i, &rig.fate);
            }
            assert_int_equal(await_frames(n_frames).digest, expected.digest);
        }
        assert_true(report(0).fast_hits && report(0).ram_hits);
        assert_same_counters(0);
    }
}

static void test_an_answer_that_a_change_has_crossed_is_not_used(void **state UNUSED)
{
    load_acl("lru");
    for (int n_turns = 0; n_turns < 8; n_turns++) {
        struct fate expected = {0};

        change_rule(0, 0, 0, 4, 0, 2);
        send_flow(rig.forwarder.pipeline, 1, 0, &rig.fate);
        for (int i = 0; i < n_turns; i++)
            event_base_loop(rig.events, EVLOOP_ONCE | EVLOOP_NONBLOCK);
        change_rule(2, 0x1f, 0, 4, 1, 3);
        await_frames(1);

        send_flow(rig.flat, 2, 0, &expected);
        send_flow(rig.forwarder.pipeline, 2, 0, &rig.fate);
        assert_int_equal(await_frames(1).digest, expected.digest);
        change_rule(2, 0x1f, 0, 4, 1, -1);
    }
}

static void test_without_a_server_misses_wait_in_order_or_are_dropped(void **state UNUSED)
{
    struct fate expected = {0};

    load_acl("lru");
    change_rule(1, 0x1f, 0, 4, 0, 2);
    send_flow(rig.forwarder.pipeline, 1, 0, &rig.fate);
    await_frames(1);
    stop_server();

    send_flow(rig.flat, 1, 0, &expected);
    send_flow(rig.forwarder.pipeline, 1, 0, &rig.fate);
    for (int i = 0; i < 300; i++) {
        send_flow(rig.forwarder.pipeline, 2, i, &rig.fate);
        note_drop(&expected, i < 256 ? "table_server_unavailable" : "miss_queue_full");
    }
    assert_int_equal(await_frames(301).digest, expected.digest);
    assert_int_equal(report(0).dropped, 300);
    assert_false(report(0).is_connected);

    rig.checks_order = true;
    for (int i = 0; i < 200; i++)
        send_flow(rig.forwarder.pipeline, 2 + i % 2, i / 2, &rig.fate);
    start_server();
    await_frames(200);
    assert_int_equal(rig.next_sequence[2] + rig.next_sequence[3], 200);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(test_overlapping_rules_under_every_policy, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(test_random_programs_equal_their_flat_twins, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(test_an_answer_that_a_change_has_crossed_is_not_used,
                                        set_up, tear_down),
        cmocka_unit_test_setup_teardown(test_without_a_server_misses_wait_in_order_or_are_dropped,
                                        set_up, tear_down),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

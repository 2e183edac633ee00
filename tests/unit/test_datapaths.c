/* The ebpf data plane against the user data plane, which defines the meaning. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "pipeline/bits.h"
#include "tests/unit/datapath_twins.h"
#include "tests/unit/random_program.h"
#include "tests/unit/unit.h"

#define N_PROGRAMS 300 /* EPC_TEST_PROGRAMS asks for another number, EPC_TEST_FIRST for others. */
#define FRAMES_PER_PROGRAM 60
#define N_FABRIC_FRAMES 6000

#define PEER "020000000002"
#define MACS PEER "020000000001"
#define IPV4(protocol) "08004500002c0001000040" protocol "00000a0000010a000002"
#define IPV6(next)                                                                                 \
    "86dd600000000020" next "fffe800000000000000000000000000001fe800000000000000000000000000002"
#define TCP "c00100500000000100000000501001000000000068656c6f"

static const uint8_t peer_mac[] = {2, 0, 0, 0, 0, 2};

/* What a host's programs send. */
static const char *const plain_frames[] = {
    MACS IPV4("06") TCP,
    MACS IPV4("11") "c0010035001800000102030405060708090a0b0c0d0e0f10",
    MACS IPV6("06") TCP "0000000000000000",
    MACS IPV6("00") "0600010400000000" TCP,
    MACS IPV6("2c") "0600000100000007" TCP,
    MACS "8100a005" IPV4("06") TCP,
    MACS "81000000" IPV4("06") TCP,
    MACS "88a8100781000005" IPV6("06") TCP "0000000000000000",
    MACS "88a800018100000281000003" IPV4("06") TCP,
    MACS "0026424203000000000080000200000000010000000080000200000000018001000014000200",
    MACS "0010aaaa0300000c20000102030405060708",
    MACS "1234cafe",
    MACS "1234",
    "ffffffffffff020000000001080600010800060400010200000000010a0000010000000000000a000002",
    "ffffffffffff02000000000181000005" IPV4("11") TCP,
    "3333ff000002020000000001" IPV6("3a") "8700000000000000fe800000000000000000000000000002"
                                          "0101020000000001",
    "020000000009020000000001" IPV4("06") TCP,
    MACS "88b610000000",
    MACS "88b630000000",
};

static size_t from_hex(const char *hex, uint8_t *bytes)
{
    size_t size = strlen(hex) / 2;

    for (size_t i = 0; i < size; i++)
        bytes[i] = strtoul((char[]){hex[2 * i], hex[2 * i + 1], 0}, NULL, 16);
    return size;
}

/* Puts a path in front of a frame, as a host would, with 'index' labels used up. */
static size_t add_labels(uint8_t *frame, size_t size, uint8_t flag, uint8_t hops, uint8_t index,
                         uint8_t label)
{
    size_t length = (hops + 9) & ~3;

    memmove(frame + 14 + length, frame + 14, size - 14);
    memset(frame + 20, 0, length - 6);
    memset(frame + 20, label, hops);
    memcpy(frame + 18, frame + 12, 2);
    memcpy(frame + 12, (uint8_t[]){0x88, 0xb5, flag << 4, hops, 0, index}, 6);
    return size + length;
}

static void load_fabric(struct twins *twins, bool is_host)
{
    struct program *program = node_fabric_program(is_host);

    twins_load(twins, program);
    program_unref(program);
}

static void assert_sent(const struct outcome *outcome, uint8_t port, const uint8_t *data,
                        size_t size)
{
    assert_int_equal(outcome->n_outputs, 1);
    assert_int_equal(outcome->outputs[port].size, size);
    assert_memory_equal(outcome->outputs[port].data, data, size);
}

/* P1: the same bytes arrive, tags and their types included, under a path of any length. */
static void test_labels_go_on_and_come_off(void **state)
{
    struct twins *twins = *state;
    uint8_t labels[64];

    memset(labels, 2, sizeof labels);
    load_fabric(twins, true);
    for (size_t hops = 1; hops <= sizeof labels; hops++) {
        node_put_route(&twins->user.node, peer_mac, labels, hops);
        node_put_route(&twins->ebpf.node, peer_mac, labels, hops);
        for (size_t i = 0; i < ARRAY_SIZE(plain_frames); i++) {
            uint8_t plain[256];
            uint8_t labelled[256];
            size_t size = from_hex(plain_frames[i], plain);
            size_t labelled_size;

            if (memcmp(plain, peer_mac, sizeof peer_mac) != 0)
                continue;
            snprintf(twins->context, sizeof twins->context, "frame %zu, %zu hops", i, hops);
            labelled_size = add_labels(memcpy(labelled, plain, size), size, 0, hops, 0, 2);
            assert_sent(twins_send(twins, 0, plain, size), 1, labelled, labelled_size);
            assert_sent(twins_inject(twins, 0, plain, size), 1, labelled, labelled_size);
            labelled[17] = hops;
            assert_sent(twins_send(twins, 1, labelled, labelled_size), 0, plain, size);
        }
    }
    assert_true(twins_compare_entries(twins) > 0);
}

static uint8_t random_port(uint64_t *seed)
{
    uint8_t port = seeded_below(seed, TWINS_PORTS - 1);

    return port < TWINS_MISSING_PORT ? port : port + 1;
}

static void shuffle_port(struct twins *twins, uint64_t *seed)
{
    uint8_t port = random_port(seed);
    struct port_record record = twins->user.node.record.ports[port];

    record.up = seeded_below(seed, 8) > 0;
    record.floods = seeded_below(seed, 4) > 0;
    if (port != EPC_LOCAL_PORT)
        record.role = (uint8_t[]){EPC_PORT_UNTRUSTED, EPC_PORT_TO_HOST, EPC_PORT_TO_SWITCH,
                                  EPC_PORT_TO_SWITCH}[seeded_below(seed, 4)];
    twins_set_port(twins, port, record);
}

struct tally {
    size_t frames;
    size_t outputs;
    size_t floods;
    size_t punts;
    uint64_t hits;
    uint64_t cells;
};

static const struct outcome *run_any_way(struct twins *twins, uint64_t *seed, uint8_t port,
                                         const uint8_t *frame, size_t size, struct tally *tally)
{
    const struct outcome *outcome =
        (seeded_below(seed, 5) ? twins_send : twins_inject)(twins, port, frame, size);

    tally->frames++;
    tally->outputs += outcome->n_outputs > 0;
    tally->floods += outcome->n_outputs > 1;
    tally->punts += outcome->n_punts > 0;
    return outcome;
}

/* Agreeing on nothing but drops would prove little. */
static void assert_varied(const struct tally *tally)
{
    assert_true(tally->outputs > tally->frames / 8);
    assert_true(tally->floods > tally->frames / 100);
    assert_true(tally->punts > tally->frames / 100);
}

static size_t mangled_frame(uint64_t *seed, bool labelled, bool is_host, uint8_t frame[512])
{
    size_t size = from_hex(plain_frames[seeded_below(seed, ARRAY_SIZE(plain_frames))], frame);
    uint8_t hops = 1 + seeded_below(seed, seeded_below(seed, 4) ? 6 : 66);

    if (!seeded_below(seed, 4)) {
        memset(frame + size, 0x5a, 200);
        size += seeded_below(seed, 200);
    }
    if (labelled)
        size = add_labels(frame, size, seeded_below(seed, 4) ? 0 : 4, hops,
                          is_host || !seeded_below(seed, 8) ? hops : seeded_below(seed, hops),
                          seeded_below(seed, 2) ? 2 : seeded_below(seed, TWINS_PORTS + 1));
    while (!seeded_below(seed, 3))
        frame[seeded_below(seed, size)] ^= 1 + seeded_below(seed, 255);
    return seeded_below(seed, 4) ? size : 14 + seeded_below(seed, size - 13);
}

static void run_fabric(struct twins *twins, bool is_host)
{
    struct tally tally = {0};
    uint64_t seed = is_host;

    load_fabric(twins, is_host);
    if (is_host) {
        node_put_route(&twins->user.node, peer_mac, (uint8_t[]){1, 2, 3}, 3);
        node_put_route(&twins->ebpf.node, peer_mac, (uint8_t[]){1, 2, 3}, 3);
    }
    for (int i = 0; i < N_FABRIC_FRAMES; i++) {
        uint8_t port = random_port(&seed);
        bool labelled = (port != EPC_LOCAL_PORT) == (seeded_below(&seed, 5) > 0);
        uint8_t frame[512];
        size_t size = mangled_frame(&seed, labelled, is_host, frame);

        snprintf(twins->context, sizeof twins->context, "frame %d", i);
        if (i % 16 == 0)
            shuffle_port(twins, &seed);
        run_any_way(twins, &seed, port, frame, size, &tally);
    }
    assert_true(twins_compare_entries(twins) > 0);
    assert_varied(&tally);
}

static void test_a_switch_on_mangled_frames(void **state)
{
    run_fabric(*state, false);
}

static void test_a_host_on_mangled_frames(void **state)
{
    run_fabric(*state, true);
}

static void remove_some_entry(struct twins *twins, const struct table *table, uint64_t *seed)
{
    const struct table_entry *entry = table_next(table, NULL);
    Pb__Entry *message;

    for (size_t skip = seeded_below(seed, table->count); skip > 0; skip--)
        entry = table_next(table, entry);
    message = table_entry_to_message(table, entry);
    twins_remove(twins, message);
    free(message);
}

static void change_entries(struct twins *twins, struct randomizer *random, size_t count)
{
    const struct pipeline *pipeline = twins->user.node.pipeline;

    while (count-- > 0) {
        const struct table *table =
            &pipeline->tables[seeded_below(&random->seed, pipeline->n_tables)];

        if (!table->key_size || table->model->learns)
            continue;
        if (table->count && !seeded_below(&random->seed, 4))
            remove_some_entry(twins, table, &random->seed);
        else
            twins_put(twins, random_entry(random, table->model, NULL));
    }
}

/* Now and then adds an entry that the frame is likely to hit, and looks at its way again. */
static void scout(struct twins *twins, struct randomizer *random, uint8_t port,
                  const uint8_t *frame, size_t size)
{
    struct test_node *node = &twins->user.node;
    volatile uint64_t *cells[PROGRAM_MAX_REGISTERS];
    const struct arrival arrival = {&node->record, cells, time_now_ms() * 1000000, port, 0, false};

    for (size_t i = 0; i < node->pipeline->program->model->n_registers; i++)
        cells[i] = node->class->cells(node->datapath, i);

    const Pb__Entry *entry = random_scout(random, node->pipeline, &arrival, frame, size);
    if (entry && !seeded_below(&random->seed, 3))
        twins_put(twins, entry);
}

/* As an app would. */
static void write_some_cell(struct twins *twins, uint64_t *seed)
{
    uint64_t value = seeded_next(seed) >> seeded_below(seed, 64);

    twins->user.node.class->cells(twins->user.node.datapath, 0)[0] = value;
    twins->ebpf.node.class->cells(twins->ebpf.node.datapath, 0)[0] = value;
}

/* The same program anew. A frame that comes in the middle of the change must not be forgotten. */
static void reload_around(struct twins *twins, uint8_t port, const uint8_t *frame, size_t size,
                          bool is_abandoned)
{
    struct test_node *nodes[] = {&twins->user.node, &twins->ebpf.node};
    struct epc_error error;

    for (size_t i = 0; i < ARRAY_SIZE(nodes); i++)
        assert_ok(node_prepare(nodes[i], nodes[i]->pipeline->program, &error), error);
    twins_send(twins, port, frame, size);
    for (size_t i = 0; i < ARRAY_SIZE(nodes); i++)
        (is_abandoned ? node_abandon : node_commit)(nodes[i]);
}

static void run_frames(struct twins *twins, struct randomizer *random, uint64_t number,
                       struct tally *tally)
{
    uint64_t *seed = &random->seed;
    uint8_t frame[RANDOM_MAX_FRAME];

    change_entries(twins, random, seeded_below(seed, 4) ? 8 : 120);
    for (int i = 0; i < FRAMES_PER_PROGRAM; i++) {
        size_t size = random_frame(random, twins->user.node.pipeline->program, frame);
        uint8_t port = random_port(seed);

        snprintf(twins->context, sizeof twins->context, "program %" PRIu64 ", frame %d", number, i);
        scout(twins, random, port, frame, size);
        run_any_way(twins, seed, port, frame, size, tally);
        twins_compare_cells(twins);
        change_entries(twins, random, seeded_below(seed, 2));
        if (!seeded_below(seed, 8))
            shuffle_port(twins, seed);
        if (!seeded_below(seed, FRAMES_PER_PROGRAM))
            write_some_cell(twins, seed);
        if (!seeded_below(seed, 2 * FRAMES_PER_PROGRAM))
            reload_around(twins, port, frame, size, !seeded_below(seed, 3));
    }
    tally->hits += twins_compare_entries(twins);
    tally->cells += twins_compare_cells(twins);
}

/* So that a program does the same whatever has run before it. */
static void start_afresh(struct twins *twins, struct program *empty)
{
    twins_load(twins, empty);
    for (uint8_t port = 0; port < TWINS_PORTS; port++) {
        struct port_record record = twins->user.node.record.ports[port];

        record.up = record.floods = true;
        record.role = port == EPC_LOCAL_PORT ? EPC_PORT_LOCAL : EPC_PORT_TO_SWITCH;
        if (record.exists)
            twins_set_port(twins, port, record);
    }
}

static void assert_covered(const struct randomizer *random, const struct tally *tally)
{
    const struct coverage *coverage = &random->coverage;
    const size_t often[] = {
        coverage->hits[0],        coverage->hits[1],   coverage->hits[2],   coverage->hits[3],
        coverage->groups[0],      coverage->groups[1], coverage->groups[2], coverage->range_hits,
        coverage->operation_hits, coverage->gotos,     coverage->copies,    coverage->deep_frames,
        coverage->stacks,         coverage->cut_short, tally->cells,
    };

    assert_varied(tally);
    assert_true(tally->hits > tally->frames / 2);
    for (size_t i = 0; i < ARRAY_SIZE(often); i++)
        assert_in_range(often[i], tally->frames / 200, SIZE_MAX);
    for (unsigned i = 0; i < pb__op__descriptor.n_values; i++)
        assert_true(random->used_ops[pb__op__descriptor.values[i].value]);
    for (unsigned i = 0; i < pb__instruction__descriptor.n_fields; i++) {
        Pb__Instruction__KindCase kind = pb__instruction__descriptor.fields[i].id;

        assert_true(random->used_instructions[kind]);
        if (kind != PB__INSTRUCTION__KIND_DROP && kind != PB__INSTRUCTION__KIND_PUNT &&
            kind != PB__INSTRUCTION__KIND_GO)
            assert_in_range(coverage->instructions[kind], tally->frames / 50, SIZE_MAX);
    }
}

static uint64_t number_from_environment(const char *name, uint64_t otherwise)
{
    const char *text = getenv(name);

    assert_true(!text || parse_number(text, UINT32_MAX, &otherwise));
    return otherwise;
}

static void test_random_programs(void **state)
{
    uint64_t n_programs = number_from_environment("EPC_TEST_PROGRAMS", N_PROGRAMS);
    uint64_t first = number_from_environment("EPC_TEST_FIRST", 0);
    struct program *empty = node_text_program("tables: {}");
    struct randomizer random = {0};
    struct tally tally = {0};
    uint64_t n_loaded = 0;

    for (uint64_t number = first; number < first + n_programs; number++) {
        struct epc_error error;

        random.seed = number;
        start_afresh(*state, empty);

        struct program *program = random_program(&random);
        if (twins_try_load(*state, program, &error)) {
            print_message("program %" PRIu64 " is refused: %s\n", number, error.message);
        } else {
            run_frames(*state, &random, number, &tally);
            n_loaded++;
        }
        program_unref(program);
        randomizer_clear(&random);
    }
    program_unref(empty);
    print_message("%" PRIu64 " of %" PRIu64
                  " programs (%.1f%%) load on both, and agree on %zu frames\n",
                  n_loaded, n_programs, 100.0 * n_loaded / n_programs, tally.frames);
    assert_true(10 * n_loaded >= 9 * n_programs);
    if (n_programs >= N_PROGRAMS)
        assert_covered(&random, &tally);
}

static uint64_t now_ns(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * UINT64_C(1000000000) + now.tv_nsec;
}

/* Here the two cannot agree, so each is held against the clock and the odds. */
static void check_time_and_random(struct twins *twins, struct twin *twin)
{
    enum {
        N_FRAMES = 400
    };
    const uint8_t frame[60] = {0};
    const uint8_t *seen = twin->outcome.outputs[2].data;
    unsigned ones[64] = {0};

    for (int i = 0; i < N_FRAMES; i++) {
        uint64_t before = now_ns();

        twin_transmit(twin, 1, frame, sizeof frame);
        twin_await(twins, twin, 1, 0);
        assert_in_range(bits_get(seen, 8 * 20, 64), before, now_ns());
        for (int bit = 0; bit < 64; bit++)
            ones[bit] += bits_get(seen, 8 * 28 + bit, 1);
    }
    for (int bit = 0; bit < 64; bit++) /* Eight standard deviations each way. */
        assert_in_range(ones[bit], bit < 32 ? 0 : 120, bit < 32 ? 0 : 280);
}

static void test_time_and_random_numbers(void **state)
{
    struct twins *twins = *state;
    struct program *program = node_text_program("tables: {t: {do: ['bytes(frame, 20, 8) = now', "
                                                "'bytes(frame, 28, 8) = random', output 102]}}");

    twins_load(twins, program);
    program_unref(program);
    check_time_and_random(twins, &twins->user);
    check_time_and_random(twins, &twins->ebpf);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TWINS_TEST(test_labels_go_on_and_come_off), TWINS_TEST(test_a_switch_on_mangled_frames),
        TWINS_TEST(test_a_host_on_mangled_frames),  TWINS_TEST(test_random_programs),
        TWINS_TEST(test_time_and_random_numbers),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

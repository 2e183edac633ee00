/* What the circuit and its driver do beyond running a program: banks, queues and limits.
 * usage: test_circuit MODEL [PATTERN] */
#include <stdio.h>
#include <stdlib.h>

#include "pipeline/bits.h"
#include "pipeline/compiler/entry_line.h"
#include "tests/rtl/pace.h"
#include "tests/unit/rig.h"

#define TO_PORT(index) "tables: {all: {do: output_index " #index "}}"
#define MARKS(keys, lookup)                                                                        \
    "tables:\n"                                                                                    \
    "  t:\n"                                                                                       \
    "    keys: " keys "\n"                                                                         \
    "    lookup: " lookup "\n"                                                                     \
    "    size: 2000\n"                                                                             \
    "    actions: {mark: {parameters: {n: 16}, do: [ethernet.type = n, output_index 2]}}\n"

static int set_up(void **state)
{
    *state = twin_create();
    return 0;
}

static int tear_down(void **state)
{
    twin_destroy(*state);
    return 0;
}

/* A frame whose destination is 'number', and whose other bytes count. */
static const uint8_t *numbered_frame(uint64_t number)
{
    static uint8_t frame[DATAPATH_MAX_FRAME];

    for (size_t i = 0; i < sizeof frame; i++)
        frame[i] = i % 251 + 0x20;
    bits_put(frame, 0, 48, number);
    return frame;
}

static Pb__Entry *entry_of(const struct twin *twin, const char *line)
{
    struct epc_error error;
    Pb__Entry *message;

    if (entry_from_line(twin->pipeline->tables[0].model, line, strlen(line), &message, NULL,
                        &error))
        fail_msg("%s", error.message);
    return message;
}

/* Adds the entry, or removes it if the line has no "do". */
static int EPC_PRINTF(3, 4)
    change(struct twin *twin, struct epc_error *error, const char *format, ...)
{
    va_list args;

    va_start(args, format);

    char *line = xvasprintf(format, args);
    Pb__Entry *message = entry_of(twin, line);
    int status = 0;
    if (message->n_choices)
        status = twin_put(twin, message, error);
    else
        twin_remove(twin, message);
    free(message);
    free(line);
    va_end(args);
    return status;
}

static void queue_frames(struct twin *twin, size_t count, size_t size)
{
    twin_forget(&twin->seen);
    for (size_t i = 0; i < count; i++)
        model_put(twin->model, TWIN_TO_HOST, numbered_frame(i), size);
}

static void takes_a_word_every_cycle(void **state)
{
    struct pace pace = pace_measure(*state, 1);

    assert_int_equal(pace.stalls, 0);
    assert_int_equal(pace.cycles, pace.words);
}

static void lanes_work_side_by_side(void **state)
{
    struct twin *twin = *state;

    twin_load_files(twin, FILES("tables: {all: {do: output_index 3 - in_index}}"));
    for (int i = 0; i < 400; i++)
        twin_offer(twin, 1 + i % 2, numbered_frame(i), 256);
    twin_compare(twin);
    assert_int_equal(twin->entry_cycles,
                     400 * 8 * 256 / twin->circuit.bus_width / twin->circuit.lanes);
}

static void drops_everything_until_it_is_loaded(void **state)
{
    struct twin *twin = *state;

    queue_frames(twin, 3, 300);
    twin_drain(twin);
    assert_int_equal(twin->seen.count, 0);
    assert_int_equal(twin_drops(twin, DROP_NO_OUTPUT), 3);
}

/* The two programs have other parsers and other tables, so a frame that saw a mixture would show.
 */
static void a_new_tree_takes_over_between_frames(void **state)
{
    struct twin *twin = *state;
    const char *const programs[] = {
        "tables: {a: {do: [ethernet.src = 1, output_index 2]}}",
        "headers: {x: {after: {ethertype: 0x2c2d}, fields: {y: 16}}}\n"
        "tables: {b: {keys: [x.y], actions: {go: [ethernet.src = 2, output_index 2]},\n"
        "             entries: {x.y: 0x2e2f, do: go}}}",
    };
    size_t n_frames = 100000 * twin->circuit.bus_width / 8 / 128 / 4, n_changes = 0;

    twin_load_files(twin, FILES(programs[0]));
    twin->idle_percent = 50;
    queue_frames(twin, n_frames, 128);
    for (int i = 1; i <= 3; i++)
        twin_load_files(twin, FILES(programs[i % 2]));
    assert_true(model_has_input(twin->model));
    twin_drain(twin);

    assert_int_equal(twin->seen.count, n_frames);
    for (size_t i = 0; i < n_frames; i++) {
        const uint8_t *data = twin->seen.frames[i].data;

        n_changes += bits_get(data, 48, 48) != 1 + n_changes % 2;
        assert_int_equal(bits_get(data, 48, 48), 1 + n_changes % 2);
        assert_int_equal(bits_get(data, 0, 48), i);
    }
    assert_int_equal(n_changes, 3);
}

static uint64_t hits_of_first_entry(struct twin *twin)
{
    const struct table *table = &twin->pipeline->tables[0];
    uint64_t bytes;

    return datapath_fpga.count_hits(twin->datapath, table, table_next(table, NULL), &bytes);
}

static void a_table_that_stays_keeps_entries_and_counters(void **state)
{
    struct twin *twin = *state;
    struct epc_error error;

    twin_load_files(twin, FILES(MARKS("[ethernet.dst]", "masked")));
    assert_int_equal(change(twin, NULL, "do=mark n=1"), 0);
    queue_frames(twin, 3000, 64);
    for (int i = 0; i < 3; i++)
        twin_load_files(twin, FILES(MARKS("[ethernet.dst]", "masked"), TO_PORT(3)));
    assert_int_not_equal(twin_try_files(twin, FILES("tables: {t: {do: ask}}"), &error), 0);
    assert_int_equal(change(twin, NULL, "do=mark n=2"), 0);
    twin_drain(twin);
    assert_int_equal(hits_of_first_entry(twin), 3000);

    /* A new entry gets the same record, and must not inherit what that has counted. */
    assert_int_equal(change(twin, NULL, "priority=0"), 0);
    assert_int_equal(change(twin, NULL, "priority=5 do=mark n=3"), 0);
    assert_int_equal(hits_of_first_entry(twin), 0);
}

/* Rows move to make room, while frames that belong to two of them keep arriving. */
static void no_frame_sees_the_tcam_half_changed(void **state)
{
    struct twin *twin = *state;
    struct epc_error error;
    unsigned count = 2;

    twin_load_files(twin, FILES(MARKS("[ethernet.dst]", "masked")));
    assert_int_equal(change(twin, NULL, "ethernet.dst=1/1 priority=2000 do=mark n=1"), 0);
    assert_int_equal(change(twin, NULL, "priority=1000 do=mark n=0"), 0);
    for (int status = 0; !status; count += !status) {
        queue_frames(twin, 64 * twin->circuit.bus_width / 64, 64);
        status =
            change(twin, &error, "ethernet.dst=0x100000000/0x100000000 priority=%u do=mark n=9",
                   count % 3 * 1000 + count);
        twin_drain(twin);
        for (size_t i = 0; i < twin->seen.count; i++)
            assert_int_equal(bits_get(twin->seen.frames[i].data, 96, 16), i % 2);
        assert_int_equal(twin_drops(twin, DROP_NO_OUTPUT), 0);
    }
    assert_int_equal(count, twin->circuit.tcam_rows);
    assert_contains(error.message, "table 't' is full: the circuit has 64 TCAM rows");
}

static void an_exact_table_fills_every_record(void **state)
{
    struct twin *twin = *state;
    struct epc_error error;
    unsigned count = 0;

    twin_load_files(twin, FILES(MARKS("[ethernet.dst]", "exact")));
    while (!change(twin, &error, "ethernet.dst=%u do=mark n=%u", count * count, count))
        count++;
    assert_int_equal(count, twin->circuit.records);
    assert_contains(error.message, "1024 records");
    for (unsigned i = 0; i < count; i += 3)
        assert_int_equal(change(twin, NULL, "ethernet.dst=%u", i * i), 0);
    for (unsigned i = 0; i < count + 8; i++)
        twin_offer(twin, TWIN_TO_HOST, numbered_frame(i * i), 60);
    twin_compare(twin);
    assert_int_equal(twin->seen.count, count * 2 / 3);
}

static void the_users_module_does_its_operation(void **state)
{
    struct twin *twin = *state;

    twin_load_files(twin, FILES("tables:\n"
                                "  t:\n"
                                "    lookup: masked\n"
                                "    operands: {some: 8}\n"
                                "    operation: tcp.flags & some\n"
                                "    actions: {pass: output_index 2}\n"
                                "    entries: {some: 0x05, do: pass}\n"));
    for (unsigned flags = 0; flags < 16; flags++) {
        uint8_t frame[RIG_MAX_FRAME];
        size_t size = rig_unhex(RIG_A_TO_B RIG_TELNET, frame);

        frame[14 + 20 + 13] = flags;
        twin_offer(twin, TWIN_TO_HOST, frame, size);
    }
    twin_compare(twin);
    assert_int_equal(twin->seen.count, 12);
}

static void a_paused_port_loses_its_own_frames_only(void **state)
{
    struct twin *twin = *state;

    twin_load_files(twin, FILES("tables: {all: {do: flood}}"));
    twin->model->pins.paused = 1 << TWIN_TO_SWITCH;
    queue_frames(twin, 40, 1024);
    twin_drain(twin);
    assert_int_equal(twin->seen.count, 40);
    for (size_t i = 0; i < 40; i++)
        assert_int_equal(twin->seen.frames[i].out_port, TWIN_TO_OTHER_HOST);

    twin->model->pins.paused = 0;
    model_cycle(twin->model);
    twin_drain(twin);
    assert_int_equal(twin->seen.count,
                     40 + 15); /* What 16 KiB hold, less the words on their way. */
    assert_int_equal(twin_drops(twin, DROP_SEND_FAILED), 25);
    for (size_t i = 0; i < 15; i++)
        assert_memory_equal(twin->seen.frames[40 + i].data, numbered_frame(i), 1024);
}

static void a_deaf_agent_holds_nothing_up(void **state)
{
    struct twin *twin = *state;

    twin_load_files(twin,
                    FILES("tables: {t: {do: [{if ethernet.dst & 1: packet_in}, output_index 2]}}"));
    queue_frames(twin, 400, 1500);
    while (model_has_work(twin->model))
        model_cycle(twin->model);
    assert_int_equal(twin->seen.count, 200);
    twin_drain(twin);
    assert_in_range(twin->seen.count, 220, 380);
    assert_int_equal(twin->seen.count + twin_drops(twin, DROP_SEND_FAILED), 400);
}

static void the_agent_sends_and_injects(void **state)
{
    struct twin *twin = *state;
    static const size_t sizes[] = {14, 63, 64, 65, 128, 129, 1514, 9014};
    struct datapath_counters counters;

    twin_load_files(twin, FILES("tables: {all: {do: [ethernet.dst = in_port, packet_in]}}"));
    for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
        twin_forget(&twin->seen);
        assert_int_equal(datapath_fpga.send(twin->datapath, 3, numbered_frame(i), sizes[i]), 0);
        assert_int_equal(datapath_fpga.inject(twin->datapath, 4, numbered_frame(i), sizes[i]), 0);
        twin_drain(twin);
        assert_int_equal(twin->seen.count, 2);
        for (int j = 0; j < 2; j++) {
            assert_int_equal(twin->seen.frames[j].out_port, j ? TWIN_CPU : 3);
            assert_int_equal(twin->seen.frames[j].size, sizes[i]);
            assert_memory_equal(twin->seen.frames[j].data, numbered_frame(j ? 104 : i), sizes[i]);
        }
    }
    assert_int_equal(datapath_fpga.send(twin->datapath, 3, numbered_frame(0), 9015), -EMSGSIZE);
    assert_int_equal(datapath_fpga.send(twin->datapath, 9, numbered_frame(0), 60), -ENODEV);
    datapath_fpga.read_counters(twin->datapath, &counters);
    assert_int_equal(counters.made, 2 * ARRAY_SIZE(sizes));
    assert_int_equal(counters.ports[3].tx_packets, ARRAY_SIZE(sizes));
    assert_int_equal(counters.ports[4].rx_packets, 0);
}

static void every_edit_joins_the_body_again(void **state)
{
    struct twin *twin = *state;

    twin_load_files(twin,
                    FILES("headers: {gap: {after: {ethertype: 0x2c2d}, fields: {n: 8},\n"
                          "                length: 1 + (n & 63)}}\n"
                          "tables: {t: {do: [{if ethernet.dst & 64: remove gap},\n"
                          "                  {else: insert gap at 13 length ethernet.dst & 63},\n"
                          "                  output_index 2]}}"));
    twin->idle_percent = twin->busy_percent = 20;
    for (unsigned i = 0; i < 1024; i++) {
        uint8_t frame[600];

        memcpy(frame, numbered_frame(i), sizeof frame);
        frame[14] = i;
        twin_offer(twin, TWIN_TO_HOST, frame, 80 + seeded_below(&twin->seed, sizeof frame - 80));
    }
    twin_compare(twin);
    assert_int_equal(twin->n_too_deep, 0);
    assert_true(twin->n_edited > 1000);
}

static bool passes(struct twin *twin, const uint8_t *frame, size_t size)
{
    size_t before = twin->n_too_deep;

    twin_offer(twin, TWIN_TO_HOST, frame, size);
    twin_compare(twin);
    assert_int_equal(twin->seen.count, twin->n_too_deep == before);
    return twin->seen.count;
}

static void what_lies_past_a_limit_is_dropped_as_too_long(void **state)
{
    struct twin *twin = *state;
    uint8_t frame[600];

    twin_load_files(twin, FILES(TO_PORT(2)));
    assert_true(passes(twin, numbered_frame(0), twin->circuit.max_frame));
    assert_false(passes(twin, numbered_frame(0), twin->circuit.max_frame + 1));
    assert_false(passes(twin, numbered_frame(0), DATAPATH_MAX_FRAME));

    /* First a table's field, and then a type field, on either side of the head's end. */
    memcpy(frame, numbered_frame(0), sizeof frame);
    for (int i = 0; i < 2; i++) {
        twin_load_files(twin,
                        FILES("headers:\n"
                              "  pad: {after: {ethertype: 0x2c2d}, fields: {n: 8}, length: n}\n"
                              "  end: {after: pad, fields: {x: 8}}\n"
                              "  tail: {after: {end.x: 7}, fields: {y: 8}}\n",
                              i ? "tables: {t: {do: [ethernet.dst = tail, output_index 2]}}"
                                : "tables: {t: {do: [ethernet.dst = end.x, output_index 2]}}"));
        frame[14] = 255 - 14;
        assert_true(passes(twin, frame, sizeof frame));
        frame[14]++;
        assert_false(passes(twin, frame, sizeof frame));
        assert_true(passes(twin, frame, 256));
    }

    twin_load_files(
        twin, FILES("headers: {link: {after: [{ethertype: 0x2c2d}, {link.n: 3}], repeat: 16,\n"
                    "                 fields: {n: 8, rest: 8}, length: n}}\n"
                    "tables: {t: {do: [ethernet.dst = link, output_index 2]}}"));
    memset(frame + 14, 3, 3 * 10);
    assert_true(passes(twin, frame, sizeof frame));
    memset(frame + 14, 3, 3 * 13);
    assert_false(passes(twin, frame, sizeof frame));
}

static void a_new_agent_finds_no_trace_of_the_old(void **state)
{
    struct twin *twin = *state;
    struct datapath_counters counters;

    for (int i = 0; i < 2; i++) {
        twin_load_files(twin,
                        FILES(MARKS("[ethernet.dst]", "exact"), "tables: {u: {do: packet_in}}"));
        assert_int_equal(change(twin, NULL, "ethernet.dst=1 do=mark n=1"), 0);
    }
    queue_frames(twin, 3, 300);
    while (model_has_work(twin->model))
        model_cycle(twin->model);
    twin->bus.write(&twin->bus, REGISTER_SEND, SIDE_FROM_CPU | 1 << SIDE_PORT_SHIFT | 8);

    twin_restart(twin, &twin->bus);
    twin_forget(&twin->seen);
    twin_drain(twin);
    datapath_fpga.read_counters(twin->datapath, &counters);
    assert_memory_equal(&counters, &(struct datapath_counters){0}, sizeof counters);
    for (int i = 0; i < 2; i++) {
        twin_load_files(twin, FILES(MARKS("[ethernet.dst]", "exact")));
        twin_offer(twin, TWIN_TO_HOST, numbered_frame(1), 60);
        twin_compare(twin);
    }
    assert_int_equal(datapath_fpga.send(twin->datapath, 3, numbered_frame(0), 60), 0);
    twin_drain(twin);
    assert_int_equal(twin->seen.count, 1);
    assert_int_equal(twin->seen.frames[0].size, 60);
}

int main(int argc, char **argv)
{
#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)
    const struct CMUnitTest tests[] = {
        TEST(takes_a_word_every_cycle),
        TEST(lanes_work_side_by_side),
        TEST(drops_everything_until_it_is_loaded),
        TEST(a_new_tree_takes_over_between_frames),
        TEST(a_table_that_stays_keeps_entries_and_counters),
        TEST(no_frame_sees_the_tcam_half_changed),
        TEST(an_exact_table_fills_every_record),
        TEST(the_users_module_does_its_operation),
        TEST(a_paused_port_loses_its_own_frames_only),
        TEST(a_deaf_agent_holds_nothing_up),
        TEST(the_agent_sends_and_injects),
        TEST(every_edit_joins_the_body_again),
        TEST(what_lies_past_a_limit_is_dropped_as_too_long),
        TEST(a_new_agent_finds_no_trace_of_the_old),
    };

    if (argc < 2)
        return 2;
    twin_model = argv[1];
    if (argc > 2)
        cmocka_set_test_filter(argv[2]);
    return cmocka_run_group_tests(tests, NULL, NULL);
}

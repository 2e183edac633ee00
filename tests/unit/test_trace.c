/* What a trace tells, that it changes nothing, and the frames that are made for it. */
#include <stdio.h>
#include <stdlib.h>

#include "pipeline/compiler/compiler.h"
#include "pipeline/describe.h"
#include "pipeline/registers.h"
#include "pipeline/trace.h"
#include "tests/unit/datapath_node.h"
#include "tests/unit/exercise.h"
#include "tests/unit/unit.h"

#define SETTINGS(...) (const char *[]){__VA_ARGS__}, ARRAY_SIZE(((const char *[]){__VA_ARGS__}))
#define DEFAULTS                                                                                   \
    "?ethernet.dst=02:00:00:00:00:02", "?ipv4.src=10.0.0.1", "?ipv4.dst=10.0.0.2",                 \
        "?ipv6.src=fd00::1", "?ipv6.dst=fd00::2"

static int compile_stock(void **state)
{
    struct epc_error error;

    assert_ok(compiler_compile_with(NULL, 0, &(struct compiler_options){.kept_layers = 2},
                                    (struct program **)state, &error),
              error);
    return 0;
}

static int free_stock(void **state)
{
    program_unref(*state);
    return 0;
}

static void assert_made(struct program *program, const char *const *settings, size_t count,
                        const char *hex)
{
    uint8_t frame[TRACE_MAX_FRAME];
    struct epc_error error;
    size_t size;

    assert_ok(trace_make_frame(program, settings, count, frame, &size, &error), error);

    char *text = describe_hex(frame, size);
    assert_string_equal(text, hex);
    free(text);
}

/* The expected bytes are scapy's. */
static void frames_have_their_lengths_and_checksums(void **state)
{
    assert_made(*state, SETTINGS(DEFAULTS, "tcp.dport=80"),
                "02000000000200000000000008004500002e00000000400666c80a0000010a000002000000500000"
                "000000000000500000009b8c0000000000000000");
    assert_made(*state, SETTINGS(DEFAULTS, "ipv6", "udp.sport=7", "udp.dport=9"),
                "02000000000200000000000086dd6000000000081140fd000000000000000000000000000001fd00"
                "000000000000000000000000000200070009000805ca");
    assert_made(*state,
                SETTINGS(DEFAULTS, "vlan[1].id=7", "ipv4.protocol=6", "ipv4.ttl=9", "ipv4.ttl=3"),
                "0200000000020000000000008100000081000007080045000028000000000306a3ce0a0000010a00"
                "0002000000000000000000000000500000009be20000");
    assert_made(*state, SETTINGS(DEFAULTS, "icmp.type=8", "ipv4.checksum=0xbad"),
                "02000000000200000000000008004500002e0000000040010bad0a0000010a0000020800f7ff0000"
                "0000000000000000000000000000000000000000");
    assert_made(*state, SETTINGS(DEFAULTS, "ethernet.type=0x86dd", "tcp"),
                "02000000000200000000000086dd6000000000140640fd000000000000000000000000000001fd00"
                "000000000000000000000000000200000000000000000000000050000000b5e00000");
}

static void assert_not_made(struct program *program, const char *const *settings, size_t count,
                            const char *cause)
{
    uint8_t frame[TRACE_MAX_FRAME];
    struct epc_error error;
    size_t size;

    assert_int_not_equal(trace_make_frame(program, settings, count, frame, &size, &error), 0);
    assert_contains(error.message, cause);
}

static void wrong_settings_are_named(void **state)
{
    assert_not_made(*state, SETTINGS("ipv4.tll=3"), "did you mean 'ttl'");
    assert_not_made(*state, SETTINGS("ipv5.ttl=3"), "unknown header 'ipv5'");
    assert_not_made(*state, SETTINGS("ipv4.ttl=300"), "'ipv4.ttl=300'");
    assert_not_made(*state, SETTINGS("ttl=3"), "HEADER.FIELD=VALUE");
    assert_not_made(*state, SETTINGS("ipv4.ihl=2"), "does not take 'ipv4'");
    assert_not_made(*state, SETTINGS("ipv4.options[40]=1"), "no element 40");
    assert_not_made(*state, SETTINGS("vlan[99].id=1"), "at most");
    assert_not_made(*state, SETTINGS("arp", "tcp"), "no frame has");
}

static bool has_header(struct program *program, const uint8_t *frame, size_t size, uint32_t slot)
{
    struct interpreter *machine = interpreter_create(0);
    struct parsed_header headers[PROGRAM_MAX_SLOTS];
    bool found = false;

    for (size_t i = interpreter_parse(machine, program, frame, size, headers); i-- > 0;)
        found |= headers[i].slot == slot && !headers[i].is_cut_short;
    interpreter_destroy(machine);
    return found;
}

/* So that a new stock protocol cannot be out of a trace's reach. */
static void every_stock_header_can_be_asked_for(void **state)
{
    struct program *program = *state;
    size_t n_missing = 0;

    for (size_t i = 0; i < program->model->n_headers; i++) {
        const char *name = program->model->slots[program->model->headers[i]->slot];
        uint8_t frame[TRACE_MAX_FRAME];
        struct epc_error error;
        size_t size;

        if (trace_make_frame(program, &name, 1, frame, &size, &error)) {
            print_message("%s: %s\n", name, error.message);
            n_missing++;
        } else if (!has_header(program, frame, size, program->model->headers[i]->slot)) {
            print_message("%s is not in its frame\n", name);
            n_missing++;
        }
    }
    assert_int_equal(n_missing, 0);
}

static void print_values(FILE *stream, const char *label, Pb__TraceValue *const *values,
                         size_t count)
{
    for (size_t i = 0; i < count; i++)
        fprintf(stream, " %s%s=%s", label, values[i]->name, values[i]->value);
}

static char *tell(const Pb__TraceFrame *frame)
{
    char *text;
    size_t size;
    FILE *stream = open_memstream(&text, &size);

    for (size_t i = 0; i < frame->n_steps; i++) {
        const Pb__TraceStep *step = frame->steps[i];

        fprintf(stream, "%s %s", step->table, step->hit ? "hit" : "miss");
        print_values(stream, "", step->key, step->n_key);
        print_values(stream, "~", step->match, step->n_match);
        print_values(stream, "$", step->parameters, step->n_parameters);
        for (size_t j = 0; j < step->n_edits; j++)
            fprintf(stream, " %s:%s>%s", step->edits[j]->name, step->edits[j]->before,
                    step->edits[j]->after);
        fputs("; ", stream);
    }
    for (size_t i = 0; i < frame->n_ports; i++)
        fprintf(stream, "%u ", frame->ports[i]->number);
    fputs(frame->drop_reason, stream);
    fclose(stream);
    return text;
}

static void assert_told(const Pb__TraceFrame *frame, const char *expected)
{
    char *text = tell(frame);

    assert_string_equal(text, expected);
    free(text);
}

static const char story[] =
    "registers: {seen: 4 x 32}\n"
    "tables:\n"
    "  flows: {keys: ipv4.src, learns: true}\n"
    "  web:\n"
    "    keys: {ipv4.dst: prefix, tcp.dport: range}\n"
    "    actions:\n"
    "      mark:\n"
    "        parameters: {step: 8}\n"
    "        do: [clone to 13, 'seen[1] += step', 'ipv4.ttl = seen[1]', remove vlan, flood]\n"
    "    entries: {ipv4.dst: 10.0.0.0/8, tcp.dport: 70-90, do: {mark: {step: 2}}}\n";

static void a_trace_tells_all_and_changes_nothing(void **state)
{
    static const struct node_record node = {
        .n_ports = 4,
        .ports = {[1] = {true, true, true, 0, 11},
                  {true, true, true, 0, 12},
                  {true, true, true, 0, 13}},
    };
    struct program *program = node_text_program(story);
    struct registers *registers = registers_create(program, NULL);
    const struct arrival arrival = {&node, registers->cells, .in_port = 1};
    uint8_t frame[TRACE_MAX_FRAME];
    struct pipeline *pipeline;
    struct epc_error error;
    size_t size;

    assert_ok(pipeline_create(program, NULL, &pipeline, &error), error);
    assert_ok(trace_make_frame(*state, SETTINGS(DEFAULTS, "vlan.id=5", "tcp.dport=80"), frame,
                               &size, &error),
              error);
    registers->cells[0][1] = 40;

    Pb__Trace *trace = trace_run(pipeline, &arrival, frame, size);
    assert_int_equal(trace->n_headers, 4);
    assert_string_equal(trace->headers[2]->name, "ipv4");
    assert_int_equal(trace->headers[2]->start, 18);
    assert_string_equal(trace->headers[0]->fields[0]->value, "02:00:00:00:00:02");
    assert_int_equal(trace->n_frames, 2);
    assert_told(
        trace->frames[0],
        "flows miss ipv4.src=10.0.0.1; "
        "web hit ipv4.dst=10.0.0.2 tcp.dport=80 ~ipv4.dst=10.0.0.0/8 ~tcp.dport=70-90 $step=2 "
        "seen[1]:40>42 ipv4.ttl:64>42 ipv4.checksum:0x66cc>0x7ccc vlan:00050800>; 12 13 ");
    assert_int_equal(trace->frames[1]->n_ports, 1);
    assert_int_equal(trace->frames[1]->ports[0]->number, 13);
    assert_int_equal(trace->frames[0]->data.len, size - 4);
    assert_int_equal(trace->frames[1]->data.len, size);
    pb__trace__free_unpacked(trace, NULL);

    trace = trace_run(pipeline, &arrival, frame, 30);
    assert_true(trace->headers[2]->is_cut_short);
    assert_string_equal(trace->frames[0]->drop_reason, "no_output");
    pb__trace__free_unpacked(trace, NULL);

    assert_int_equal(registers->cells[0][1], 40);
    assert_int_equal(pipeline_find_table(pipeline, "flows")->count, 0);
    assert_int_equal(table_next(pipeline_find_table(pipeline, "web"), NULL)->packets, 0);
    pipeline_destroy(pipeline);
    registers_destroy(registers);
    program_unref(program);
}

/* A short run of what tests/fuzz/programs.c does at length. */
static void traces_of_random_and_damaged_programs_agree_with_runs(void **state UNUSED)
{
    size_t n_damaged_accepted = 0;

    for (uint64_t number = 0; number < 200; number++) {
        uint64_t seed = number;
        size_t size;
        uint8_t *input = exercise_make_input(number, &size);

        assert_true(exercise_input(input, size));
        for (int i = 0; i < 8; i++) {
            size_t place = size - 1 - seeded_below(&seed, MIN(size, 4000));
            uint8_t bit = 1u << seeded_below(&seed, 8);

            input[place] ^= bit;
            n_damaged_accepted += exercise_input(input, size);
            input[place] ^= bit;
        }
        free(input);
    }
    assert_in_range(n_damaged_accepted, 100, 1400);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(frames_have_their_lengths_and_checksums),
        cmocka_unit_test(wrong_settings_are_named),
        cmocka_unit_test(every_stock_header_can_be_asked_for),
        cmocka_unit_test(a_trace_tells_all_and_changes_nothing),
        cmocka_unit_test(traces_of_random_and_damaged_programs_agree_with_runs),
    };

    return cmocka_run_group_tests(tests, compile_stock, free_stock);
}

#include "tests/unit/rig.h"

#include <stdio.h>
#include <stdlib.h>

#include "pipeline/compiler/compiler.h"
#include "pipeline/compiler/entry.h"

#define MAX_FILES 8
#define MAX_VALUES 16

static int parse_file(const char *file, size_t position, struct source **source,
                      struct epc_error *error)
{
    char name[] = "a.yaml";
    char *text;
    size_t size;

    name[0] += position;
    if (strchr(file, ':'))
        return source_parse(name, file, strlen(file), source, error);

    int status = read_file(file, SOURCE_MAX_SIZE, &text, &size, error);
    if (status)
        return status;
    status = source_parse(file, text, size, source, error);
    free(text);
    return status;
}

int rig_compile(const char *const *files, struct program **program, struct epc_error *error)
{
    struct source *sources[MAX_FILES] = {NULL};
    size_t count = 0;
    int status = 0;

    for (; files[count] && !status; count++)
        status = parse_file(files[count], count, &sources[count], error);
    if (!status)
        status = compiler_compile(sources, count, program, error);
    while (count)
        source_destroy(sources[--count]);
    return status;
}

struct rig *rig_from_program(struct program *program)
{
    static const uint8_t roles[RIG_N_PORTS] = {
        [RIG_LOCAL] = EPC_PORT_LOCAL,         [RIG_TO_HOST] = EPC_PORT_TO_HOST,
        [RIG_TO_SWITCH] = EPC_PORT_TO_SWITCH, [RIG_OFF_TREE] = EPC_PORT_TO_SWITCH,
        [RIG_UNTRUSTED] = EPC_PORT_UNTRUSTED, [RIG_DOWN] = EPC_PORT_TO_SWITCH,
    };
    struct rig *rig = xcalloc(1, sizeof *rig);

    assert_int_equal(pipeline_create(program, NULL, &rig->pipeline, NULL), 0);
    rig->registers = registers_create(program, NULL);
    rig->interpreter = interpreter_create(1);
    rig->arrival = (struct arrival){.node = &rig->node, .cells = rig->registers->cells};
    program_unref(program);
    rig->node.id = 7;
    rig->node.n_ports = RIG_N_PORTS;
    for (int i = 0; i < RIG_N_PORTS; i++)
        rig->node.ports[i] = (struct port_record){
            .exists = true,
            .up = i != RIG_DOWN,
            .floods = i == RIG_TO_HOST || i == RIG_TO_SWITCH,
            .role = roles[i],
            .number = i ? 100 + i : 0,
        };
    return rig;
}

struct rig *rig_from_files(const char *const *files)
{
    struct program *program = NULL;
    struct epc_error error;

    if (rig_compile(files, &program, &error))
        fail_msg("%s", error.message);
    return rig_from_program(program);
}

void rig_destroy(struct rig *rig)
{
    interpreter_destroy(rig->interpreter);
    registers_destroy(rig->registers);
    pipeline_destroy(rig->pipeline);
    free(rig);
}

static size_t split_values(char *text, struct epc_value *values)
{
    size_t count = 0;

    for (char *pair; (pair = strsep(&text, " ")) && *pair; count++) {
        values[count].name = strsep(&pair, "=");
        values[count].text = pair;
    }
    return count;
}

void rig_add(struct rig *rig, const char *table, const char *match, const char *action,
             const char *parameters)
{
    struct table *found = pipeline_find_table(rig->pipeline, table);
    char *texts[] = {xstrdup(match), xstrdup(parameters)};
    struct epc_value values[2][MAX_VALUES];
    struct epc_action call = {
        .name = action, .parameters = values[1], .n_parameters = split_values(texts[1], values[1])};
    struct epc_entry entry = {.match = values[0],
                              .n_match = split_values(texts[0], values[0]),
                              .actions = &call,
                              .n_actions = 1};
    struct epc_error error;
    Pb__Entry *message;

    if (entry_compile(found->model, &entry, &message, &error) ||
        table_add_message(found, message, NULL, &error))
        fail_msg("%s", error.message);
    free(message);
    free(texts[0]);
    free(texts[1]);
}

static void describe_ask(struct rig *rig)
{
    const Pb__Table *table = rig->pipeline->tables[rig->verdict.table].model;
    size_t count;
    struct epc_value *key = entry_describe_key(table, rig->verdict.key, NULL, &count);

    snprintf(rig->outcome, sizeof rig->outcome, "ask %s %s", table->name, count ? key->text : "");
    free(key);
}

static const char *describe(struct rig *rig)
{
    const struct verdict *verdict = &rig->verdict;

    if (verdict->kind == VERDICT_FLOOD)
        return "flood";
    if (verdict->kind == VERDICT_OUTPUT)
        snprintf(rig->outcome, sizeof rig->outcome, "output %d", verdict->port);
    else if (verdict->kind == VERDICT_DROP)
        snprintf(rig->outcome, sizeof rig->outcome, "drop %s",
                 rig->pipeline->program->model->drop_reasons[verdict->drop_reason]);
    else if (verdict->punt == PB__PUNT_KIND__PUNT_ASK)
        describe_ask(rig);
    else
        return verdict->punt == PB__PUNT_KIND__PUNT_DISCOVERY ? "discovery" : "packet_in";
    return rig->outcome;
}

const char *rig_run_bytes(struct rig *rig, uint8_t in_port, const uint8_t *bytes, size_t size)
{
    /* No larger than promised, so that the sanitizer sees any access outside it. */
    uint8_t *buffer = xmalloc(PROGRAM_MAX_GROWTH + size);
    struct frame frame = {buffer + PROGRAM_MAX_GROWTH, size, rig->checksum_start};

    memcpy(frame.data, bytes, size);
    rig->arrival.in_port = in_port;
    interpreter_run_frame(rig->interpreter, rig->pipeline, &rig->arrival, &frame, &rig->verdict);
    memcpy(rig->frame, frame.data, frame.size);
    rig->size = frame.size;
    rig->checksum_start = frame.checksum_start;
    free(buffer);
    return describe(rig);
}

const char *rig_run_copy(struct rig *rig)
{
    struct frame frame;

    if (!interpreter_run_copy(rig->interpreter, &frame, &rig->verdict))
        return "none";
    memcpy(rig->frame, frame.data, frame.size);
    rig->size = frame.size;
    return describe(rig);
}

const char *rig_run(struct rig *rig, uint8_t in_port, const char *hex)
{
    uint8_t bytes[RIG_MAX_FRAME];

    return rig_run_bytes(rig, in_port, bytes, rig_unhex(hex, bytes));
}

size_t rig_unhex(const char *hex, uint8_t bytes[RIG_MAX_FRAME])
{
    size_t size = 0;

    for (; *(hex += strspn(hex, " ")); hex += 2) {
        assert_true(strspn(hex, "0123456789abcdef") >= 2 && size < RIG_MAX_FRAME);
        bytes[size++] = strtoul((char[]){hex[0], hex[1], '\0'}, NULL, 16);
    }
    return size;
}

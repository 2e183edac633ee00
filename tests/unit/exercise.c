#include "tests/unit/exercise.h"

#include <stdlib.h>

#include "lib/wire.h"
#include "pipeline/registers.h"
#include "pipeline/trace.h"
#include "tests/unit/random_program.h"

#define N_PORTS 3
#define N_SCOUTINGS 6

static const struct node_record node = {
    .n_ports = N_PORTS,
    .ports =
        {
            {true, true, false, EPC_PORT_LOCAL, 0},
            {true, true, true, EPC_PORT_TO_SWITCH, 101},
            {true, true, true, EPC_PORT_TO_HOST, 102},
        },
};

static bool is_told(const Pb__Program *program, const Pb__TraceFrame *told,
                    const struct frame *frame, const struct verdict *verdict)
{
    if (told->data.len != frame->size ||
        (frame->size && memcmp(told->data.data, frame->data, frame->size) != 0))
        return false;
    switch (verdict->kind) {
    case VERDICT_DROP:
        return !strcmp(told->drop_reason, program->drop_reasons[verdict->drop_reason]);
    case VERDICT_OUTPUT:
        return told->n_ports == 1 && told->ports[0]->index == verdict->port;
    case VERDICT_FLOOD:
        return told->verdict == PB__TRACE_VERDICT__TRACE_FLOOD && told->n_ports > 0;
    default:
        return told->verdict == PB__TRACE_VERDICT__TRACE_PUNT && told->punt == verdict->punt;
    }
}

void exercise_frame(struct pipeline *pipeline, const uint8_t *data, size_t size)
{
    struct registers *registers = registers_create(pipeline->program, NULL);
    const struct arrival arrival = {&node, registers->cells, .in_port = size % N_PORTS};
    struct interpreter *machine =
        interpreter_create(arrival.time_ns); /* As a trace seeds its own. */
    struct interpreter *parser = interpreter_create(0);
    struct parsed_header headers[PROGRAM_MAX_SLOTS];
    uint8_t *buffer = xmalloc(PROGRAM_MAX_GROWTH + size);
    struct frame frame = {.data = memcpy(buffer + PROGRAM_MAX_GROWTH, data, size), .size = size};
    Pb__Trace *trace = trace_run(pipeline, &arrival, frame.data, size);
    struct verdict verdict;
    size_t n_frames = 0;

    for (size_t i = interpreter_parse_deep(parser, pipeline->program, frame.data, size, headers,
                                           ARRAY_SIZE(headers));
         i-- > 0;) {
        if (headers[i].start + headers[i].length > size)
            abort();
    }
    interpreter_run_frame(machine, pipeline, &arrival, &frame, &verdict);
    do {
        if (n_frames == trace->n_frames ||
            !is_told(pipeline->program->model, trace->frames[n_frames++], &frame, &verdict))
            abort();
    } while (interpreter_run_copy(machine, &frame, &verdict));
    if (n_frames != trace->n_frames)
        abort();

    pb__trace__free_unpacked(trace, NULL);
    free(buffer);
    interpreter_destroy(parser);
    interpreter_destroy(machine);
    registers_destroy(registers);
}

bool exercise_input(const uint8_t *input, size_t size)
{
    struct wire_reader reader = {.data = input, .size = size};
    size_t frame_size = wire_get(&reader, 2);
    const uint8_t *frame = wire_take(&reader, frame_size);
    struct pipeline *pipeline;
    struct program *program;

    if (reader.overrun ||
        program_unpack(input + reader.position, size - reader.position, &program, NULL))
        return false;
    if (pipeline_create(program, NULL, &pipeline, NULL))
        abort(); /* The validator has tried its entries. */
    for (size_t cut = 0; cut < frame_size; cut += 1 + cut / 2)
        exercise_frame(pipeline, frame, cut);
    exercise_frame(pipeline, frame, frame_size);
    pipeline_destroy(pipeline);
    program_unref(program);
    return true;
}

/* Adds to 'more' some entries that the frame hits. */
static void scout(struct randomizer *random, struct program *program, const uint8_t *frame,
                  size_t size, Pb__Program *more)
{
    struct registers *registers = registers_create(program, NULL);
    const struct arrival arrival = {&node, registers->cells, .in_port = size % N_PORTS};
    struct pipeline *pipeline;

    if (pipeline_create(program, NULL, &pipeline, NULL))
        abort();
    for (int i = 0; i < N_SCOUTINGS; i++) {
        Pb__Entry *entry = random_scout(random, pipeline, &arrival, frame, size);

        if (entry &&
            !table_add_message(pipeline_find_table(pipeline, entry->table), entry, NULL, NULL))
            more->entries[more->n_entries++] = entry;
    }
    pipeline_destroy(pipeline);
    registers_destroy(registers);
}

uint8_t *exercise_make_input(uint64_t seed, size_t *size)
{
    struct randomizer random = {.seed = seed};
    struct program *program = random_program(&random);
    uint8_t frame[RANDOM_MAX_FRAME];
    size_t frame_size = random_frame(&random, program, frame);
    Pb__Entry *entries[N_SCOUTINGS];
    Pb__Program more = PB__PROGRAM__INIT;

    more.entries = entries;
    scout(&random, program, frame, frame_size, &more);

    /* Two packed messages, one after the other, unpack as one. */
    *size = 2 + frame_size + program->packed_size + pb__program__get_packed_size(&more);
    struct wire_writer writer = {.data = xmalloc(*size), .size = *size};
    wire_put(&writer, frame_size, 2);
    wire_put_bytes(&writer, frame, frame_size);
    wire_put_bytes(&writer, program->packed, program->packed_size);
    pb__program__pack(&more, writer.data + writer.position);
    program_unref(program);
    randomizer_clear(&random);
    return writer.data;
}

#include "pipeline/interpreter.h"

#include <stdlib.h>
#include <string.h>

#include "pipeline/machine/state.h"

struct interpreter *interpreter_create(uint64_t seed)
{
    struct interpreter *machine = xcalloc(1, sizeof *machine);

    machine->random_state = seed;
    return machine;
}

void interpreter_destroy(struct interpreter *machine)
{
    if (!machine)
        return;
    for (size_t i = 0; i < machine->n_allocated_copies; i++) {
        free(machine->copies[i]->buffer);
        free(machine->copies[i]);
    }
    free(machine->copies);
    free(machine);
}

static const struct code *code_of(struct program *program)
{
    if (!program->code)
        program->code = code_create(program->model, false);
    return program->code;
}

bool interpreter_prepare(struct program *program)
{
    return code_of(program)->reads_time;
}

/* Sets the members one by one, because most of the state is never read. */
void machine_start(struct interpreter *machine, const Pb__Program *program, const struct code *code,
                   const struct arrival *arrival, const struct frame *frame)
{
    const struct port_record *port = node_port(arrival->node, arrival->in_port);
    struct frame_state *state = &machine->state;

    machine->program = program;
    machine->code = code;
    machine->arrival = arrival;
    machine->n_copies = machine->n_copies_run = machine->n_refused_copies = 0;
    machine->parser = (struct parser_state){.end = MIN(frame->size, PROGRAM_PARSE_DEPTH)};
    copy_frame(&state->frame, frame);
    state->max_size = frame->size + PROGRAM_MAX_GROWTH;
    state->output_kind = OUTPUT_NONE;
    state->inputs[INPUT_NODE_ID] = arrival->node->id;
    state->inputs[INPUT_IN_INDEX] = arrival->in_port;
    state->inputs[INPUT_IN_ROLE] = port ? port->role : 0;
    state->inputs[INPUT_TIME] = arrival->time_ns;
    state->inputs[INPUT_SEGMENT_SIZE] = arrival->segment_size;
    state->inputs[INPUT_TRUNCATED] = state->inputs[INPUT_IS_COPY] = false;
    memset(state->starts, HEADER_ABSENT_BYTE, program->n_slots * sizeof *state->starts);
    if (program->metadata_bytes)
        memset(state_memory(state, MEMORY_METADATA), 0, program->metadata_bytes);
}

void machine_run_tables(struct interpreter *machine, struct pipeline *pipeline, struct frame *frame,
                        struct verdict *verdict)
{
    machine->tables = pipeline->tables;
    machine->verdict = verdict;
    machine_execute(machine, machine->code->first_table);
    copy_frame(frame, &machine->state.frame);
}

void interpreter_run_frame(struct interpreter *machine, struct pipeline *pipeline,
                           const struct arrival *arrival, struct frame *frame,
                           struct verdict *verdict)
{
    struct program *program = pipeline->program;

    machine_start(machine, program->model, code_of(program), arrival, frame);
    machine_execute(machine, program->code->parser);
    machine_run_tables(machine, pipeline, frame, verdict);
}

bool interpreter_run_copy(struct interpreter *machine, struct frame *frame, struct verdict *verdict)
{
    machine->verdict = verdict;
    if (machine->n_copies_run < machine->n_copies) {
        const struct copy *copy = machine->copies[machine->n_copies_run++];

        machine->state = copy->state;
        machine_execute(machine, copy->start ? copy->start : machine_choose(machine, copy->choice));
        copy_frame(frame, &machine->state.frame);
        return true;
    }
    if (!machine->n_refused_copies)
        return false;
    machine->n_refused_copies--;
    machine_drop(machine, DROP_TOO_MANY_COPIES);
    *frame = (struct frame){.data = machine->state.frame.data};
    return true;
}

size_t interpreter_parse_deep(struct interpreter *machine, struct program *program,
                              const uint8_t *data, size_t size, struct parsed_header *headers,
                              size_t max_headers)
{
    static const struct node_record nowhere;
    static const struct arrival arrival = {.node = &nowhere};
    /* Parsing only reads the frame. */
    const struct frame frame = {.data = (uint8_t *)data, .size = MIN(size, MAX_PARSED_SIZE)};

    machine_start(machine, program->model, code_of(program), &arrival, &frame);
    machine->parser.headers = headers;
    machine->parser.max_deep_headers = max_headers;
    if (max_headers)
        machine->parser.end = frame.size;
    machine_execute(machine, program->code->parser);
    return machine->parser.n_headers;
}

size_t interpreter_parse(struct interpreter *machine, struct program *program, const uint8_t *data,
                         size_t size, struct parsed_header headers[PROGRAM_MAX_SLOTS])
{
    return interpreter_parse_deep(machine, program, data, size, headers, 0);
}

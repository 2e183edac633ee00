/* Runs the interpreter with an observer, which writes down what it sees. */
#include "pipeline/trace.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "pipeline/describe.h"
#include "pipeline/machine/state.h"

/* Appends a new message to the repeated field 'member' of 'parent', and gives a pointer to it. */
#define ADD(parent, member, name)                                                                  \
    (*ARRAY_APPEND((parent)->member, (parent)->n_##member) = new_message(&pb__##name##__descriptor))

/* A cell as this trace has left it. */
struct shadow {
    uint32_t array;
    uint64_t index;
    uint64_t value;
};

struct tracer {
    struct observer observer;
    struct interpreter *machine;
    Pb__TraceFrame *frame; /* In hand. */
    Pb__TraceStep *step;   /* Its latest, or NULL. */

    /* As they were before the instruction in hand. */
    struct frame_state before;
    uint8_t *bytes_before;

    struct shadow *shadows;
    size_t n_shadows;
    struct shadow touched; /* The cell that it writes, if 'has_touched'. */
    bool has_touched;
};

static void *new_message(const ProtobufCMessageDescriptor *descriptor)
{
    void *message = xmalloc(descriptor->sizeof_message);

    protobuf_c_message_init(descriptor, message);
    return message;
}

static struct tracer *tracer_of(struct observer *observer)
{
    return CONTAINER_OF(observer, struct tracer, observer);
}

static void set_value(Pb__TraceValue *value, const char *name, char *text)
{
    value->name = xstrdup(name);
    value->value = text;
}

static void add_header(Pb__Trace *trace, const Pb__Program *program, const uint8_t *data,
                       const struct parsed_header *parsed)
{
    const Pb__HeaderFormat *format = describe_slot(program, parsed->slot);
    Pb__TraceHeader *header = ADD(trace, headers, trace_header);

    header->name = xstrdup(format ? format->name : program->slots[parsed->slot]);
    header->layer = format ? format->layer : 0;
    header->start = parsed->start;
    header->length = parsed->length;
    header->is_cut_short = parsed->is_cut_short;
    for (size_t i = 0; format && i < format->n_fields; i++) {
        char *text = describe_field(format->fields[i], data + parsed->start, parsed->length);

        if (text)
            set_value(ADD(header, fields, trace_value), format->fields[i]->name, text);
    }
}

static void add_key(Pb__TraceStep *step, const Pb__Table *table, struct frame_state *state)
{
    const uint8_t *bytes = state_memory(state, MEMORY_KEY);
    const uint64_t *range = &state->memory[MEMORY_RANGES];

    for (size_t i = 0; i < table->n_keys; i++) {
        const Pb__Key *key = table->keys[i];

        if (key->match == PB__MATCH__MATCH_OPERAND)
            continue;
        set_value(ADD(step, key, trace_value), key->name,
                  key->match == PB__MATCH__MATCH_RANGE
                      ? describe_number(*range++, key->bits, key->format)
                      : describe_bytes(bytes, NULL, key->bits, key->format));
        bytes += DIV_ROUND_UP(key->bits, 8);
    }
}

static void add_match(Pb__TraceStep *step, const Pb__Table *table, const struct table_entry *entry)
{
    for (size_t i = 0, position = 0; i < table->n_keys; i++) {
        char *text = describe_match(table->keys[i], entry->key + position,
                                    entry->mask ? entry->mask + position : NULL);

        if (text)
            set_value(ADD(step, match, trace_value), table->keys[i]->name, text);
        position += program_key_size(&table->keys[i], 1);
    }
}

static void on_lookup(struct observer *observer, const struct table *table,
                      const struct table_entry *entry)
{
    struct tracer *tracer = tracer_of(observer);
    Pb__TraceStep *step = tracer->step = ADD(tracer->frame, steps, trace_step);

    step->table = xstrdup(table->model->name);
    add_key(step, table->model, &tracer->machine->state);
    if (entry) {
        step->hit = true;
        step->priority = entry->priority;
        add_match(step, table->model, entry);
    }
}

static void take_snapshot(struct tracer *tracer)
{
    tracer->before = tracer->machine->state;
    tracer->before.frame.data =
        memcpy(tracer->bytes_before, tracer->before.frame.data, tracer->before.frame.size);
    tracer->has_touched = false;
}

static void on_action(struct observer *observer, const Pb__Action *action)
{
    struct tracer *tracer = tracer_of(observer);
    struct frame_state *state = &tracer->machine->state;
    const uint8_t *bytes = state_memory(state, MEMORY_PARAMETERS);

    /* A group's copy starts in the middle of a table. */
    if (!tracer->step) {
        tracer->step = ADD(tracer->frame, steps, trace_step);
        tracer->step->table = xstrdup(tracer->machine->program->tables[state->table]->name);
        tracer->step->hit = true;
    }
    tracer->step->action = xstrdup(action->name);
    for (size_t i = 0; i < action->n_parameters; i++) {
        const Pb__Parameter *parameter = action->parameters[i];

        set_value(ADD(tracer->step, parameters, trace_value), parameter->name,
                  describe_bytes(bytes, NULL, parameter->bits, parameter->format));
        bytes += DIV_ROUND_UP(parameter->bits, 8);
    }
    take_snapshot(tracer);
}

/* Takes over the strings. 'before' or 'after' may be NULL. */
static void add_edit(struct tracer *tracer, Pb__TraceEditKind kind, char *name, char *before,
                     char *after)
{
    Pb__TraceEdit *edit = ADD(tracer->step, edits, trace_edit);

    edit->kind = kind;
    edit->name = name;
    edit->before = before ? before : edit->before;
    edit->after = after ? after : edit->after;
}

static void add_field_edits(struct tracer *tracer, uint32_t slot)
{
    const Pb__Program *program = tracer->machine->program;
    const Pb__HeaderFormat *format = describe_slot(program, slot);
    const struct frame_state *state = &tracer->machine->state;
    size_t start = state->starts[slot];

    for (size_t i = 0; format && start < state->frame.size && i < format->n_fields; i++) {
        const Pb__FieldFormat *field = format->fields[i];
        size_t length = MIN(state->lengths[slot], state->frame.size - start);
        char *before = describe_field(field, tracer->bytes_before + start, length);
        char *after = describe_field(field, state->frame.data + start, length);

        if (before && strcmp(before, after) != 0) {
            add_edit(tracer, PB__TRACE_EDIT_KIND__TRACE_SET,
                     xasprintf("%s.%s", program->slots[slot], field->name), before, after);
        } else {
            free(before);
            free(after);
        }
    }
}

/* Names the fields that have changed, or else the bytes. */
static void add_write(struct tracer *tracer)
{
    const struct frame *frame = &tracer->machine->state.frame;
    size_t n_edits = tracer->step->n_edits;
    size_t start = 0;
    size_t end = frame->size;

    while (start < end && frame->data[start] == tracer->bytes_before[start])
        start++;
    if (start == end)
        return;
    while (frame->data[end - 1] == tracer->bytes_before[end - 1])
        end--;
    for (size_t slot = 0; slot < tracer->machine->program->n_slots; slot++)
        add_field_edits(tracer, slot);
    if (tracer->step->n_edits == n_edits)
        add_edit(tracer, PB__TRACE_EDIT_KIND__TRACE_SET, xasprintf("bytes %zu-%zu", start, end - 1),
                 describe_hex(tracer->bytes_before + start, end - start),
                 describe_hex(frame->data + start, end - start));
}

static struct shadow *find_shadow(struct tracer *tracer, uint32_t array, uint64_t index)
{
    for (size_t i = 0; i < tracer->n_shadows; i++) {
        if (tracer->shadows[i].array == array && tracer->shadows[i].index == index)
            return &tracer->shadows[i];
    }

    struct shadow *shadow = ARRAY_APPEND(tracer->shadows, tracer->n_shadows);
    *shadow = (struct shadow){array, index, tracer->machine->arrival->cells[array][index]};
    return shadow;
}

static uint64_t *stand_in(struct observer *observer, uint32_t array, uint64_t index, bool writes)
{
    struct tracer *tracer = tracer_of(observer);
    struct shadow *shadow = find_shadow(tracer, array, index);

    tracer->touched = *shadow;
    tracer->has_touched = writes;
    return &shadow->value;
}

static void add_store(struct tracer *tracer)
{
    const struct shadow *old = &tracer->touched;
    const Pb__Register *array = tracer->machine->program->registers[old->array];
    uint64_t value = find_shadow(tracer, old->array, old->index)->value;
    char *name = array->use == PB__USE__USE_COUNTER
                     ? xasprintf("%s[%" PRIu64 "].%s", array->name, old->index / 2,
                                 old->index % 2 ? "bytes" : "packets")
                     : xasprintf("%s[%" PRIu64 "]", array->name, old->index);

    add_edit(tracer, PB__TRACE_EDIT_KIND__TRACE_STORE, name,
             describe_number(old->value, array->bits, array->format),
             describe_number(value, array->bits, array->format));
}

static char *header_hex(const struct frame_state *state, uint32_t slot)
{
    return describe_hex(state->frame.data + state->starts[slot], state->lengths[slot]);
}

static void on_instruction(struct observer *observer, const Pb__Instruction *instruction)
{
    struct tracer *tracer = tracer_of(observer);
    char *const *slots = tracer->machine->program->slots;

    if (instruction->kind_case == PB__INSTRUCTION__KIND_INSERT) {
        uint32_t slot = instruction->insert->slot;

        add_edit(tracer, PB__TRACE_EDIT_KIND__TRACE_INSERT, xstrdup(slots[slot]), NULL,
                 header_hex(&tracer->machine->state, slot));
    } else if (instruction->kind_case == PB__INSTRUCTION__KIND_REMOVE) {
        uint32_t slot = instruction->remove->slot;

        if (state_has_header(&tracer->before, slot))
            add_edit(tracer, PB__TRACE_EDIT_KIND__TRACE_REMOVE, xstrdup(slots[slot]),
                     header_hex(&tracer->before, slot), NULL);
    } else if (tracer->has_touched) {
        add_store(tracer);
    } else {
        add_write(tracer);
    }
    take_snapshot(tracer);
}

static void add_port(Pb__TraceFrame *frame, const struct node_record *node, unsigned index)
{
    Pb__TracePort *port = ADD(frame, ports, trace_port);

    port->index = index;
    port->number = node->ports[index].number;
}

/* Completes the frame in hand, and puts it in the trace. */
static void add_frame(struct tracer *tracer, Pb__Trace *trace, const struct frame *bytes,
                      const struct verdict *verdict)
{
    const struct arrival *arrival = tracer->machine->arrival;
    Pb__TraceFrame *frame = *ARRAY_APPEND(trace->frames, trace->n_frames) = tracer->frame;

    if (bytes->size)
        frame->data = (ProtobufCBinaryData){bytes->size, xmemdup(bytes->data, bytes->size)};
    switch (verdict->kind) {
    case VERDICT_DROP:
        frame->drop_reason = xstrdup(tracer->machine->program->drop_reasons[verdict->drop_reason]);
        break;
    case VERDICT_OUTPUT:
        frame->verdict = PB__TRACE_VERDICT__TRACE_OUTPUT;
        add_port(frame, arrival->node, verdict->port);
        break;
    case VERDICT_FLOOD:
        frame->verdict = PB__TRACE_VERDICT__TRACE_FLOOD;
        for (unsigned i = 0; i < arrival->node->n_ports; i++) {
            if (node_floods_to(arrival->node, arrival->in_port, i))
                add_port(frame, arrival->node, i);
        }
        break;
    case VERDICT_PUNT:
        frame->verdict = PB__TRACE_VERDICT__TRACE_PUNT;
        frame->punt = verdict->punt;
        break;
    }
    tracer->frame = new_message(&pb__trace_frame__descriptor);
    tracer->step = NULL;
}

Pb__Trace *trace_run(struct pipeline *pipeline, const struct arrival *arrival, const uint8_t *data,
                     size_t size)
{
    const Pb__Program *program = pipeline->program->model;
    struct tracer tracer = {
        .observer = {on_lookup, on_action, on_instruction, stand_in},
        .machine = interpreter_create(arrival->time_ns),
        .frame = new_message(&pb__trace_frame__descriptor),
        .bytes_before = xmalloc(PROGRAM_MAX_GROWTH + size),
    };
    Pb__Trace *trace = new_message(&pb__trace__descriptor);
    struct code *code = code_create(program, true);
    uint8_t *buffer = xmalloc(PROGRAM_MAX_GROWTH + size);
    struct frame frame = {.data = buffer + PROGRAM_MAX_GROWTH, .size = size};
    struct parsed_header headers[PROGRAM_MAX_SLOTS];
    struct verdict verdict;

    if (size)
        memcpy(frame.data, data, size);
    tracer.machine->observer = &tracer.observer;
    machine_start(tracer.machine, program, code, arrival, &frame);
    tracer.machine->parser.headers = headers;
    machine_execute(tracer.machine, code->parser);
    for (size_t i = 0; i < tracer.machine->parser.n_headers; i++)
        add_header(trace, program, frame.data, &headers[i]);
    machine_run_tables(tracer.machine, pipeline, &frame, &verdict);
    do
        add_frame(&tracer, trace, &frame, &verdict);
    while (interpreter_run_copy(tracer.machine, &frame, &verdict));

    free(buffer);
    code_destroy(code);
    free(tracer.shadows);
    free(tracer.bytes_before);
    free(tracer.frame);
    interpreter_destroy(tracer.machine);
    return trace;
}

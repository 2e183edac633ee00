#include "pipeline/interpreter.h"

#include <string.h>

#include "pipeline/bits.h"
#include "pipeline/evaluate.h"
#include "pipeline/spread.h"

#define MIN_OUTPUT_SIZE 14 /* An Ethernet header. */

struct run {
    struct frame_state state;
    size_t max_size;          /* That the frame may grow to. */
    const Pb__Output *output; /* The latest, or NULL. */
    uint64_t output_port;
    bool ended; /* By a drop or a punt, which 'verdict' then holds. */
    struct verdict *verdict;
};

static void place_header(struct frame_state *state, uint32_t slot, uint32_t start, uint32_t length)
{
    state->present |= UINT64_C(1) << slot;
    state->headers[slot] = (struct header_place){start, length};
}

static void forget_header(struct frame_state *state, uint32_t slot)
{
    state->present &= ~(UINT64_C(1) << slot);
}

/* Returns whether the node's header fits at 'start'. */
static bool parse_header(struct frame_state *state, const Pb__ParserNode *node, uint32_t start)
{
    size_t room = MIN(state->frame->size, PROGRAM_PARSE_DEPTH) - start;

    if (node->min_length > room)
        return false;
    place_header(state, node->slot, start, node->min_length);
    if (!node->length)
        return true;

    uint64_t length = evaluate(state, node->length);
    if (length < node->min_length || length > node->max_length || length > room) {
        forget_header(state, node->slot);
        return false;
    }
    state->headers[node->slot].length = length;
    return true;
}

static const Pb__ParserNode *next_node(struct frame_state *state, const Pb__Program *program,
                                       const Pb__ParserNode *node)
{
    uint64_t select = node->select ? evaluate(state, node->select) : 0;

    for (size_t i = 0; i < node->n_cases; i++) {
        if ((select & node->cases[i]->mask) == node->cases[i]->value)
            return program->parser[node->cases[i]->next];
    }
    return NULL;
}

static void parse(struct frame_state *state, const Pb__Program *program)
{
    const Pb__ParserNode *node = program->n_parser ? program->parser[0] : NULL;

    for (uint32_t start = 0; node; node = next_node(state, program, node)) {
        if (!parse_header(state, node, start)) {
            state->truncated = true;
            return;
        }
        start += state->headers[node->slot].length;
    }
}

static void drop(struct run *run, uint32_t reason)
{
    run->verdict->kind = VERDICT_DROP;
    run->verdict->drop_reason = reason;
    run->ended = true;
}

static void run_set(struct frame_state *state, const Pb__Set *set)
{
    const Pb__Field *target = set->target;
    uint8_t *base = state_locate(state, target, 0, target->length);

    if (!base)
        return;
    if (target->length > PROGRAM_MAX_VALUE_BITS)
        evaluate_wide(state, set->value, base + target->offset / 8);
    else
        bits_put(base, target->offset, target->length, evaluate(state, set->value));
}

static void run_copy(struct frame_state *state, const Pb__Copy *copy)
{
    uint64_t wanted = evaluate(state, copy->length);
    uint32_t size = MIN(wanted, copy->source->length / 8);
    uint8_t *base = state_locate(state, copy->target, 0, 8 * size);

    if (base)
        memcpy(base + copy->target->offset / 8, state->parameters + copy->source->offset / 8, size);
}

/* Moves what we know to lie at or after byte 'from'. */
static void shift_positions(struct frame_state *state, size_t from, int distance)
{
    struct frame *frame = state->frame;

    for (uint64_t slots = state->present; slots; slots &= slots - 1) {
        struct header_place *header = &state->headers[__builtin_ctzll(slots)];

        if (header->start >= from)
            header->start += distance;
    }
    if (frame->checksum_start && frame->checksum_start >= from)
        frame->checksum_start += distance;
}

static void run_insert(struct run *run, const Pb__Insert *insert)
{
    struct frame *frame = run->state.frame;
    uint64_t at = evaluate(&run->state, insert->at);
    uint64_t length = evaluate(&run->state, insert->length);

    if (at > MIN(frame->size, PROGRAM_PARSE_DEPTH) || length > insert->max_length ||
        frame->size + length > run->max_size) {
        drop(run, DROP_BAD_EDIT);
        return;
    }
    memmove(frame->data - length, frame->data, at);
    frame->data -= length;
    frame->size += length;
    memset(frame->data + at, 0, length);
    shift_positions(&run->state, at, length);
    place_header(&run->state, insert->slot, at, length);
}

static void run_remove(struct run *run, uint32_t slot)
{
    struct frame *frame = run->state.frame;

    if (!state_has_header(&run->state, slot))
        return;

    struct header_place header = run->state.headers[slot];
    size_t end = header.start + header.length;
    if (end > MIN(frame->size, PROGRAM_PARSE_DEPTH + PROGRAM_MAX_GROWTH)) {
        drop(run, DROP_BAD_EDIT);
        return;
    }
    memmove(frame->data + header.length, frame->data, header.start);
    frame->data += header.length;
    frame->size -= header.length;
    if (frame->checksum_start >= header.start && frame->checksum_start < end)
        frame->checksum_start = 0;
    forget_header(&run->state, slot);
    shift_positions(&run->state, end, -(int)header.length);
}

/* Returns how many of the following instructions to skip. */
static uint32_t run_instruction(struct run *run, const Pb__Instruction *instruction)
{
    struct frame_state *state = &run->state;

    switch (instruction->kind_case) {
    case PB__INSTRUCTION__KIND_SET:
        run_set(state, instruction->set);
        break;
    case PB__INSTRUCTION__KIND_COPY:
        run_copy(state, instruction->copy);
        break;
    case PB__INSTRUCTION__KIND_INSERT:
        run_insert(run, instruction->insert);
        break;
    case PB__INSTRUCTION__KIND_REMOVE:
        run_remove(run, instruction->remove->slot);
        break;
    case PB__INSTRUCTION__KIND_SKIP:
        if (!instruction->skip->condition || evaluate(state, instruction->skip->condition))
            return instruction->skip->count;
        break;
    case PB__INSTRUCTION__KIND_OUTPUT:
        run->output = instruction->output;
        if (run->output->kind != PB__OUTPUT_KIND__OUTPUT_FLOOD)
            run->output_port = evaluate(state, run->output->port);
        break;
    case PB__INSTRUCTION__KIND_DROP:
        drop(run, instruction->drop->reason);
        break;
    default:
        run->verdict->kind = VERDICT_PUNT;
        run->verdict->punt = instruction->punt->kind;
        run->ended = true;
    }
    return 0;
}

static void run_action(struct run *run, const Pb__Action *action, const uint8_t *parameters,
                       size_t size)
{
    if (action->n_parameters)
        memset(run->state.parameters, 0, program_parameters_size(action));
    if (size)
        memcpy(run->state.parameters, parameters, size);
    for (size_t i = 0; i < action->n_instructions && !run->ended; i++)
        i += run_instruction(run, action->instructions[i]);
}

static const struct table_choice *choose(struct frame_state *state, const Pb__Table *model,
                                         const struct table_entry *entry)
{
    const struct table_choice *choice = entry->choices;

    if (entry->n_choices > 1) {
        uint8_t bytes[PROGRAM_MAX_KEY];
        size_t size = evaluate_keys(state, model->spread, model->n_spread, bytes);
        uint32_t hash = spread_hash(bytes, size);

        while (choice->limit <= hash)
            choice++;
    }
    return choice;
}

static void run_table(struct run *run, struct table *table)
{
    const Pb__Table *model = table->model;
    uint8_t *key = run->verdict->key;

    run->verdict->table = table->index;
    evaluate_keys(&run->state, model->keys, model->n_keys, key);

    struct table_entry *entry = model->learns ? table_learn(table, key) : table_lookup(table, key);
    if (entry) {
        entry->packets++;
        entry->bytes += model->counted_length ? evaluate(&run->state, model->counted_length)
                                              : run->state.frame->size;
    }
    if (entry && !model->learns) {
        const struct table_choice *choice = choose(&run->state, model, entry);

        run_action(run, model->actions[choice->action], choice->parameters,
                   choice->parameters_size);
    } else if (model->miss) {
        run_action(run, model->actions[model->miss->action], model->miss->parameters.data,
                   model->miss->parameters.len);
    }
}

static const struct port_record *output_port(const struct run *run)
{
    const struct node_record *node = run->state.node;

    if (run->output->kind == PB__OUTPUT_KIND__OUTPUT_INDEX)
        return node_port(node, run->output_port);
    for (unsigned i = 0; i < node->n_ports; i++) {
        if (node->ports[i].exists && node->ports[i].number == run->output_port)
            return &node->ports[i];
    }
    return NULL;
}

static void send_to_port(struct run *run, const struct port_record *port)
{
    if (!port) {
        drop(run, DROP_NO_SUCH_PORT);
    } else if (!port->up) {
        drop(run, DROP_PORT_DOWN);
    } else {
        run->verdict->kind = VERDICT_OUTPUT;
        run->verdict->port = port - run->state.node->ports;
    }
}

static void finish(struct run *run)
{
    if (!run->output)
        drop(run, DROP_NO_OUTPUT);
    else if (run->state.frame->size < MIN_OUTPUT_SIZE)
        drop(run, DROP_BAD_EDIT);
    else if (run->output->kind == PB__OUTPUT_KIND__OUTPUT_FLOOD)
        run->verdict->kind = VERDICT_FLOOD;
    else
        send_to_port(run, output_port(run));
}

/* Sets the members one by one, because most of a run's kilobyte is never read. */
static void start(struct run *run, const struct node_record *node, uint8_t in_port,
                  struct frame *frame, struct verdict *verdict)
{
    run->state.frame = frame;
    run->state.node = node;
    run->state.in_port = in_port;
    run->state.truncated = false;
    run->state.present = 0;
    run->max_size = frame->size + PROGRAM_MAX_GROWTH;
    run->output = NULL;
    run->output_port = 0;
    run->ended = false;
    run->verdict = verdict;
    *verdict = (struct verdict){0};
}

void interpreter_run(struct pipeline *pipeline, const struct node_record *node, uint8_t in_port,
                     struct frame *frame, struct verdict *verdict)
{
    const Pb__Program *program = pipeline->program->model;
    struct run run;

    start(&run, node, in_port, frame, verdict);
    memset(run.state.metadata, 0, program->metadata_bytes);
    parse(&run.state, program);
    for (size_t i = 0; i < pipeline->n_tables && !run.ended; i++) {
        const Pb__Table *model = pipeline->tables[i].model;

        if (run.output && model->phase != PB__PHASE__PHASE_EGRESS)
            continue;
        if (!model->when || evaluate(&run.state, model->when))
            run_table(&run, &pipeline->tables[i]);
    }
    if (!run.ended)
        finish(&run);
}

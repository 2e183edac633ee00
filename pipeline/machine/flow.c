/* Where a frame goes: through a table to an action, into copies, and to its verdict. */
#include <endian.h>
#include <stdlib.h>
#include <string.h>

#include "pipeline/machine/state.h"
#include "pipeline/spread.h"

#define MIN_OUTPUT_SIZE 14 /* An Ethernet header. */

static struct copy *next_copy(struct interpreter *machine, size_t buffer_size)
{
    if (machine->n_copies == machine->n_allocated_copies)
        *ARRAY_APPEND(machine->copies, machine->n_allocated_copies) =
            xcalloc(1, sizeof(struct copy));

    struct copy *copy = machine->copies[machine->n_copies++];
    if (copy->buffer_size < buffer_size) {
        free(copy->buffer);
        copy->buffer = xmalloc(buffer_size);
        copy->buffer_size = buffer_size;
    }
    return copy;
}

void machine_copy(struct interpreter *machine, const struct step *start,
                  const struct table_choice *choice)
{
    const struct frame_state *original = &machine->state;

    if (original->inputs[INPUT_IS_COPY] || machine->n_copies == PROGRAM_MAX_COPIES) {
        machine->n_refused_copies++;
        return;
    }

    struct copy *copy = next_copy(machine, original->max_size);
    struct frame_state *state = &copy->state;
    copy->start = start;
    copy->choice = choice;
    *state = *original;
    state->frame.data = memcpy(copy->buffer + copy->buffer_size - original->frame.size,
                               original->frame.data, original->frame.size);
    state->inputs[INPUT_IS_COPY] = true;
    state->output_kind = OUTPUT_NONE;
    if (start)
        state->memory[MEMORY_KEY] = state->memory[MEMORY_SCRATCH]; /* Goto.entry, if it has one. */
}

static inline const struct step *start_action(struct interpreter *machine, uint32_t index,
                                              const uint8_t *parameters, size_t size)
{
    uint32_t table = machine->state.table;
    const struct code_action *action = &machine->code->tables[table].actions[index];
    uint8_t *memory = state_memory(&machine->state, MEMORY_PARAMETERS);

    /* Whole words, so that reading a parameter need not wait for several smaller stores. */
    for (size_t done = 0; done < action->parameters_size; done += sizeof(uint64_t)) {
        uint64_t word = 0;

        if (done + sizeof word <= size) {
            memcpy(&word, parameters + done, sizeof word);
        } else {
            for (size_t i = size; i > done; i--)
                word = word << 8 | parameters[i - 1];
            word = htole64(word);
        }
        memcpy(memory + done, &word, sizeof word);
    }
    if (machine->observer)
        machine->observer->on_action(machine->observer,
                                     machine->program->tables[table]->actions[index]);
    return action->start;
}

const struct step *machine_choose(struct interpreter *machine, const struct table_choice *choice)
{
    return start_action(machine, choice->action, choice->parameters, choice->parameters_size);
}

static const struct table_choice *select_choice(struct interpreter *machine,
                                                const struct code_table *code,
                                                const struct table_entry *entry)
{
    const struct table_choice *choice = entry->choices;

    machine_execute(machine, code->spread);

    uint32_t hash = spread_hash(state_memory(&machine->state, MEMORY_SCRATCH), code->spread_size);
    while (choice->limit <= hash)
        choice++;
    return choice;
}

static const struct table_choice *first_live_choice(const struct node_record *node,
                                                    const struct table_entry *entry)
{
    for (size_t i = 0; i < entry->n_choices; i++) {
        uint32_t watch = entry->choices[i].watch;
        const struct port_record *port = node_port(node, node_find_port(node, watch));

        if (!watch || (port && port->up))
            return &entry->choices[i];
    }
    return NULL;
}

static const struct step *run_group(struct interpreter *machine, const struct code_table *code,
                                    const struct table_entry *entry)
{
    const struct table_choice *choice = entry->choices;

    if (entry->group == PB__GROUP__GROUP_ALL) {
        for (size_t i = 1; i < entry->n_choices; i++)
            machine_copy(machine, NULL, &entry->choices[i]);
    } else if (entry->group == PB__GROUP__GROUP_FAILOVER) {
        choice = first_live_choice(machine->arrival->node, entry);
    } else {
        choice = select_choice(machine, code, entry);
    }
    if (choice)
        return machine_choose(machine, choice);
    machine_drop(machine, DROP_PORT_DOWN);
    return NULL;
}

static bool operation_holds(void *context, const struct table_entry *entry)
{
    struct interpreter *machine = context;
    uint32_t table = machine->state.table;

    memcpy(state_memory(&machine->state, MEMORY_ENTRY), entry->key,
           machine->tables[table].key_size);
    return machine_execute(machine, machine->code->tables[table].operation);
}

struct table_query machine_query(struct interpreter *machine)
{
    struct frame_state *state = &machine->state;

    return (struct table_query){
        .key = &state->memory[MEMORY_KEY],
        .ranges = &state->memory[MEMORY_RANGES],
        .operation = machine->code->tables[state->table].operation ? operation_holds : NULL,
        .context = machine,
    };
}

/* The agent's thread may read a counter at any time. */
static inline void add_to_counter(const struct interpreter *machine, uint64_t *counter,
                                  uint64_t value)
{
    if (machine->arrival->shares_tables)
        __atomic_fetch_add(counter, value, __ATOMIC_RELAXED);
    else
        __atomic_store_n(counter, *counter + value, __ATOMIC_RELAXED);
}

const struct step *machine_take_entry(struct interpreter *machine, struct table_entry *entry)
{
    const struct code_table *code = &machine->code->tables[machine->state.table];

    if (entry && !machine->observer) {
        add_to_counter(machine, &entry->packets, 1);
        add_to_counter(machine, &entry->bytes,
                       code->counted_length ? machine_execute(machine, code->counted_length)
                                            : machine->state.frame.size);
    }
    if (!entry || !entry->n_choices) {
        const Pb__Choice *miss = machine->tables[machine->state.table].model->miss;

        return miss ? start_action(machine, miss->action, miss->parameters.data,
                                   miss->parameters.len)
                    : code->done;
    }
    if (entry->n_choices > 1 || entry->group == PB__GROUP__GROUP_FAILOVER)
        return run_group(machine, code, entry);
    return start_action(machine, entry->choices->action, entry->choices->parameters,
                        entry->choices->parameters_size);
}

const struct step *machine_run_table(struct interpreter *machine, uint32_t index)
{
    struct table *table = &machine->tables[index];
    struct table_entry *entry = NULL;

    machine->state.table = index;
    if (machine->is_in_batch && table->count >= LARGE_TABLE_ENTRIES) {
        machine->is_waiting = true;
        return NULL;
    }
    if (table->count) {
        const struct table_query query = machine_query(machine);

        entry = table_search(table, &query);
    }
    if (machine->observer)
        machine->observer->on_lookup(machine->observer, table, entry);
    else if (!entry && table->model->learns)
        entry = table_learn(table, state_memory(&machine->state, MEMORY_KEY));
    return machine_take_entry(machine, entry);
}

static void finish_flood(struct interpreter *machine)
{
    for (unsigned i = 0; i < machine->arrival->node->n_ports; i++) {
        if (node_floods_to(machine->arrival->node, machine->arrival->in_port, i)) {
            machine->verdict->kind = VERDICT_FLOOD;
            return;
        }
    }
    machine_drop(machine, DROP_NOWHERE_TO_FLOOD);
}

static void finish_output(struct interpreter *machine, uint64_t index)
{
    const struct port_record *port = node_port(machine->arrival->node, index);

    if (!port) {
        machine_drop(machine, DROP_NO_SUCH_PORT);
    } else if (!port->up) {
        machine_drop(machine, DROP_PORT_DOWN);
    } else {
        machine->verdict->kind = VERDICT_OUTPUT;
        machine->verdict->port = index;
    }
}

void machine_finish(struct interpreter *machine)
{
    const struct frame_state *state = &machine->state;

    if (state->output_kind == OUTPUT_NONE)
        machine_drop(machine, DROP_NO_OUTPUT);
    else if (state->frame.size < MIN_OUTPUT_SIZE)
        machine_drop(machine, DROP_BAD_EDIT);
    else if (state->output_kind == PB__OUTPUT_KIND__OUTPUT_INDEX)
        finish_output(machine, state->output_port);
    else if (state->output_kind == PB__OUTPUT_KIND__OUTPUT_NUMBER)
        finish_output(machine, node_find_port(machine->arrival->node, state->output_port));
    else
        finish_flood(machine);
}

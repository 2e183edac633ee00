/* All that changes while a frame runs, apart from entries' counters and cells. */
#ifndef PIPELINE_MACHINE_STATE_H
#define PIPELINE_MACHINE_STATE_H

#include "pipeline/interpreter.h"
#include "pipeline/machine/code.h"

/* As a header's start. It lies past any frame, so one comparison tells if a field is there. */
#define HEADER_ABSENT_BYTE 0x7f
#define HEADER_ABSENT 0x7f7f7f7fu

#define MAX_PARSED_SIZE (1u << 24) /* Far above any frame, and far below HEADER_ABSENT. */

#define OUTPUT_NONE UINT32_MAX

#define LARGE_TABLE_ENTRIES 4096 /* Fewer stay in the cache. */

/* What a copy takes over from its original. */
struct frame_state {
    struct frame frame;
    size_t max_size; /* That the frame may grow to. */
    uint64_t inputs[N_INPUTS];
    uint32_t output_kind; /* A Pb__OutputKind or OUTPUT_NONE. */
    uint32_t table;       /* The latest that has run. */
    uint64_t output_port;
    uint32_t starts[N_MACHINE_SLOTS];
    uint16_t lengths[N_MACHINE_SLOTS]; /* Only of those that are present. */
    uint64_t memory[MEMORY_WORDS];
};

struct copy {
    struct frame_state state;
    const struct step *start;          /* For a Clone. */
    const struct table_choice *choice; /* For a group. */
    uint8_t *buffer;                   /* Kept from frame to frame. */
    size_t buffer_size;
};

struct parser_state {
    uint32_t slot; /* Of the header being parsed. */
    size_t next;   /* Where the next header starts. */
    size_t end;
    struct parsed_header *headers; /* If not NULL, each header is noted here. */
    size_t n_headers;
    size_t max_deep_headers; /* 0, except in interpreter_parse_deep(). */
};

/* Follows a run of code that was made for a trace. No table or cell changes in such a run. */
struct observer {
    /* 'entry' is NULL for a miss. */
    void (*on_lookup)(struct observer *observer, const struct table *table,
                      const struct table_entry *entry);
    void (*on_action)(struct observer *observer, const Pb__Action *action);
    /* After one that has neither jumped nor ended the pipeline. */
    void (*on_instruction)(struct observer *observer, const Pb__Instruction *instruction);
    /* What stands in for a cell, until the next call. */
    uint64_t *(*cell)(struct observer *observer, uint32_t array, uint64_t index, bool writes);
};

struct interpreter {
    const Pb__Program *program;
    const struct code *code;
    struct table *tables;
    const struct arrival *arrival;
    struct verdict *verdict;
    struct observer *observer;
    bool is_in_batch;
    bool is_waiting; /* For the batch to look up the key of state.table. */
    uint64_t random_state;
    struct parser_state parser;
    struct frame_state state;

    struct copy **copies; /* Kept from frame to frame. */
    size_t n_allocated_copies;
    size_t n_copies;
    size_t n_copies_run;
    size_t n_refused_copies;
};

static inline bool state_has_header(const struct frame_state *state, uint32_t slot)
{
    return state->starts[slot] != HEADER_ABSENT;
}

static inline uint8_t *state_memory(struct frame_state *state, size_t word)
{
    return (uint8_t *)&state->memory[word];
}

/* The port with that index, or NULL. */
static inline const struct port_record *node_port(const struct node_record *node, uint64_t index)
{
    return index < node->n_ports && node->ports[index].exists ? &node->ports[index] : NULL;
}

/* The index of the port with that number, or EPC_MAX_PORTS + 1. */
static inline unsigned node_find_port(const struct node_record *node, uint64_t number)
{
    for (unsigned i = 0; i < node->n_ports; i++) {
        if (node->ports[i].number == number && node->ports[i].exists)
            return i;
    }
    return EPC_MAX_PORTS + 1;
}

/* The cell, or NULL if there is none. Its bits above the register's mean nothing. */
static inline volatile uint64_t *machine_cell(struct interpreter *machine, uint32_t array,
                                              uint64_t index, bool writes)
{
    if (index >= machine->program->registers[array]->size || !machine->arrival->cells)
        return NULL;
    return machine->observer ? machine->observer->cell(machine->observer, array, index, writes)
                             : &machine->arrival->cells[array][index];
}

/* A word at a time: a wider load of members that were just stored one by one would stall. */
static inline void copy_frame(struct frame *target, const volatile struct frame *source)
{
    target->data = source->data;
    target->size = source->size;
    target->checksum_start = source->checksum_start;
}

static inline void machine_drop(struct interpreter *machine, uint32_t reason)
{
    machine->verdict->kind = VERDICT_DROP;
    machine->verdict->drop_reason = reason;
}

/* interpreter.c: interpreter_run_frame() starts, executes the parser and then runs the tables. */
void machine_start(struct interpreter *machine, const Pb__Program *program, const struct code *code,
                   const struct arrival *arrival, const struct frame *frame);
void machine_run_tables(struct interpreter *machine, struct pipeline *pipeline, struct frame *frame,
                        struct verdict *verdict);

/* execute.c: runs until a STEP_RETURN, whose value it gives, or until there is a verdict. */
uint64_t machine_execute(struct interpreter *machine, const struct step *step);

/* flow.c: these three give the step to go on with, or NULL if the frame has a verdict or waits. */
const struct step *machine_run_table(struct interpreter *machine, uint32_t index);
const struct step *machine_take_entry(struct interpreter *machine, struct table_entry *entry);
const struct step *machine_choose(struct interpreter *machine, const struct table_choice *choice);
void machine_copy(struct interpreter *machine, const struct step *start,
                  const struct table_choice *choice);
void machine_finish(struct interpreter *machine);
struct table_query machine_query(struct interpreter *machine);

/* edit.c: 'first' and 'second' are the values of the instruction's expressions. An edit returns
 * false if there is a verdict. */
bool machine_edit(struct interpreter *machine, const Pb__Instruction *instruction, uint64_t first,
                  uint64_t second);
uint64_t machine_hash(struct frame_state *state, const Pb__Hash *hash, size_t fields_size,
                      uint64_t at, uint64_t length);

#endif

/* Random entries and frames, fitted to each other and to a program. */
#include <stdlib.h>

#include "pipeline/bits.h"
#include "pipeline/machine/state.h"
#include "tests/unit/random_parts.h"

#define MUTATIONS 24 /* Tried on a frame, to get it further into the parser. */

/* How many of the key's top bits an entry's mask has, before any are taken out at random. */
static uint32_t mask_length(struct randomizer *random, const Pb__Table *table, size_t index)
{
    uint32_t bits = table->keys[index]->bits;

    if (table->lookup == PB__LOOKUP__LOOKUP_PREFIX && index + 1 == table->n_keys)
        return one_in(random, 4) ? bits : below(random, bits + 1);
    return bits;
}

/* 'wanted' may be NULL. */
static void fill_bits(struct randomizer *random, const Pb__Table *table, size_t index,
                      const uint8_t *wanted, uint8_t *key, uint8_t *mask)
{
    const Pb__Key *model = table->keys[index];
    bool is_ternary = table->lookup == PB__LOOKUP__LOOKUP_MASKED && !model->match;
    uint8_t pattern = is_ternary ? PICK(random, 0, 0, 1, 0x82, 0xff) : 0xff;
    size_t size = DIV_ROUND_UP(model->bits, 8);

    for (uint32_t bit = mask_length(random, table, index); bit-- > 0;)
        bits_put(mask, 8 * size - model->bits + bit, 1, 1);
    for (size_t i = 0; i < size; i++) {
        mask[i] &= pattern;
        key[i] = (wanted ? wanted[i] : i + 1 == size ? random_byte(random) : 0) & mask[i];
    }
}

/* Its ends are at or near 'value', on either side, so that it may also wrap around. */
static void fill_range(struct randomizer *random, uint32_t bits, uint64_t value, uint8_t *key,
                       uint8_t *mask)
{
    uint32_t width = 8 * DIV_ROUND_UP(bits, 8);

    bits_put(key, 0, width, (value - PICK(random, 0, 0, 1, 5, 300, -1ull)) & bits_mask(bits));
    bits_put(key, width, width, (value + PICK(random, 0, 0, 1, 5, 300, -1ull)) & bits_mask(bits));
    bits_put(mask, 0, width, bits_mask(bits));
    bits_put(mask, width, width, bits_mask(bits));
}

static void fill_match(struct randomizer *random, const Pb__Table *table,
                       const struct table_query *query, uint8_t *key, uint8_t *mask)
{
    for (size_t i = 0, position = 0, n_ranges = 0; i < table->n_keys; i++) {
        const Pb__Key *model = table->keys[i];

        if (model->match == PB__MATCH__MATCH_RANGE)
            fill_range(random, model->bits,
                       query ? query->ranges[n_ranges++] : random_constant(random), key + position,
                       mask + position);
        else
            fill_bits(random, table, i,
                      query && !model->match ? (const uint8_t *)query->key + position : NULL,
                      key + position, mask + position);
        position += program_key_size(&table->keys[i], 1);
    }
}

Pb__Entry *random_entry(struct randomizer *random, const Pb__Table *table,
                        const struct table_query *query)
{
    Pb__Entry *entry = NEW(random, Pb__Entry, PB__ENTRY__INIT);
    size_t size = program_key_size(table->keys, table->n_keys);

    entry->table = table->name;
    entry->key = (ProtobufCBinaryData){size, allocate(random, size)};
    entry->mask = (ProtobufCBinaryData){table_has_masks(table) ? size : 0, allocate(random, size)};
    fill_match(random, table, query, entry->key.data, entry->mask.data);
    if (table->lookup == PB__LOOKUP__LOOKUP_MASKED)
        entry->priority = PICK(random, 0, 1, 1, 2, UINT32_MAX);
    if (table->lookup == PB__LOOKUP__LOOKUP_INDEX)
        bits_put(entry->key.data, 0, 8 * size,
                 bits_get(entry->key.data, 0, 8 * size) % table->size);
    entry->group = table->has_groups ? below(random, 3) : PB__GROUP__GROUP_SELECT;
    entry->n_choices = 1 + below(random, MAX(table->max_choices, 1));
    NEW_ARRAY(random, entry->choices, entry->n_choices);
    for (size_t i = 0; i < entry->n_choices; i++)
        entry->choices[i] = random_choice(random, table);
    return entry;
}

static size_t any_frame(struct randomizer *random, uint8_t frame[RANDOM_MAX_FRAME])
{
    uint32_t spread = PICK(random, 1, 10, 60, 60, 60, 250, 800, RANDOM_MAX_FRAME - 14);
    size_t size = 14 + below(random, spread);

    for (size_t i = 0; i < size; i++)
        frame[i] = random_byte(random);
    for (size_t i = 12; i + 2 <= size && one_in(random, 3); i += 4) {
        uint16_t type = PICK(random, 0x8100, 0x8100, 0x88a8, 0x0800);

        frame[i] = type >> 8;
        frame[i + 1] = type;
    }
    return size;
}

static size_t count_headers(struct interpreter *machine, struct program *program,
                            const uint8_t *frame, size_t size)
{
    struct parsed_header headers[PROGRAM_MAX_SLOTS];
    size_t count = interpreter_parse(machine, program, frame, size, headers);

    return count - (count && headers[count - 1].is_cut_short);
}

size_t random_frame(struct randomizer *random, struct program *program,
                    uint8_t frame[RANDOM_MAX_FRAME])
{
    struct interpreter *machine = interpreter_create(0);
    size_t size = any_frame(random, frame);
    size_t depth = count_headers(machine, program, frame, size);

    for (int left = one_in(random, 4) ? 0 : MUTATIONS; left > 0; left--) {
        uint8_t *byte = &frame[below(random, MIN(size, 64))];
        uint8_t old = *byte;

        *byte = random_byte(random);

        size_t new_depth = count_headers(machine, program, frame, size);
        if (new_depth > depth)
            depth = new_depth;
        else
            *byte = old;
    }
    interpreter_destroy(machine);
    return size;
}

struct scout {
    struct observer observer;
    struct randomizer *random;
    struct interpreter *machine;
    Pb__Entry *entry;
    uint32_t n_candidates;
    uint64_t cell;
};

static void on_lookup(struct observer *observer, const struct table *table,
                      const struct table_entry *entry)
{
    struct scout *scout = CONTAINER_OF(observer, struct scout, observer);
    struct coverage *coverage = &scout->random->coverage;
    const uint64_t *memory = scout->machine->state.memory;
    const struct table_query query = {.key = memory + MEMORY_KEY, .ranges = memory + MEMORY_RANGES};

    coverage->gotos += table->model->by_goto;
    if (!table->key_size || table->model->learns)
        return;
    if (entry) {
        coverage->hits[table->model->lookup]++;
        coverage->range_hits += table->n_ranges > 0;
        coverage->operation_hits += table->model->operation != NULL;
        coverage->groups[entry->group] += entry->n_choices > 1;
    }
    if (one_in(scout->random, ++scout->n_candidates))
        scout->entry = random_entry(scout->random, table->model, &query);
}

static void on_action(struct observer *observer UNUSED, const Pb__Action *action UNUSED)
{
}

static void on_instruction(struct observer *observer, const Pb__Instruction *instruction)
{
    struct scout *scout = CONTAINER_OF(observer, struct scout, observer);

    scout->random->coverage.instructions[instruction->kind_case]++;
}

static uint64_t *stand_in(struct observer *observer, uint32_t array, uint64_t index,
                          bool writes UNUSED)
{
    struct scout *scout = CONTAINER_OF(observer, struct scout, observer);

    scout->cell = scout->machine->arrival->cells[array][index];
    return &scout->cell;
}

static void note_headers(struct coverage *coverage, const struct interpreter *machine)
{
    const struct parser_state *parser = &machine->parser;
    bool has_stack = false;

    for (size_t i = 0; i < machine->program->n_parser; i++) {
        const Pb__ParserNode *node = machine->program->parser[i];

        has_stack |= node->repeats && state_has_header(&machine->state, node->slot + 1);
    }
    coverage->stacks += has_stack;
    coverage->deep_frames += parser->n_headers >= 4;
    coverage->cut_short += parser->n_headers && parser->headers[parser->n_headers - 1].is_cut_short;
}

Pb__Entry *random_scout(struct randomizer *random, struct pipeline *pipeline,
                        const struct arrival *arrival, const uint8_t *data, size_t size)
{
    struct scout scout = {
        .observer = {on_lookup, on_action, on_instruction, stand_in},
        .random = random,
        .machine = interpreter_create(0),
    };
    struct code *code = code_create(pipeline->program->model, true);
    uint8_t *buffer = xmalloc(PROGRAM_MAX_GROWTH + size);
    struct frame frame = {.data = memcpy(buffer + PROGRAM_MAX_GROWTH, data, size), .size = size};
    struct parsed_header headers[PROGRAM_MAX_SLOTS];
    struct verdict verdict;

    scout.machine->observer = &scout.observer;
    machine_start(scout.machine, pipeline->program->model, code, arrival, &frame);
    scout.machine->parser.headers = headers;
    machine_execute(scout.machine, code->parser);
    note_headers(&random->coverage, scout.machine);
    machine_run_tables(scout.machine, pipeline, &frame, &verdict);
    while (interpreter_run_copy(scout.machine, &frame, &verdict))
        random->coverage.copies++;
    interpreter_destroy(scout.machine);
    code_destroy(code);
    free(buffer);
    return scout.entry;
}

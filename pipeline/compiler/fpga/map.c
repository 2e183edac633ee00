#include "pipeline/compiler/fpga/map.h"

#include <stdlib.h>
#include <string.h>

#include "pipeline/bits.h"
#include "pipeline/compiler/fpga/piece.h"

#define MAX_VISITS 200000 /* In one stage. */
#define TYPE_NIBBLES 2

/* The branches of the tree that reach a type node in one stage, with the same slots still free. */
struct visit {
    struct hmap_node node;
    int type_node;
    uint64_t filled;
    double branches;
};

struct stage {
    struct hmap visits;
    struct piece *pieces; /* By type, which is the order of their roots. */
    size_t n_pieces;
};

struct mapper {
    const Pb__Program *program;
    const struct circuit *circuit;
    const struct slots *slots;
    struct cut cut;
    uint64_t later_slots[PROGRAM_MAX_PARSER_NODES]; /* That can be filled from a node on. */
    bool is_reached[PROGRAM_MAX_PARSER_NODES];
    struct image *image;
    struct epc_error *error;
};

static uint64_t own_slots(const struct mapper *mapper, uint32_t node)
{
    return slots_of_node(mapper->slots, mapper->program->parser[node]);
}

static void find_later_slots(struct mapper *mapper)
{
    for (bool changed = true; changed;) {
        changed = false;
        for (size_t i = mapper->program->n_parser; i-- > 0;) {
            const Pb__ParserNode *node = mapper->program->parser[i];
            uint64_t slots = own_slots(mapper, i);

            for (size_t j = 0; j < node->n_cases; j++)
                slots |= mapper->later_slots[node->cases[j]->next];
            changed |= slots != mapper->later_slots[i];
            mapper->later_slots[i] = slots;
        }
    }
}

static void add_visit(const struct mapper *mapper, struct stage *stage, int type_node,
                      uint64_t filled, double branches)
{
    uint64_t key[] = {type_node, filled & mapper->later_slots[mapper->cut.nodes[type_node].header]};
    uint32_t hash = hash_bytes(key, sizeof key);

    HMAP_FOR_EACH_WITH_HASH (struct visit, visit, node, hash, &stage->visits) {
        if (visit->type_node == type_node && visit->filled == key[1]) {
            visit->branches += branches;
            return;
        }
    }

    struct visit *visit = xmalloc(sizeof *visit);
    *visit = (struct visit){.type_node = type_node, .filled = key[1], .branches = branches};
    hmap_insert(&stage->visits, &visit->node, hash);
}

static void stage_destroy(struct stage *stage)
{
    HMAP_FOR_EACH (struct visit, visit, node, &stage->visits) {
        hmap_remove(&stage->visits, &visit->node);
        free(visit);
    }
    hmap_destroy(&stage->visits);
    for (size_t i = 0; i < stage->n_pieces; i++)
        piece_destroy(&stage->pieces[i]);
    free(stage->pieces);
}

/* Gives n_pieces if the stage has no such type. */
static size_t find_type(const struct stage *stage, int type_node)
{
    size_t type = 0;

    while (type < stage->n_pieces && stage->pieces[type].root != type_node)
        type++;
    return type;
}

static size_t count_rows(const struct stage *stage)
{
    size_t rows = 0;

    for (size_t i = 0; i < stage->n_pieces; i++)
        rows += stage->pieces[i].n_paths;
    return rows;
}

/* Lifting saves stages but multiplies rows, so the largest pieces give it up until all fit. */
static void build_pieces(const struct mapper *mapper, struct stage *stage, unsigned depth)
{
    bool *is_visited = xcalloc(mapper->cut.n_nodes, sizeof *is_visited);

    HMAP_FOR_EACH (struct visit, visit, node, &stage->visits)
        is_visited[visit->type_node] = true;
    for (size_t i = 0; i < mapper->cut.n_nodes; i++) {
        if (is_visited[i])
            piece_build(ARRAY_APPEND(stage->pieces, stage->n_pieces), &mapper->cut, mapper->circuit,
                        i, depth);
    }
    free(is_visited);

    while (count_rows(stage) > mapper->circuit->parse_rows) {
        struct piece *largest = NULL;

        for (struct piece *piece = stage->pieces; piece < stage->pieces + stage->n_pieces;
             piece++) {
            if (piece->depth > 1 && (!largest || piece->n_paths > largest->n_paths))
                largest = piece;
        }
        if (!largest)
            return;
        piece_destroy(largest);
        piece_build(largest, &mapper->cut, mapper->circuit, largest->root, largest->depth - 1);
    }
}

static bool repeats_branch(const struct piece *piece, const struct path *path)
{
    for (const struct path *other = piece->paths; other < path; other++) {
        bool is_same = other->next == path->next && other->n_headers == path->n_headers;

        for (unsigned i = 0; is_same && i < path->n_headers; i++)
            is_same = other->headers[i].node == path->headers[i].node;
        if (is_same)
            return true;
    }
    return false;
}

static void follow(const struct mapper *mapper, const struct visit *visit, const struct path *path,
                   struct stage *next)
{
    uint64_t filled = visit->filled;

    for (unsigned i = 0; i < path->n_headers; i++) {
        uint64_t free_slots = own_slots(mapper, path->headers[i].node) & ~filled;

        if (!free_slots)
            return;
        filled |= free_slots & -free_slots;
    }
    add_visit(mapper, next, path->next, filled, visit->branches);
}

static void advance(const struct mapper *mapper, const struct stage *stage, struct stage *next)
{
    HMAP_FOR_EACH (struct visit, visit, node, &stage->visits) {
        const struct piece *piece = &stage->pieces[find_type(stage, visit->type_node)];

        for (const struct path *path = piece->paths; path < piece->paths + piece->n_paths; path++) {
            if (path->next != OUTCOME_NONE && !repeats_branch(piece, path))
                follow(mapper, visit, path, next);
        }
    }
}

/* The three functions that make rows are mirrored by rtl/parser/epc_parse_stage.v. */
static struct row offset_row(const struct circuit *circuit, const struct extraction *extraction)
{
    struct row row = {0};

    row_append(&row, extraction->first, 8);
    for (unsigned i = 0; i < circuit->parse_fields; i++)
        row_append(&row, i < extraction->n_fields ? extraction->offsets[i] - extraction->first : 0,
                   __builtin_ctz(circuit->bus_width / 8));
    return row;
}

static void append_measure(struct row *row, const struct piece *piece, unsigned start,
                           const struct measure *measure)
{
    unsigned field = 0, below = 0;

    if (measure->bits) {
        unsigned end = 8 * start + measure->offset + measure->bits;

        field = piece_find_field(piece, start + measure->offset / 8, (end - 1) / 8);
        below = 8 * piece->extraction.offsets[field] + 16 - end;
    }
    row_append(row, field, 3);
    row_append(row, bits_mask(measure->bits) << below, 16);
    row_append(row, MEASURE_MAX_SCALE + below - measure->scale, 5);
    row_append(row, measure->add, 16);
    row_append(row, measure->align, 3);
    row_append(row, measure->zero_is_most, 1);
}

static struct row field_row(const struct mapper *mapper, const struct piece *piece,
                            const struct path *path, size_t next_type)
{
    static const struct outcome narrowing = {.limit.add = MEASURE_MAX, .advance = OUTCOME_NONE};
    unsigned count = path->n_headers, start = count ? path->headers[count - 1].start : 0;
    const struct outcome *last = count ? path->headers[count - 1].outcome : &narrowing;
    struct row row = {0};

    row_append(&row, path->next != OUTCOME_NONE, 1);
    row_append(&row, last->is_malformed, 1);
    row_append(&row, last->advance != OUTCOME_NONE, 1);
    row_append(&row, last->is_bounded, 1);
    row_append(&row, count, 3);
    row_append(&row, next_type, 6);
    row_append(&row, MAX(last->advance, 0), 10);
    row_append(&row, path->reach, 10);
    append_measure(&row, piece, start, &last->length);
    append_measure(&row, piece, start, &last->limit);
    for (unsigned i = 0; i < mapper->circuit->parse_headers; i++) {
        row_append(&row, i < count ? own_slots(mapper, path->headers[i].node) : 0,
                   mapper->circuit->parse_slots);
        row_append(&row, i + 1 < count ? path->headers[i].outcome->length.add : 0, 10);
    }
    return row;
}

static void write_tcam_row(const struct mapper *mapper, unsigned unit, unsigned index, size_t type,
                           const struct path *path)
{
    for (unsigned i = 0; i < TYPE_NIBBLES + 4 * mapper->circuit->parse_fields; i++)
        image_set_column(mapper->image, image_address(unit, MEMORY_TCAM, 0, 16 * i), index,
                         i < TYPE_NIBBLES ? 1 << (type >> 4 * i & 0xf)
                                          : path->values[i - TYPE_NIBBLES]);
}

static int write_stage(struct mapper *mapper, unsigned number, const struct stage *stage,
                       const struct stage *next)
{
    const struct circuit *circuit = mapper->circuit;
    unsigned unit = UNIT_PARSER + number, index = 0;

    if (stage->n_pieces > circuit->parse_types)
        return epc_fail(mapper->error, -E2BIG,
                        "parse stage %u needs %zu rows of offset RAM, and the circuit has %u",
                        number + 1, stage->n_pieces, circuit->parse_types);
    if (count_rows(stage) > circuit->parse_rows)
        return epc_fail(mapper->error, -E2BIG,
                        "parse stage %u needs %zu rows of TCAM, and the circuit has %u", number + 1,
                        count_rows(stage), circuit->parse_rows);
    for (size_t type = 0; type < stage->n_pieces; type++) {
        const struct piece *piece = &stage->pieces[type];
        struct row row = offset_row(circuit, &piece->extraction);

        image_store(mapper->image, image_address(unit, MEMORY_PROGRAM, 0, type), &row);
        for (const struct path *path = piece->paths; path < piece->paths + piece->n_paths; path++) {
            row = field_row(mapper, piece, path, find_type(next, path->next));
            image_store(mapper->image, image_address(unit, MEMORY_RESULTS, 0, index), &row);
            write_tcam_row(mapper, unit, index++, type, path);
            for (unsigned i = 0; i < path->n_headers; i++)
                mapper->is_reached[path->headers[i].node] = true;
        }
    }
    return 0;
}

/* For a stage that the circuit does not have. Frames that get so far are dropped, which is no way
 * to treat every frame that has some header. */
static int check_reached(const struct mapper *mapper, const struct stage *stage)
{
    for (size_t i = 0; i < stage->n_pieces; i++) {
        uint32_t header = mapper->cut.nodes[stage->pieces[i].root].header;

        if (!mapper->is_reached[header])
            return epc_fail(mapper->error, -E2BIG,
                            "header '%s' lies beyond the circuit's %u parse stages",
                            mapper->program->slots[mapper->program->parser[header]->slot],
                            mapper->circuit->parse_stages);
    }
    return 0;
}

static void add_size(const struct mapper *mapper, struct parser_size *size, double types,
                     double rows)
{
    const struct circuit *circuit = mapper->circuit;
    const struct piece nothing = {0};
    const struct path nowhere = {0};

    size->types += types;
    size->rows += rows;
    size->ram_bits += types * offset_row(circuit, &nothing.extraction).bits +
                      rows * field_row(mapper, &nothing, &nowhere, 0).bits;
    size->tcam_bits += rows * (16 * circuit->parse_fields + __builtin_ctz(circuit->parse_types));
}

static int take_stage(struct mapper *mapper, const struct stage *stage, const struct stage *next,
                      struct parser_report *report)
{
    unsigned number = report->after.stages++;

    add_size(mapper, &report->after, stage->n_pieces, count_rows(stage));
    if (number >= mapper->circuit->parse_stages)
        return check_reached(mapper, stage);
    report->stages[number].types = stage->n_pieces;
    report->stages[number].rows = count_rows(stage);
    return write_stage(mapper, number, stage, next);
}

static int count_unmapped(struct mapper *mapper, const struct stage *stage,
                          const struct stage *next UNUSED, struct parser_report *report)
{
    report->before.stages++;
    HMAP_FOR_EACH (struct visit, visit, node, &stage->visits)
        add_size(mapper, &report->before, visit->branches,
                 visit->branches * mapper->cut.nodes[visit->type_node].n_rules);
    return 0;
}

typedef int stage_fn(struct mapper *mapper, const struct stage *stage, const struct stage *next,
                     struct parser_report *report);

/* It ends because every header fills a slot. */
static int walk(struct mapper *mapper, unsigned depth, stage_fn *take, struct parser_report *report)
{
    struct stage stage = {0};
    int status = 0;

    add_visit(mapper, &stage, 0, 0, 1);
    build_pieces(mapper, &stage, depth);
    while (!status && stage.n_pieces) {
        struct stage next = {0};

        advance(mapper, &stage, &next);
        build_pieces(mapper, &next, depth);
        if (next.visits.count > MAX_VISITS)
            status = epc_fail(mapper->error, -E2BIG, "the headers can repeat in too many orders");
        else
            status = take(mapper, &stage, &next, report);
        stage_destroy(&stage);
        stage = next;
    }
    stage_destroy(&stage);
    return status;
}

/* With no header at all, the first stage must still end parsing. */
static void write_empty_parser(const struct mapper *mapper)
{
    struct path path = {.next = OUTCOME_NONE};
    struct row row = field_row(mapper, &(struct piece){0}, &path, 0);

    memset(path.values, 0xff, sizeof path.values);
    image_store(mapper->image, image_address(UNIT_PARSER, MEMORY_RESULTS, 0, 0), &row);
    write_tcam_row(mapper, UNIT_PARSER, 0, 0, &path);
}

int map_parser(const Pb__Program *program, const struct circuit *circuit, const struct slots *slots,
               struct image *image, struct parser_report *report, struct epc_error *error)
{
    struct mapper mapper = {program, circuit, slots, .image = image, .error = error};

    *report = (struct parser_report){0};
    if (!program->n_parser) {
        write_empty_parser(&mapper);
        return 0;
    }
    find_later_slots(&mapper);

    int status = cut_tree(&mapper.cut, program, circuit, error);
    if (!status)
        status = walk(&mapper, circuit->parse_headers, take_stage, report);
    if (!status)
        status = walk(&mapper, 1, count_unmapped, report);
    cut_destroy(&mapper.cut);
    return status;
}

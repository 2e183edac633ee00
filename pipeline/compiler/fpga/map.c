#include "pipeline/compiler/fpga/map.h"

#include <limits.h>
#include <stdlib.h>

#include "pipeline/compiler/fpga/parse_rows.h"
#include "pipeline/try.h"

#define MAX_VISITS 200000 /* In one stage. */

/* The branches of the tree that reach a type node in one stage, with the same slots still free. */
struct visit {
    struct hmap_node node;
    int type_node;
    uint64_t filled;
    double branches;
};

struct stage {
    struct hmap visits;
    struct piece *pieces; /* By type. */
    size_t n_pieces;
};

struct mapper {
    const Pb__Program *program;
    const struct circuit *circuit;
    const struct slots *slots;
    struct cut cut;
    uint64_t later_slots[PROGRAM_MAX_PARSER_NODES]; /* That can be filled from a node on. */
    bool is_reached[PROGRAM_MAX_PARSER_NODES];
    struct parse_rows rows;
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

static void rebuild(const struct mapper *mapper, struct piece *piece, unsigned depth,
                    unsigned least_height)
{
    piece_destroy(piece);
    piece_build(piece, &mapper->cut, mapper->circuit, piece->root, depth, least_height);
}

/* Lifts the type nodes of 'least_height' or more, and gives the greatest height that is left for
 * the next stage. */
static unsigned lift(const struct mapper *mapper, struct stage *stage, unsigned least_height)
{
    unsigned left = 0;

    for (struct piece *piece = stage->pieces; piece < stage->pieces + stage->n_pieces; piece++) {
        rebuild(mapper, piece, mapper->circuit->parse_headers, least_height);
        for (size_t i = 0; i < piece->n_paths; i++) {
            if (piece->paths[i].next != OUTCOME_NONE)
                left = MAX(left, mapper->cut.nodes[piece->paths[i].next].height);
        }
    }
    return left;
}

/* Lifting saves stages but multiplies rows. This does it only while the longest chains all get
 * shorter. */
static void lift_what_helps(const struct mapper *mapper, struct stage *stage)
{
    unsigned least_height = UINT_MAX, left = lift(mapper, stage, least_height);

    while (left) {
        unsigned still_left = lift(mapper, stage, left);

        if (still_left >= left || count_rows(stage) > mapper->circuit->parse_rows)
            break;
        least_height = left;
        left = still_left;
    }
    lift(mapper, stage, least_height);
}

/* For when stages are short: the largest pieces give up lifting only until the rows suffice. */
static void lift_what_fits(const struct mapper *mapper, struct stage *stage)
{
    lift(mapper, stage, 0);
    while (count_rows(stage) > mapper->circuit->parse_rows) {
        struct piece *largest = NULL;

        for (struct piece *piece = stage->pieces; piece < stage->pieces + stage->n_pieces;
             piece++) {
            if (piece->depth > 1 && (!largest || piece->n_paths > largest->n_paths))
                largest = piece;
        }
        if (!largest)
            return;
        rebuild(mapper, largest, largest->depth - 1, 0);
    }
}

typedef void lift_fn(const struct mapper *mapper, struct stage *stage);

static void build_pieces(const struct mapper *mapper, struct stage *stage, lift_fn *lifting)
{
    bool *is_visited = xcalloc(mapper->cut.n_nodes, sizeof *is_visited);

    HMAP_FOR_EACH (struct visit, visit, node, &stage->visits)
        is_visited[visit->type_node] = true;
    for (size_t i = 0; i < mapper->cut.n_nodes; i++) {
        if (is_visited[i])
            piece_build(ARRAY_APPEND(stage->pieces, stage->n_pieces), &mapper->cut, mapper->circuit,
                        i, 1, 0);
    }
    free(is_visited);
    if (lifting)
        lifting(mapper, stage);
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

static int write_stage(struct mapper *mapper, unsigned number, const struct stage *stage,
                       const struct stage *next)
{
    const struct circuit *circuit = mapper->circuit;
    unsigned index = 0;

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

        parse_rows_write_type(&mapper->rows, number, type, piece);
        for (const struct path *path = piece->paths; path < piece->paths + piece->n_paths; path++) {
            parse_rows_write_path(&mapper->rows, number, index++, type, piece, path,
                                  find_type(next, path->next));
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

    size->types += types;
    size->rows += rows;
    size->ram_bits +=
        types * parse_rows_type_bits(&mapper->rows) + rows * parse_rows_path_bits(&mapper->rows);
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

static int count_stage(struct mapper *mapper UNUSED, const struct stage *stage UNUSED,
                       const struct stage *next UNUSED, struct parser_report *report)
{
    report->after.stages++;
    return 0;
}

typedef int stage_fn(struct mapper *mapper, const struct stage *stage, const struct stage *next,
                     struct parser_report *report);

/* It ends because every header fills a slot. */
static int walk(struct mapper *mapper, lift_fn *lifting, stage_fn *take,
                struct parser_report *report)
{
    struct stage stage = {0};
    int status = 0;

    add_visit(mapper, &stage, 0, 0, 1);
    build_pieces(mapper, &stage, lifting);
    while (!status && stage.n_pieces) {
        struct stage next = {0};

        advance(mapper, &stage, &next);
        build_pieces(mapper, &next, lifting);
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

static int map_tree(struct mapper *mapper, struct parser_report *report)
{
    struct parser_report trial = {0};

    find_later_slots(mapper);
    for (struct type_node *node = mapper->cut.nodes; node < mapper->cut.nodes + mapper->cut.n_nodes;
         node++)
        node->height = __builtin_popcountll(mapper->later_slots[node->header]);
    TRY(walk(mapper, NULL, count_unmapped, report));
    TRY(walk(mapper, lift_what_helps, count_stage, &trial));
    return walk(mapper,
                trial.after.stages <= mapper->circuit->parse_stages ? lift_what_helps
                                                                    : lift_what_fits,
                take_stage, report);
}

int map_parser(const Pb__Program *program, const struct circuit *circuit, const struct slots *slots,
               struct image *image, struct parser_report *report, struct epc_error *error)
{
    struct mapper mapper = {program, circuit, slots, .rows = {program, circuit, slots, image},
                            .error = error};

    *report = (struct parser_report){0};
    if (!program->n_parser) {
        parse_rows_write_nothing(&mapper.rows);
        return 0;
    }

    int status = cut_tree(&mapper.cut, program, circuit, error);
    if (!status)
        status = map_tree(&mapper, report);
    cut_destroy(&mapper.cut);
    return status;
}

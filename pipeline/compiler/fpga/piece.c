#include "pipeline/compiler/fpga/piece.h"

#include <stdlib.h>
#include <string.h>

/* A type node at its place in the piece. */
struct member {
    const struct type_node *node;
    unsigned start;
    unsigned depth;
    size_t parent;
    const struct outcome *after; /* The parent's outcome that leads here. */
};

struct lifter {
    struct piece *piece;
    const struct cut *cut;
    const struct circuit *circuit;
    unsigned least_height;
    struct reads reads;
    struct member *members;
    size_t n_members;
};

static size_t find_member(const struct lifter *lifter, size_t parent, const struct outcome *after)
{
    for (size_t i = 1; i < lifter->n_members; i++) {
        if (lifter->members[i].parent == parent && lifter->members[i].after == after)
            return i;
    }
    return 0;
}

static bool leads_to_fixed_place(const struct outcome *outcome)
{
    return outcome && outcome->next != OUTCOME_NONE && !outcome->length.bits &&
           !outcome->limit.bits && outcome->limit.add == MEASURE_MAX &&
           outcome->advance == OUTCOME_NONE;
}

static void try_lifting(struct lifter *lifter, size_t parent, const struct outcome *after)
{
    const struct type_node *node = &lifter->cut->nodes[after->next];
    unsigned start = lifter->members[parent].start + after->length.add;
    struct member member = {node, start, lifter->members[parent].depth + 1, parent, after};
    struct reads reads = lifter->reads;
    struct extraction extraction;

    if (!node->rules[0].outcome || node->height < lifter->least_height ||
        start + node->reach > lifter->circuit->head_bytes)
        return;
    for (unsigned byte = 0; byte < node->reach; byte++) {
        reads.needed[start + byte] |= node->reads.needed[byte];
        reads.with_next[start + byte] |= node->reads.with_next[byte];
    }
    if (reads_extract(&reads, lifter->circuit, &extraction)) {
        lifter->reads = reads;
        *ARRAY_APPEND(lifter->members, lifter->n_members) = member;
    }
}

/* Breadth first, so that no branch uses up the type fields before the others have had a turn. */
static void lift(struct lifter *lifter)
{
    for (size_t i = 0; i < lifter->n_members && lifter->n_members <= CIRCUIT_MAX_PARSE_ROWS; i++) {
        const struct type_node *node = lifter->members[i].node;

        for (size_t j = 0; j < node->n_rules && lifter->members[i].depth < lifter->piece->depth;
             j++) {
            const struct outcome *outcome = node->rules[j].outcome;

            if (leads_to_fixed_place(outcome) && !find_member(lifter, i, outcome))
                try_lifting(lifter, i, outcome);
        }
    }
}

unsigned piece_find_field(const struct piece *piece, unsigned first, unsigned last)
{
    unsigned field = 0;

    while (piece->extraction.offsets[field] > first || piece->extraction.offsets[field] + 1 < last)
        field++;
    return field;
}

/* Returns whether any frame can pass both. */
static bool narrow(const struct piece *piece, struct path *path, const struct rule *rule,
                   unsigned start)
{
    for (unsigned i = 0; i < rule->n_tests; i++) {
        unsigned nibble = 2 * start + rule->tests[i].nibble;
        unsigned field = piece_find_field(piece, nibble / 2, nibble / 2);
        uint16_t *values =
            &path->values[4 * field + 3 - (nibble - 2 * piece->extraction.offsets[field])];

        *values &= rule->tests[i].values;
        if (!*values)
            return false;
    }
    return true;
}

/* Rules keep their order, and each member's last passes always. So the first path that passes is
 * the one that the members would have taken one after the other. */
static void list_paths(struct lifter *lifter, size_t index, const struct path *so_far)
{
    const struct member *member = &lifter->members[index];
    struct piece *piece = lifter->piece;

    for (size_t i = 0; i < member->node->n_rules && piece->n_paths <= CIRCUIT_MAX_PARSE_ROWS; i++) {
        const struct rule *rule = &member->node->rules[i];
        size_t child = find_member(lifter, index, rule->outcome);
        struct path path = *so_far;

        if (!narrow(piece, &path, rule, member->start))
            continue;
        path.next = rule->next;
        if (member->node->reach)
            path.reach = MAX(path.reach, member->start + member->node->reach);
        if (rule->outcome) {
            path.headers[path.n_headers].node = member->node->header;
            path.headers[path.n_headers].start = member->start;
            path.headers[path.n_headers++].outcome = rule->outcome;
        }
        if (child)
            list_paths(lifter, child, &path);
        else
            *ARRAY_APPEND(piece->paths, piece->n_paths) = path;
    }
}

void piece_build(struct piece *piece, const struct cut *cut, const struct circuit *circuit,
                 int root, unsigned depth, unsigned least_height)
{
    struct lifter lifter = {piece, cut, circuit, least_height, cut->nodes[root].reads, NULL, 0};
    struct path everything = {0};

    *piece = (struct piece){.root = root, .depth = depth};
    *ARRAY_APPEND(lifter.members, lifter.n_members) =
        (struct member){.node = &cut->nodes[root], .depth = 1};
    lift(&lifter);
    reads_extract(&lifter.reads, circuit, &piece->extraction);
    memset(everything.values, 0xff, sizeof everything.values);
    list_paths(&lifter, 0, &everything);
    free(lifter.members);
}

void piece_destroy(struct piece *piece)
{
    free(piece->paths);
}

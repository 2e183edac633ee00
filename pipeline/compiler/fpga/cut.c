#include "pipeline/compiler/fpga/cut.h"

#include <stdlib.h>

#include "pipeline/try.h"

#define MAX_TYPE_NODES 1024
#define NO_DIAGRAM UINT32_MAX

struct cutter {
    struct cut *cut;
    const struct circuit *circuit;
    const struct diagram_node *diagrams;
    uint32_t *visited; /* For each diagram, one more than the last type node that saw it. */
    size_t current;
    unsigned end_bit; /* What the current type node leaves to the next starts here. */
    bool is_whole;
    struct epc_error *error;
};

bool reads_extract(const struct reads *reads, const struct circuit *circuit,
                   struct extraction *extraction)
{
    unsigned covered = 0;

    *extraction = (struct extraction){0};
    for (unsigned byte = 0; byte <= CIRCUIT_MAX_HEAD; byte++) {
        if (!reads->needed[byte])
            continue;
        if (!extraction->end)
            extraction->first = byte;
        extraction->end = byte + 1;
        if (byte < covered && !reads->with_next[byte])
            continue;
        if (extraction->n_fields == circuit->parse_fields)
            return false;
        extraction->offsets[extraction->n_fields++] = byte;
        covered = byte + 2;
    }
    return extraction->end - extraction->first <= circuit->bus_width / 8 &&
           extraction->end <= circuit->head_bytes;
}

static void note_measure(struct reads *reads, const struct measure *measure)
{
    unsigned first = measure->offset / 8, last = (measure->offset + measure->bits - 1) / 8;

    if (measure->bits) {
        reads->needed[first] = reads->needed[last] = true;
        reads->with_next[first] |= first != last;
    }
}

static void note_reads(struct cutter *cutter, diagram id, struct reads *tested, struct reads *all)
{
    const struct diagram_node *node = &cutter->diagrams[id];

    if (cutter->visited[id] == cutter->current + 1)
        return;
    cutter->visited[id] = cutter->current + 1;
    if (node->bit == DIAGRAM_LEAF) {
        note_measure(all, &cutter->cut->decisions.outcomes[node->low].length);
        note_measure(all, &cutter->cut->decisions.outcomes[node->low].limit);
        return;
    }
    tested->needed[node->bit / 8] = all->needed[node->bit / 8] = true;
    note_reads(cutter, node->low, tested, all);
    note_reads(cutter, node->high, tested, all);
}

/* Takes all that the type node needs, or else as many of the bytes that it tests as fit. */
static int choose_reads(struct cutter *cutter, struct type_node *node)
{
    struct reads tested = {0};
    struct extraction extraction;
    unsigned end = CIRCUIT_MAX_HEAD;

    note_reads(cutter, node->root, &tested, &node->reads);
    cutter->is_whole = reads_extract(&node->reads, cutter->circuit, &extraction);
    if (!cutter->is_whole) {
        while (!reads_extract(&tested, cutter->circuit, &extraction))
            tested.needed[--end] = false;
        if (!extraction.n_fields)
            return epc_fail(cutter->error, -E2BIG,
                            "the fields that give its length must lie within one bus word of %u "
                            "bits, and all type fields within the circuit's head of %u bytes",
                            cutter->circuit->bus_width, cutter->circuit->head_bytes);
        node->reads = tested;
    }
    node->reach = extraction.end;
    cutter->end_bit = 8 * end;
    return 0;
}

static int find_type_node(struct cut *cut, uint32_t header, diagram root)
{
    for (size_t i = 0; i < cut->n_nodes; i++) {
        if (cut->nodes[i].header == header && cut->nodes[i].root == root)
            return i;
    }
    *ARRAY_APPEND(cut->nodes, cut->n_nodes) = (struct type_node){.header = header, .root = root};
    return cut->n_nodes - 1;
}

static int add_rule(struct cutter *cutter, struct rule rule, diagram id)
{
    struct cut *cut = cutter->cut;

    if (cutter->is_whole) {
        rule.outcome = &cut->decisions.outcomes[cutter->diagrams[id].low];
        rule.next = rule.outcome->next;
    } else {
        rule.next = find_type_node(cut, cut->nodes[cutter->current].header, id);
    }

    struct type_node *node = &cut->nodes[cutter->current];
    if (node->n_rules == cutter->circuit->parse_rows || cut->n_nodes > MAX_TYPE_NODES)
        return epc_fail(cutter->error, -E2BIG, "it needs more than a parse stage's %u TCAM rows",
                        cutter->circuit->parse_rows);
    *ARRAY_APPEND(node->rules, node->n_rules) = rule;
    return 0;
}

static diagram follow_nibble(const struct cutter *cutter, diagram id, unsigned nibble,
                             unsigned value)
{
    for (const struct diagram_node *node; (node = &cutter->diagrams[id])->bit / 4 == nibble;)
        id = value >> (3 - node->bit % 4) & 1 ? node->high : node->low;
    return id;
}

/* Adds rules for 'id' under the tests of 'rule', given that the rules to come decide as 'behind'.
 * The commonest branch goes last and tests nothing, so the others need only say how they differ. */
static int add_rules(struct cutter *cutter, struct rule rule, diagram id, diagram behind)
{
    unsigned nibble = cutter->diagrams[id].bit / 4, commonest = 0;
    diagram branches[16];
    uint16_t values[16] = {0};

    if (id == behind)
        return 0;
    if (cutter->diagrams[id].bit >= cutter->end_bit)
        return add_rule(cutter, rule, id);

    for (unsigned value = 0; value < 16; value++) {
        unsigned first = 0;

        branches[value] = follow_nibble(cutter, id, nibble, value);
        while (branches[first] != branches[value])
            first++;
        values[first] |= 1 << value;
        if (branches[commonest] != behind &&
            (branches[first] == behind ||
             __builtin_popcount(values[first]) > __builtin_popcount(values[commonest])))
            commonest = first;
    }
    for (unsigned i = 0; i < 16; i++) {
        struct rule narrower = rule;

        if (!values[i] || i == commonest)
            continue;
        narrower.tests[narrower.n_tests].nibble = nibble;
        narrower.tests[narrower.n_tests++].values = values[i];
        TRY(add_rules(cutter, narrower, branches[i], branches[commonest]));
    }
    return add_rules(cutter, rule, branches[commonest], behind);
}

static int name_header(const Pb__Program *program, size_t node, int status, struct epc_error *error)
{
    return error_prefix(error, status, "header '%s'", program->slots[program->parser[node]->slot]);
}

int cut_tree(struct cut *cut, const Pb__Program *program, const struct circuit *circuit,
             struct epc_error *error)
{
    struct cutter cutter = {.cut = cut, .circuit = circuit, .error = error};
    int status = 0;

    *cut = (struct cut){0};
    diagrams_init(&cut->decisions.diagrams);
    for (size_t i = 0; i < program->n_parser; i++) {
        diagram root;

        status = outcomes_decide(&cut->decisions, program->parser[i], &root, error);
        if (status)
            return name_header(program, i, status, error);
        find_type_node(cut, i, root);
    }

    cutter.diagrams = cut->decisions.diagrams.nodes;
    cutter.visited = xcalloc(cut->decisions.diagrams.n_nodes, sizeof *cutter.visited);
    for (; !status && cutter.current < cut->n_nodes; cutter.current++) {
        status = choose_reads(&cutter, &cut->nodes[cutter.current]);
        if (!status)
            status =
                add_rules(&cutter, (struct rule){0}, cut->nodes[cutter.current].root, NO_DIAGRAM);
        if (status)
            name_header(program, cut->nodes[cutter.current].header, status, error);
    }
    free(cutter.visited);
    return status;
}

void cut_destroy(struct cut *cut)
{
    for (size_t i = 0; i < cut->n_nodes; i++)
        free(cut->nodes[i].rules);
    free(cut->nodes);
    free(cut->decisions.outcomes);
    diagrams_destroy(&cut->decisions.diagrams);
}

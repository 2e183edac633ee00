/* Lays a program's outline out for people. */
#include <stdlib.h>

#include "cli/cli.h"
#include "cli/compile/compile.h"

static int number(const json_t *object, const char *key)
{
    return json_integer_value(json_object_get(object, key));
}

static const char *text(const json_t *object, const char *key)
{
    return json_string_value(json_object_get(object, key));
}

static void write_name(const json_t *node, FILE *output)
{
    for (int i = 0; i < number(node, "layer"); i++)
        fputs("inner.", output);
    fputs(text(node, "header"), output);
}

static void write_size(const json_t *node, FILE *output)
{
    fprintf(output, "%d", number(node, "min_length"));
    if (number(node, "max_length") != number(node, "min_length"))
        fprintf(output, " to %d", number(node, "max_length"));
    fputs(number(node, "max_length") == 1 ? " byte" : " bytes", output);
    if (number(node, "repeat") > 1)
        fprintf(output, ", up to %d times", number(node, "repeat"));
}

static size_t target_of(const json_t *cases, size_t index)
{
    return number(json_array_get(cases, index), "node");
}

struct walk {
    const json_t *nodes;
    int *depths; /* The least at which each node occurs; -1 once it has been written out. */
};

static void find_depths(struct walk *walk, size_t index, int depth)
{
    const json_t *cases = json_object_get(json_array_get(walk->nodes, index), "next");

    if (walk->depths[index] && walk->depths[index] <= depth)
        return;
    walk->depths[index] = depth;
    for (size_t i = 0; i < json_array_size(cases); i++)
        find_depths(walk, target_of(cases, i), depth + 1);
}

/* Names each of the cases' nodes that is not written out below them. */
static void write_shared(const struct walk *walk, const json_t *cases, int depth)
{
    bool is_first = true;

    for (size_t i = 0; i < json_array_size(cases); i++) {
        size_t earliest = 0;

        while (target_of(cases, earliest) != target_of(cases, i))
            earliest++;
        if (earliest < i || walk->depths[target_of(cases, i)] == depth + 1)
            continue;
        printf("%*s%s", is_first ? 2 * depth : 0, "", is_first ? "shared: " : ", ");
        write_name(json_array_get(walk->nodes, target_of(cases, i)), stdout);
        is_first = false;
    }
    if (!is_first)
        putchar('\n');
}

/* A node that several lead to is written out once, where it is nearest to the root. */
static void write_branch(struct walk *walk, size_t index, int depth)
{
    const json_t *node = json_array_get(walk->nodes, index);
    const json_t *cases = json_object_get(node, "next");

    walk->depths[index] = -1;
    write_name(node, stdout);
    fputs(": ", stdout);
    write_size(node, stdout);
    putchar('\n');
    write_shared(walk, cases, depth);
    for (size_t i = 0; i < json_array_size(cases); i++) {
        size_t target = target_of(cases, i);

        if (walk->depths[target] != depth + 1)
            continue;
        printf("%*s", 2 * depth, "");
        for (size_t j = i; j < json_array_size(cases); j++) {
            if (target_of(cases, j) == target)
                printf("%s%s", j > i ? " or " : "", text(json_array_get(cases, j), "when"));
        }
        fputs(" -> ", stdout);
        write_branch(walk, target, depth + 1);
    }
}

void tree_print(const json_t *description)
{
    const json_t *nodes = json_object_get(description, "parser");
    const json_t *memory = json_object_get(description, "memory");
    json_t *tables = json_pack("{sO}", "rows", json_object_get(description, "tables"));
    struct walk walk = {nodes, xcalloc(json_array_size(nodes) + 1, sizeof(int))};

    if (json_array_size(nodes)) {
        find_depths(&walk, 0, 1);
        write_branch(&walk, 0, 1);
        putchar('\n');
    }
    print_rows(tables);
    printf("\nMemory: %d bytes of metadata, %d of state, and %lld in the tables when full\n",
           number(memory, "metadata_bytes"), number(memory, "state_bytes"),
           json_integer_value(json_object_get(memory, "table_bytes")));
    json_decref(tables);
    free(walk.depths);
}

void tree_write_dot(const Pb__Program *program, FILE *output)
{
    fputs("digraph pipeline {\n  node [shape=box];\n", output);
    for (size_t i = 0; i < program->n_parser; i++) {
        json_t *node = outline_parser_node(program, i);
        const json_t *cases = json_object_get(node, "next");

        fprintf(output, "  h%zu [style=rounded, label=\"", i);
        write_name(node, output);
        fputs("\\n", output);
        write_size(node, output);
        fputs("\"];\n", output);
        for (size_t j = 0; j < json_array_size(cases); j++)
            fprintf(output, "  h%zu -> h%d [label=\"%s\"];\n", i,
                    number(json_array_get(cases, j), "node"),
                    text(json_array_get(cases, j), "when"));
        json_decref(node);
    }
    for (size_t i = 0; i < program->n_tables; i++) {
        fprintf(output, "  t%zu [label=\"table %s\"];\n", i, program->tables[i]->name);
        if (i)
            fprintf(output, "  t%zu -> t%zu;\n", i - 1, i);
    }
    fputs("}\n", output);
}

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cli/verbs.h"
#include "lib/json.h"

static json_t *list(const struct words *words)
{
    return verb_get(words, "/v1/registers");
}

static void print_list(const json_t *answer)
{
    json_t *row;
    size_t i;

    json_array_foreach (json_object_get(answer, "registers"), i, row)
        json_object_set_new(row, "nodes", summarize_names(json_object_get(row, "nodes")));
    print_table(json_object_get(answer, "registers"), NULL);
}

/* Takes NAME, and then INDEX or FIRST-LAST if 'has_range'. */
static void choose_cells(const struct words *words, bool has_range)
{
    json_object_set_new(words->arguments, "register", json_text(words->operands[0]));
    if (!has_range)
        return;

    char *first = xstrdup(words->operands[1]);
    char *dash = strchr(first, '-');
    if (dash)
        *dash = '\0';
    json_object_set_new(words->arguments, "first", json_text(first));
    json_object_set_new(words->arguments, "last", json_text(dash ? dash + 1 : first));
    free(first);
}

/* Gives the answer, or an error if no node has answered or, where 'needs_all', one has not. */
static json_t *check_answered(json_t *answer, bool needs_all)
{
    const json_t *nodes = json_object_get(answer, "nodes");
    const json_t *silent = NULL;
    size_t n_silent = 0;

    for (size_t i = json_array_size(nodes); i--;) {
        if (!json_is_true(json_object_get(json_array_get(nodes, i), "answered"))) {
            silent = json_array_get(nodes, i);
            n_silent++;
        }
    }
    if (!silent || (!needs_all && n_silent < json_array_size(nodes)))
        return answer;

    json_t *error = answer_error("no_answer", "%s %s; %zu of %zu nodes did as asked",
                                 text_at(silent, "name"), text_at(silent, "reason"),
                                 json_array_size(nodes) - n_silent, json_array_size(nodes));
    json_decref(answer);
    return error;
}

static json_t *read_cells(const struct words *words)
{
    choose_cells(words, words->n_operands == 2);
    return check_answered(verb_get(words, "/v1/cells"), false);
}

static json_t *write_cells(const struct words *words)
{
    choose_cells(words, words->n_operands == 3);
    json_object_set_new(words->arguments, "value",
                        json_text(words->operands[words->n_operands - 1]));
    return check_answered(verb_post(words, "/v1/cells/write"), true);
}

static json_t *clear_cells(const struct words *words)
{
    choose_cells(words, words->n_operands == 2);
    return check_answered(verb_post(words, "/v1/cells/write"), true);
}

static void add_rows(json_t *rows, const json_t *node)
{
    json_t *cell;
    size_t i;

    if (json_object_get(node, "reason"))
        printf("%s %s\n", text_at(node, "name"), text_at(node, "reason"));
    json_array_foreach (json_object_get(node, "cells"), i, cell) {
        json_t *row = json_pack("{ss}", "node", text_at(node, "name"));

        json_object_update(row, cell);
        if (json_object_get(cell, "text"))
            json_object_set(row, "value", json_object_get(cell, "text"));
        json_array_append_new(rows, row);
    }
}

static void print_cells(const json_t *answer)
{
    const json_t *nodes = json_object_get(answer, "nodes");
    json_t *rows = json_array();

    for (size_t i = 0; i < json_array_size(nodes); i++)
        add_rows(rows, json_array_get(nodes, i));
    if (!json_array_size(rows))
        puts("all zero");
    print_table(rows, "text");
    json_decref(rows);
}

static void print_written(const json_t *answer)
{
    json_t *names = summarize_names(json_object_get(answer, "nodes"));

    fputs("written on ", stdout);
    print_value(names);
    putchar('\n');
    json_decref(names);
}

static json_t *run(const struct invocation *invocation)
{
    static const struct verb verbs[] = {
        {"list", "", 0, 0, "", list, print_list},
        {"read", "NAME [INDEX|FIRST-LAST]", 1, 2, "", read_cells, print_cells},
        {"write", "NAME [INDEX|FIRST-LAST] VALUE", 2, 3, "", write_cells, print_written},
        {"clear", "NAME [INDEX|FIRST-LAST]", 1, 2, "", clear_cells, print_written},
        {0},
    };

    return verbs_run(invocation, verbs);
}

const struct command command_register = {
    .name = "register",
    .usage =
        "  register list | read|clear NAME [CELLS] | write NAME [CELLS] VALUE  [--switch NAME]...\n"
        "                registers, counters and meters; CELLS is an index or FIRST-LAST\n",
    .run = run,
};

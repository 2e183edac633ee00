#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cli/verbs.h"
#include "lib/json.h"
#include "lib/yaml.h"
#include "pipeline/compiler/entry_file.h"

static json_t *list(const struct words *words)
{
    return verb_get(words, "/v1/tables");
}

static json_t *summarize_table(const json_t *table)
{
    const json_t *nodes = json_object_get(table, "nodes");
    bool has_keys = json_array_size(json_object_get(table, "keys"));
    json_int_t most = 0;

    for (size_t i = 0; i < json_array_size(nodes); i++)
        most = MAX(most, number_at(json_array_get(nodes, i), "entries"));

    json_t *entries = !has_keys ? json_string("")
                      : json_is_true(json_object_get(table, "learns"))
                          ? json_string("learns")
                          : json_sprintf("%lld/%lld", most, number_at(table, "size"));
    return json_pack("{sssssssssososO}", "table", text_at(table, "name"), "file",
                     text_at(table, "file"), "phase", text_at(table, "phase"), "lookup",
                     has_keys ? text_at(table, "lookup") : "", "entries", entries, "nodes",
                     summarize_names(nodes), "keys", json_object_get(table, "keys"));
}

static void print_list(const json_t *answer)
{
    json_t *rows = json_array();
    json_t *table;
    size_t i;

    json_array_foreach (json_object_get(answer, "tables"), i, table)
        json_array_append_new(rows, summarize_table(table));
    print_table(rows, NULL);
    json_decref(rows);
}

/* Gives a list of the chosen nodes that have the table, or an error. */
static json_t *find_holders(const struct words *words)
{
    json_t *chosen = json_object_get(words->arguments, "nodes");
    struct spelling spelling = {.name = words->operands[0]};
    struct epc_error error;
    bool exists = false;
    json_t *table;
    size_t i;

    if (chosen)
        return json_incref(chosen);

    json_t *answer = client_request(words->invocation, "/v1/tables", NULL);
    if (json_object_get(answer, "error"))
        return answer;

    json_t *holders = json_array();
    json_array_foreach (json_object_get(answer, "tables"), i, table) {
        const json_t *nodes = json_object_get(table, "nodes");

        spelling_offer(&spelling, text_at(table, "name"));
        if (strcmp(text_at(table, "name"), spelling.name) != 0)
            continue;
        exists = true;
        for (size_t j = 0; j < json_array_size(nodes); j++)
            json_array_append(holders, json_object_get(json_array_get(nodes, j), "name"));
    }
    if (!exists) {
        spelling_explain(&spelling, "table", &error);
        json_decref(holders);
        holders = answer_error("no_such_table", "%s", error.message);
    }
    json_decref(answer);
    return holders;
}

/* Gives NULL, or an error. With --json the node's answer is added to 'nodes'. */
static json_t *show_node(const struct words *words, json_t *nodes)
{
    char *query = verb_query("/v1/entries", words->arguments);
    json_t *answer = words->invocation->json ? client_request(words->invocation, query, NULL)
                                             : client_stream(words->invocation, query);

    free(query);
    if (!answer || json_object_get(answer, "error"))
        return answer;
    json_array_append_new(nodes, answer);
    return NULL;
}

static json_t *show(const struct words *words)
{
    json_t *holders = find_holders(words);
    json_t *answer = NULL;

    if (!json_is_array(holders))
        return holders;

    json_t *nodes = json_array();
    json_object_del(words->arguments, "nodes");
    json_object_update_new(words->arguments,
                           json_pack("{soss}", "table", json_text(words->operands[0]), "format",
                                     words->invocation->json ? "json" : "text"));
    for (size_t i = 0; !answer && i < json_array_size(holders); i++) {
        json_object_set(words->arguments, "node", json_array_get(holders, i));
        answer = show_node(words, nodes);
    }
    if (!answer && words->invocation->json)
        answer = json_pack("{sosO}", "table", json_text(words->operands[0]), "nodes", nodes);
    json_decref(nodes);
    json_decref(holders);
    return answer;
}

static json_t *change(const struct words *words, const char *path)
{
    json_object_set_new(words->arguments, "table", json_text(words->operands[0]));
    return verb_post(words, path);
}

static json_t *change_one(const struct words *words, const char *path)
{
    char *line = NULL;
    size_t size;
    FILE *output = or_abort(open_memstream(&line, &size));

    for (size_t i = 1; i < words->n_operands; i++)
        fprintf(output, "%s%s", i > 1 ? " " : "", words->operands[i]);
    fclose(output);

    json_t *entry = json_string(line);
    free(line);
    if (json_object_set_new(words->arguments, "entry", entry))
        return answer_error("usage", "the entry is not UTF-8");
    return change(words, path);
}

static json_t *change_many(const struct words *words, const char *path)
{
    json_t *file = verb_read_file(words->operands[1], ENTRY_FILE_MAX_SIZE);

    if (json_object_get(file, "error"))
        return file;
    json_object_set_new(words->arguments, "file", file);
    return change(words, path);
}

static json_t *add(const struct words *words)
{
    return change_one(words, "/v1/entries/add");
}

static json_t *delete_one(const struct words *words)
{
    return change_one(words, "/v1/entries/delete");
}

static json_t *load(const struct words *words)
{
    return change_many(words, "/v1/entries/add");
}

static json_t *unload(const struct words *words)
{
    return change_many(words, "/v1/entries/delete");
}

static json_t *clear(const struct words *words)
{
    return change(words, "/v1/entries/clear");
}

static void print_added(const json_t *answer)
{
    printf("added %lld", number_at(answer, "added"));
    if (number_at(answer, "replaced"))
        printf(" and replaced %lld", number_at(answer, "replaced"));
    verb_print_outcome(answer);
}

static void print_deleted(const json_t *answer)
{
    printf("deleted %lld", number_at(answer, "deleted"));
    verb_print_outcome(answer);
}

static json_t *run(const struct invocation *invocation)
{
    static const struct verb verbs[] = {
        {"list", "", 0, 0, "", list, print_list},
        {"show", "TABLE", 1, 1, "p", show, NULL},
        {"add", "TABLE KEY=VALUE... do=ACTION [PARAMETER=VALUE]...", 2, VERB_ANY_NUMBER, "t", add,
         print_added},
        {"delete", "TABLE KEY=VALUE...", 2, VERB_ANY_NUMBER, "t", delete_one, print_deleted},
        {"load", "TABLE FILE", 2, 2, "t", load, print_added},
        {"unload", "TABLE FILE", 2, 2, "t", unload, print_deleted},
        {"clear", "TABLE", 1, 1, "t", clear, print_deleted},
        {0},
    };

    return verbs_run(invocation, verbs);
}

const struct command command_table = {
    .name = "table",
    .usage =
        "  table list | show TABLE [--offset N] [--limit N]  [--switch NAME]...\n"
        "                tables; entries with their counters, as `load` reads them\n"
        "  table add|delete TABLE ENTRY | load|unload TABLE FILE | clear TABLE\n"
        "                on all nodes that have the table, or each --switch NAME. An entry is\n"
        "                like: ipv4.src=10.0.0.0/8 priority=5 idle_timeout=10s do=send port=3\n",
    .run = run,
};

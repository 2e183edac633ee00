#include <stdio.h>

#include "cli/verbs.h"
#include "lib/json.h"
#include "lib/log.h"
#include "pipeline/compiler/compiler.h"

static json_t *list(const struct words *words)
{
    return verb_get(words, "/v1/pipelines");
}

static json_t *load(const struct words *words)
{
    json_t *files = json_array();

    json_object_set_new(words->arguments, "files", files);
    for (size_t i = 0; i < words->n_operands; i++) {
        json_t *file = verb_read_file(words->operands[i], SOURCE_MAX_SIZE);

        if (json_object_get(file, "error"))
            return file;
        json_array_append_new(files, file);
    }
    return verb_post(words, "/v1/pipelines/load");
}

static json_t *unload(const struct words *words)
{
    json_t *files = json_array();

    json_object_set_new(words->arguments, "files", files);
    for (size_t i = 0; i < words->n_operands; i++)
        json_array_append_new(files, json_text(words->operands[i]));
    return verb_post(words, "/v1/pipelines/unload");
}

static void print_list(const json_t *answer)
{
    json_t *rows = json_array();
    json_t *file;
    size_t i;

    json_array_foreach (json_object_get(answer, "files"), i, file)
        json_array_append_new(rows, json_pack("{ssssso}", "file", text_at(file, "name"), "app",
                                              text_at(file, "app"), "nodes",
                                              summarize_names(json_object_get(file, "nodes"))));
    print_table(rows, NULL);
    json_decref(rows);
}

/* Nodes that have lost the same share a line. */
static void warn_of_losses(const json_t *dropped)
{
    json_t *nodes_by_loss = json_object();
    const char *story;
    json_t *nodes;
    json_t *loss;
    size_t i;

    json_array_foreach (dropped, i, loss) {
        json_t *text = json_sprintf("%lld of the entries of '%s', such as `%s`: %s",
                                    number_at(loss, "entries"), text_at(loss, "table"),
                                    text_at(loss, "example"), text_at(loss, "reason"));

        story = json_string_value(text);
        if (!json_object_get(nodes_by_loss, story))
            json_object_set_new(nodes_by_loss, story, json_array());
        json_array_append(json_object_get(nodes_by_loss, story), json_object_get(loss, "node"));
        json_decref(text);
    }
    json_object_foreach (nodes_by_loss, story, nodes) {
        if (json_array_size(nodes) == 1)
            log_warning("%s dropped %s", json_string_value(json_array_get(nodes, 0)), story);
        else
            log_warning("%zu nodes dropped %s", json_array_size(nodes), story);
    }
    json_decref(nodes_by_loss);
}

static void print_change(const json_t *answer)
{
    fputs(json_array_size(json_object_get(answer, "nodes")) ? "in force"
                                                            : "done, with no change to any node,",
          stdout);
    verb_print_outcome(answer);
    warn_of_losses(json_object_get(answer, "dropped"));
}

static json_t *run(const struct invocation *invocation)
{
    static const struct verb verbs[] = {
        {"list", "", 0, 0, "", list, print_list},
        {"load", "FILE...", 1, VERB_ANY_NUMBER, "t", load, print_change},
        {"unload", "FILE...", 1, VERB_ANY_NUMBER, "t", unload, print_change},
        {0},
    };

    return verbs_run(invocation, verbs);
}

const struct command command_pipeline = {
    .name = "pipeline",
    .usage = "  pipeline list | load FILE... | unload FILE...  [--switch NAME]... [--timeout S]\n"
             "                changes the running pipeline files, on all nodes or on none\n",
    .run = run,
};

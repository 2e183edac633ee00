/* The routes that list tables and registers, and that change entries. */
#include <stdlib.h>

#include "controller/cells.h"
#include "controller/edit.h"
#include "controller/northbound/call.h"
#include "pipeline/compiler/entry_file.h"

/* The row of 'rows' that is 'description' with a list of "nodes", which this gives. */
static json_t *nodes_of(json_t *rows, json_t *description)
{
    char *key = or_abort(json_dumps(description, JSON_COMPACT));

    if (!json_object_get(rows, key)) {
        json_object_set_new(description, "nodes", json_array());
        json_object_set(rows, key, description);
    }

    json_t *nodes = json_object_get(json_object_get(rows, key), "nodes");
    json_decref(description);
    free(key);
    return nodes;
}

/* 'node' is NULL for a program that nodes may yet come for. */
typedef void lister_fn(json_t *rows, const struct pipeline *pipeline, const struct node *node);

static void respond_with_list(struct controller *controller, struct evhttp_request *request,
                              const char *key, lister_fn *add_rows)
{
    json_t *rows = json_object();
    json_t *list = json_array();
    const char *description;
    struct call call;
    json_t *row;

    call_open(&call, controller, request, (const char *const[]){"nodes", NULL});

    const struct node **nodes = call_nodes(&call);
    for (const struct node **node = nodes; *node; node++)
        add_rows(rows, (*node)->pipeline, *node);
    for (int is_host = 0; is_host < 2 && !json_object_get(call.arguments, "nodes"); is_host++)
        add_rows(rows, controller->intent.absent[is_host].pipeline, NULL);
    json_object_foreach (rows, description, row)
        json_array_append(list, row);
    if (!call.code)
        respond(request, json_pack("{sO}", key, list));
    json_decref(list);
    json_decref(rows);
    free(nodes);
    call_close(&call);
}

static json_t *describe_action(const Pb__Action *action)
{
    json_t *parameters = json_array();

    for (size_t i = 0; i < action->n_parameters; i++)
        json_array_append_new(parameters, json_string(action->parameters[i]->name));
    return json_pack("{ssso}", "name", action->name, "parameters", parameters);
}

static json_t *describe_table(const Pb__Table *table)
{
    static const char *const phases[] = {"ingress", "user", "forward", "egress"};
    static const char *const lookups[] = {"exact", "masked", "prefix", "index"};
    json_t *actions = json_array();
    json_t *keys = json_array();

    for (size_t i = 0; i < table->n_keys; i++)
        json_array_append_new(keys, json_string(table->keys[i]->name));
    for (size_t i = 0; i < table->n_actions; i++)
        json_array_append_new(actions, describe_action(table->actions[i]));
    return json_pack("{sssosssssbsIsoso}", "name", table->name, "file", json_text(table->owner),
                     "phase", phases[table->phase], "lookup", lookups[table->lookup], "learns",
                     table->learns, "size", (json_int_t)table->size, "keys", keys, "actions",
                     actions);
}

static void add_tables(json_t *rows, const struct pipeline *pipeline, const struct node *node)
{
    for (size_t i = 0; i < pipeline->n_tables; i++) {
        const struct table *table = &pipeline->tables[i];
        json_t *nodes = nodes_of(rows, describe_table(table->model));

        if (node)
            json_array_append_new(nodes, json_pack("{sssI}", "name", node->name, "entries",
                                                   (json_int_t)table->count));
    }
}

void route_list_tables(struct controller *controller, struct evhttp_request *request)
{
    respond_with_list(controller, request, "tables", add_tables);
}

static void add_registers(json_t *rows, const struct pipeline *pipeline, const struct node *node)
{
    const Pb__Program *model = pipeline->program->model;

    for (size_t i = 0; i < model->n_registers; i++) {
        const Pb__Register *array = model->registers[i];
        json_t *nodes =
            nodes_of(rows, json_pack("{sssssIsI}", "name", array->name, "kind", cells_kind(array),
                                     "size", (json_int_t)(array->size / cells_per_index(array)),
                                     "bits", (json_int_t)array->bits));

        if (node)
            json_array_append_new(nodes, json_string(node->name));
    }
}

void route_list_registers(struct controller *controller, struct evhttp_request *request)
{
    respond_with_list(controller, request, "registers", add_registers);
}

static void edit_entries(struct controller *controller, struct evhttp_request *request,
                         enum edit_kind kind)
{
    static const char *const known[] = {"entry", "file", "table", "nodes", "timeout_ms", NULL};
    const char *name = NULL;
    struct call call;
    size_t size = 0;
    char *text;

    call_open(&call, controller, request, kind == EDIT_CLEAR ? known + 2 : known);

    const char *table = call_text(&call, "table", NULL);
    const json_t *file = json_object_get(call.arguments, "file");
    if (file && json_object_get(call.arguments, "entry"))
        call_fail(&call, "bad_request", "give 'entry' or 'file', not both");
    if (file) {
        text = call_file(&call, file, ENTRY_FILE_MAX_SIZE, &name, &size);
    } else {
        text = xstrdup(call_text(&call, "entry", kind == EDIT_CLEAR ? "" : NULL));
        size = strlen(text);
    }
    if (text)
        call_submit(&call, edit_create(controller, kind, table, name, text, size));
    free(text);
    call_close(&call);
}

void route_add_entries(struct controller *controller, struct evhttp_request *request)
{
    edit_entries(controller, request, EDIT_ADD);
}

void route_delete_entries(struct controller *controller, struct evhttp_request *request)
{
    edit_entries(controller, request, EDIT_DELETE);
}

void route_clear_entries(struct controller *controller, struct evhttp_request *request)
{
    edit_entries(controller, request, EDIT_CLEAR);
}

#include "controller/app_entries.h"

#include <stdlib.h>
#include <string.h>

#include "controller/controller.h"
#include "controller/entries.h"
#include "pipeline/compiler/entry_line.h"

/* Entries are kept as lines, which still mean the same after their table has changed its shape. */
struct layers {
    struct layer {
        const char *app;
        char *line;
    } * list; /* One for each app that has set the entry. The last is in force. */
    size_t count;
    char *replaced; /* NULL if there was none, or just what new nodes get, which may yet change. */
};

struct mark {
    struct entry_tag tag;
    struct layers layers;
};

static void layers_destroy(struct layers *layers)
{
    for (size_t i = 0; i < layers->count; i++)
        free(layers->list[i].line);
    free(layers->list);
    free(layers->replaced);
}

/* With a NULL 'app', those of all. */
static void layers_remove(struct layers *layers, const char *app)
{
    size_t count = 0;

    for (size_t i = 0; i < layers->count; i++) {
        if (!app || layers->list[i].app == app)
            free(layers->list[i].line);
        else
            layers->list[count++] = layers->list[i];
    }
    layers->count = count;
}

static void drop_mark(struct node *node, struct mark *mark)
{
    layers_destroy(&mark->layers);
    entry_tag_remove(&node->marks, &mark->tag);
}

/* So that they outlast the mark, which putting or removing the entry drops. */
static struct layers take_layers(struct mark *mark)
{
    struct layers layers = mark->layers;

    mark->layers = (struct layers){0};
    return layers;
}

static void put_mark(struct node *node, const Pb__Entry *entry, struct layers layers)
{
    struct mark *mark = entry_tag_find(&node->marks, entry);

    if (!mark)
        mark = entry_tag_add(&node->marks, entry, sizeof *mark);
    mark->layers = layers;
}

void app_entries_unmark(struct node *node, const Pb__Entry *entry)
{
    struct mark *mark = node->marks.count ? entry_tag_find(&node->marks, entry) : NULL;

    if (mark)
        drop_mark(node, mark);
}

static bool owns(const struct epc_app *app, const struct table *table)
{
    return files_app_of(&app->controller->intent.files, table->model->owner) == app->name;
}

/* The entry with this identity that a new node would get, as a message; or NULL. */
static Pb__Entry *find_default(const struct node *node, const struct table *table,
                               const Pb__Entry *identity)
{
    const struct pipeline *model = node->controller->intent.absent[node->public.is_host].pipeline;
    const struct table *twin = pipeline_find_table(model, table->model->name);
    const struct table_entry *entry = twin ? table_find(twin, identity) : NULL;

    return entry && pipeline_same_table(twin->model, table->model)
               ? table_entry_to_message(twin, entry)
               : NULL;
}

/* What is to come back when an entry that is put in its place goes. */
static char *line_beneath(const struct node *node, const struct table *table, const Pb__Entry *put)
{
    const struct table_entry *entry = table_find(table, put);

    if (!entry || entry->idle_timeout_ms || entry->hard_timeout_ms)
        return NULL;

    Pb__Entry *message = table_entry_to_message(table, entry);
    char *line = entry_to_line(table->model, message);
    Pb__Entry *usual = find_default(node, table, put);
    char *usual_line = usual ? entry_to_line(table->model, usual) : NULL;
    if (usual && !strcmp(line, usual_line)) {
        free(line);
        line = NULL;
    }
    free(usual_line);
    free(usual);
    free(message);
    return line;
}

int app_entries_put(const struct epc_app *app, struct node *node, struct table *table,
                    const Pb__Entry *entry, struct epc_error *error)
{
    bool is_marked = !owns(app, table);
    struct mark *earlier = is_marked ? entry_tag_find(&node->marks, entry) : NULL;
    struct layers layers = {0};
    struct table_entry *replaced;

    if (earlier)
        layers = take_layers(earlier);
    else if (is_marked)
        layers.replaced = line_beneath(node, table, entry);

    int status = entries_put(node, table, entry, &replaced, error);
    free(replaced);
    if (is_marked && !status) {
        layers_remove(&layers, app->name);
        layers.list = xreallocarray(layers.list, layers.count + 1, sizeof *layers.list);
        layers.list[layers.count++] = (struct layer){app->name, entry_to_line(table->model, entry)};
    }
    if (layers.count)
        put_mark(node, entry, layers);
    else
        layers_destroy(&layers);
    return status;
}

/* NULL if the line no longer fits the table. */
static Pb__Entry *read_line(const struct table *table, const char *line)
{
    struct epc_error error;
    Pb__Entry *entry;

    if (!table || !line || entry_from_line(table->model, line, strlen(line), &entry, NULL, &error))
        return NULL;
    return entry;
}

static void put_back(struct node *node, struct table *table, const Pb__Entry *entry)
{
    struct table_entry *replaced;

    entries_put(node, table, entry, &replaced, NULL);
    free(replaced);
}

static void withdraw_mark(struct node *node, struct mark *mark, const char *app)
{
    const struct layer *top = &mark->layers.list[mark->layers.count - 1];

    if (app && top->app != app) {
        layers_remove(&mark->layers, app);
        return;
    }

    struct table *table = pipeline_find_table(node->pipeline, mark->tag.identity.table);
    Pb__Entry *own = read_line(table, top->line);
    struct layers layers = take_layers(mark);
    layers_remove(&layers, app);
    drop_mark(node, mark);

    Pb__Entry *beneath =
        read_line(table, layers.count ? layers.list[layers.count - 1].line : layers.replaced);
    if (own && !beneath)
        beneath = find_default(node, table, own);
    if (own && beneath)
        put_back(node, table, beneath);
    else if (own)
        free(entries_remove(node, table, own));
    if (own && beneath && layers.count)
        put_mark(node, beneath, layers);
    else
        layers_destroy(&layers);
    free(own);
    free(beneath);
}

/* With a NULL 'app', those of all. They are moved aside first, because entries_put() unmarks. */
static void withdraw_marks(struct node *node, const char *app)
{
    struct hmap all = node->marks;

    node->marks = (struct hmap){0};
    HMAP_FOR_EACH (struct mark, mark, tag.node, &all) {
        hmap_remove(&all, &mark->tag.node);
        hmap_insert(&node->marks, &mark->tag.node, mark->tag.node.hash);
        withdraw_mark(node, mark, app);
    }
    hmap_destroy(&all);
}

static void reset_table(struct node *node, struct table *table, const struct table *fresh)
{
    for (struct table_entry *entry = table_next(table, NULL), *next; entry; entry = next) {
        Pb__Entry *message = table_entry_to_message(table, entry);

        next = table_next(table, entry);
        if (!table_find(fresh, message) && !entry_tag_find(&node->marks, message))
            free(entries_remove(node, table, message));
        free(message);
    }
    for (const struct table_entry *entry = NULL; (entry = table_next(fresh, entry));) {
        Pb__Entry *message = table_entry_to_message(fresh, entry);

        if (!entry_tag_find(&node->marks, message))
            put_back(node, table, message);
        free(message);
    }
}

static void reset_own_tables(const struct epc_app *app, struct node *node)
{
    struct pipeline *fresh = NULL;

    for (size_t i = 0; i < node->pipeline->n_tables; i++) {
        struct table *table = &node->pipeline->tables[i];

        if (table->model->learns || !owns(app, table))
            continue;
        if (!fresh && intent_make_pipeline(&app->controller->intent, node->public.is_host,
                                           node->name, &fresh, NULL))
            return;
        reset_table(node, table, &fresh->tables[i]);
    }
    pipeline_destroy(fresh);
}

void app_entries_withdraw(const struct epc_app *app)
{
    EPC_FOR_EACH_NODE (node, app) {
        if (!node_of(node)->pipeline)
            continue;
        withdraw_marks(node_of(node), app->name);
        reset_own_tables(app, node_of(node));
    }
}

void app_entries_release(struct node *node)
{
    withdraw_marks(node, NULL);
    hmap_destroy(&node->marks);
}

/* The route that shows one node's table: the intent's entries with the agent's counters. The answer
 * is written entry by entry, because a tree of a million JSON objects would take a gigabyte. */
#include <event2/buffer.h>
#include <inttypes.h>
#include <stdlib.h>

#include "controller/edit.h"
#include "controller/northbound/call.h"
#include "controller/northbound/tiers.h"
#include "controller/queries.h"
#include "pipeline/compiler/entry_line.h"

struct showing {
    struct evhttp_request *request;
    char *table;
    bool as_text;
    uint64_t offset;
    uint64_t limit;
};

struct row {
    const uint8_t *key;
    const uint8_t *mask;
    uint32_t priority;
    const struct table_entry *entry;   /* NULL if it was learned. */
    const Pb__EntryCounters *counters; /* NULL if the agent has not told. */
};

struct rows {
    const struct table *table;
    const Pb__TierCounters *tiers; /* NULL without tiers, or if the agent has not told. */
    struct row *list;
    size_t count;
};

/* The highest priority first, and then by key. */
static int compare_rows(const void *left, const void *right, void *table)
{
    size_t key_size = ((const struct table *)table)->key_size;
    const struct row *a = left;
    const struct row *b = right;

    if (a->priority != b->priority)
        return a->priority > b->priority ? -1 : 1;

    int order = memcmp(a->key, b->key, key_size);
    return order || !a->mask || !b->mask ? order : memcmp(a->mask, b->mask, key_size);
}

static void add_counted(struct rows *rows, const Pb__EntryCounters *counters)
{
    const struct table *table = rows->table;
    Pb__Entry identity = PB__ENTRY__INIT;

    identity.key = counters->key;
    identity.mask = counters->mask;
    identity.priority = counters->priority;

    const struct table_entry *entry = table_find(table, &identity);
    if (entry || (table->model->learns && counters->key.len == table->key_size))
        *ARRAY_APPEND(rows->list, rows->count) = (struct row){
            counters->key.data, entry ? entry->mask : NULL, counters->priority, entry, counters};
}

/* The intent decides what there is; the agent may be behind, or away. */
static void gather(struct rows *rows, Pb__ToController *const *parts, size_t n_parts)
{
    const struct table *table = rows->table;
    size_t n_rows = 0;

    for (size_t i = 0; i < n_parts; i++) {
        rows->tiers = table->model->tiers ? parts[i]->counters->tiers : NULL;
        for (size_t j = 0; j < parts[i]->counters->n_entries; j++)
            add_counted(rows, parts[i]->counters->entries[j]);
    }
    if (rows->count < table->count) {
        for (const struct table_entry *entry = NULL; (entry = table_next(table, entry));)
            *ARRAY_APPEND(rows->list, rows->count) =
                (struct row){entry->key, entry->mask, entry->priority, entry, NULL};
    }
    if (rows->count)
        qsort_r(rows->list, rows->count, sizeof *rows->list, compare_rows, (void *)table);
    for (size_t i = 0; i < rows->count; i++) {
        if (!n_rows || compare_rows(&rows->list[n_rows - 1], &rows->list[i], (void *)table))
            rows->list[n_rows++] = rows->list[i];
        else if (rows->list[i].counters)
            rows->list[n_rows - 1] = rows->list[i];
    }
    rows->count = n_rows;
}

/* Takes over 'values'. */
static json_t *describe_values(struct epc_value *values, size_t n_values)
{
    json_t *object = json_object();

    for (size_t i = 0; i < n_values; i++)
        json_object_set_new(object, values[i].name, json_text(values[i].text));
    free(values);
    return object;
}

static json_t *describe_choice(const Pb__Table *table, const Pb__Choice *choice)
{
    size_t n_values;
    struct epc_value *values = entry_describe_parameters(table, choice, &n_values);

    return json_pack("{sssosIsI}", "name", table->actions[choice->action]->name, "parameters",
                     describe_values(values, n_values), "weight", (json_int_t)choice->weight,
                     "watch", (json_int_t)choice->watch);
}

static json_t *describe_row(const Pb__Table *table, const struct row *row, const Pb__Entry *entry,
                            const char *line, const char *tier)
{
    size_t n_values;
    struct epc_value *values = entry_describe_key(table, row->key, row->mask, &n_values);
    json_t *actions = json_array();

    for (size_t i = 0; i < entry->n_choices; i++)
        json_array_append_new(actions, describe_choice(table, entry->choices[i]));
    return json_pack("{sososIsosssIsIso?so?ss*}", "entry", json_text(line), "match",
                     describe_values(values, n_values), "priority", (json_int_t)row->priority,
                     "actions", actions, "group", entry_groups[entry->group], "idle_timeout_ms",
                     (json_int_t)entry->idle_timeout_ms, "hard_timeout_ms",
                     (json_int_t)entry->hard_timeout_ms, "packets",
                     row->counters ? json_count(row->counters->packets) : NULL, "bytes",
                     row->counters ? json_count(row->counters->bytes) : NULL, "tier", tier);
}

static void write_row(const struct showing *showing, const struct table *table,
                      const struct row *row)
{
    struct evbuffer *output = evhttp_request_get_output_buffer(showing->request);
    Pb__Entry *intended = row->entry ? table_entry_to_message(table, row->entry) : NULL;
    Pb__Entry learned = PB__ENTRY__INIT;
    const Pb__Entry *entry = intended ? intended : &learned;

    learned.key = channel_bytes(row->key, table->key_size);

    char *line = entry_to_line(table->model, entry);
    const char *tier = table->model->tiers && row->counters ? tier_name(row->counters->tier) : NULL;
    if (!showing->as_text)
        append_json(showing->request, describe_row(table->model, row, entry, line, tier));
    else if (row->counters)
        evbuffer_add_printf(output, "%s  # packets=%" PRIu64 " bytes=%" PRIu64 "%s%s\n", line,
                            row->counters->packets, row->counters->bytes, tier ? " tier=" : "",
                            tier ? tier : "");
    else
        evbuffer_add_printf(output, "%s\n", line);
    free(line);
    free(intended);
}

static void write_rows(const struct showing *showing, const struct node *node,
                       const struct rows *rows, int status)
{
    struct evbuffer *output = evhttp_request_get_output_buffer(showing->request);
    size_t first = MIN(showing->offset, rows->count);
    size_t end = first + MIN(showing->limit, rows->count - first);

    if (showing->as_text) {
        evbuffer_add_printf(output, "# %s on %s: %zu %s%s%s\n", showing->table, node->name,
                            rows->count, rows->count == 1 ? "entry" : "entries",
                            status ? "; no counters, as it " : "",
                            status ? queries_explain(status) : "");
        if (rows->tiers)
            tiers_write_text(output, rows->table->model->tiers, rows->tiers);
    } else {
        evbuffer_add_printf(output, "{\"node\":");
        append_json(showing->request, json_string(node->name));
        if (rows->tiers) {
            evbuffer_add_printf(output, ",\"tiers\":");
            append_json(showing->request, tiers_describe(rows->table->model->tiers, rows->tiers));
        }
        evbuffer_add_printf(output, ",\"answered\":%s,\"total\":%zu,\"entries\":[",
                            status ? "false" : "true", rows->count);
    }
    for (size_t i = first; i < end; i++) {
        if (i > first && !showing->as_text)
            evbuffer_add(output, ",", 1);
        write_row(showing, rows->table, &rows->list[i]);
    }
    if (!showing->as_text)
        evbuffer_add_printf(output, "]}\n");
    respond_with_buffer(showing->request,
                        showing->as_text ? "text/plain; charset=utf-8" : "application/json");
}

static void on_counters(struct node *node, int status, Pb__ToController *const *parts,
                        size_t n_parts, void *context)
{
    struct showing *showing = context;
    struct rows rows = {.table = pipeline_find_table(node->pipeline, showing->table)};

    if (rows.table) {
        gather(&rows, parts, n_parts);
        write_rows(showing, node, &rows, status);
    } else {
        respond_error(showing->request, HTTP_NOTFOUND, "no_such_table",
                      "%s has just lost the table '%s'", node->name, showing->table);
    }
    free(rows.list);
    free(showing->table);
    free(showing);
}

static const struct table *find_table(struct call *call, struct node **node)
{
    const char *name = call_text(call, "table", NULL);
    struct epc_error error;

    *node = network_expect_agent(&call->controller->network, call_text(call, "node", NULL), &error);
    if (!*node) {
        call_fail(call, "no_such_node", "%s", error.message);
        return NULL;
    }

    const struct table *table = pipeline_find_table((*node)->pipeline, name);
    if (!table) {
        edit_explain_missing_table(call->controller, *node, name, &error);
        call_fail(call, "no_such_table", "%s", error.message);
    }
    return table;
}

void route_show_entries(struct controller *controller, struct evhttp_request *request)
{
    static const char *const known[] = {"table", "node", "format", "offset", "limit", NULL};
    struct node *node;
    struct call call;

    call_open(&call, controller, request, known);

    const struct table *table = find_table(&call, &node);
    const char *format = call_text(&call, "format", "json");
    struct showing wanted = {
        .request = request,
        .as_text = !strcmp(format, "text"),
        .offset = call_number(&call, "offset", UINT32_MAX, 0),
        .limit = call_number(&call, "limit", UINT32_MAX, UINT32_MAX),
    };
    if (!wanted.as_text && strcmp(format, "json") != 0)
        call_fail(&call, "bad_request", "'format' is json or text");
    if (table && !call.code) {
        struct showing *showing = xmemdup(&wanted, sizeof wanted);
        int status = queries_read_counters(node, table, on_counters, showing);

        showing->table = xstrdup(table->model->name);
        if (status)
            on_counters(node, status, NULL, 0, showing);
    }
    call_close(&call);
}

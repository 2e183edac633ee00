/* The routes that read and write registers, counter arrays and meters. */
#include "controller/cells.h"

#include <stdlib.h>

#include "controller/northbound/call.h"
#include "controller/queries.h"
#include "lib/wire.h"
#include "lib/yaml.h"
#include "pipeline/compiler/value.h"

#define MAX_SHOWN 262144 /* Indexes in one answer. */

/* One request's answer, while the agents' come in. */
struct gathering {
    struct evhttp_request *request;
    json_t *answer;
    size_t n_waiting;
    size_t n_shown;
};

struct share {
    struct gathering *gathering;
    json_t *object;
    struct program *program;
    const Pb__Register *array; /* In 'program'. */
    Pb__CellsRequest request;
    bool shows_zeros;
};

static json_t *describe_index(const Pb__Register *array, uint32_t index, const uint64_t *values)
{
    json_t *object = json_pack("{sI}", "index", (json_int_t)index);
    size_t size = DIV_ROUND_UP(array->bits, 8);
    uint8_t bytes[sizeof *values];
    char text[VALUE_MAX_TEXT];

    if (array->use == PB__USE__USE_COUNTER) {
        json_object_set_new(object, "packets", json_count(values[0]));
        json_object_set_new(object, "bytes", json_count(values[1]));
    } else if (array->use == PB__USE__USE_METER) {
        json_object_set_new(object, "paid_until_ns", json_count(*values));
    } else {
        wire_put(&(struct wire_writer){.data = bytes, .size = size},
                 *values & cells_max_value(array), size);
        value_format(bytes, NULL, array->bits, array->format, text);
        json_object_set_new(object, "value",
                            *values > INT64_MAX ? json_real((double)*values) : json_count(*values));
        json_object_set_new(object, "text", json_text(text));
    }
    return object;
}

static void take_cells(const struct share *share, Pb__ToController *const *parts, size_t n_parts)
{
    const Pb__CellsRequest *request = &share->request;
    uint32_t width = cells_per_index(share->array);
    uint64_t *values = xcalloc(request->count, sizeof *values);
    json_t *list = json_array();

    cells_spread(parts, n_parts, request->first, request->count, values);
    for (uint32_t i = 0; i < request->count; i += width) {
        if ((share->shows_zeros || values[i] || values[i + width - 1]) &&
            share->gathering->n_shown++ < MAX_SHOWN)
            json_array_append_new(
                list, describe_index(share->array, (request->first + i) / width, &values[i]));
    }
    json_object_set_new(share->object, "cells", list);
    free(values);
}

static void one_less(struct gathering *gathering)
{
    if (--gathering->n_waiting)
        return;
    if (gathering->n_shown > MAX_SHOWN)
        respond_error(gathering->request, HTTP_BADREQUEST, "too_many_cells",
                      "%zu cells are not zero, and %d can be shown; name a node or a range",
                      gathering->n_shown, MAX_SHOWN);
    else
        respond(gathering->request, json_incref(gathering->answer));
    json_decref(gathering->answer);
    free(gathering);
}

static void on_cells(struct node *node UNUSED, int status, Pb__ToController *const *parts,
                     size_t n_parts, void *context)
{
    struct share *share = context;

    json_object_set_new(share->object, "answered", json_boolean(!status));
    if (status)
        json_object_set_new(share->object, "reason", json_string(queries_explain(status)));
    else if (!share->request.writes)
        take_cells(share, parts, n_parts);
    one_less(share->gathering);
    program_unref(share->program);
    free(share);
}

static uint64_t read_value(struct call *call, const Pb__Register *array)
{
    struct value_type type = {.bits = array->bits, .format = array->format};
    uint8_t bytes[sizeof(uint64_t)] = {0};
    size_t size = DIV_ROUND_UP(array->bits, 8);
    struct epc_error error;

    if (!json_is_string(json_object_get(call->arguments, "value")))
        return call_number(call, "value", cells_max_value(array), 0);
    if (value_parse(call_text(call, "value", NULL), &type, bytes, &error))
        call_fail(call, "bad_value", "'%s': %s", array->name, error.message);
    return wire_get(&(struct wire_reader){.data = bytes, .size = size}, size);
}

static Pb__CellsRequest make_request(struct call *call, const Pb__Register *array, bool writes)
{
    Pb__CellsRequest request = PB__CELLS_REQUEST__INIT;
    uint32_t width = cells_per_index(array);
    uint64_t size = array->size / width;
    uint64_t first = call_number(call, "first", UINT32_MAX, 0);
    uint64_t last = call_number(call, "last", UINT32_MAX, size - 1);

    if (first > last || last >= size)
        call_fail(call, "bad_index", "the indexes of '%s' go from 0 to %ju", array->name, size - 1);
    request.name = array->name;
    request.first = first * width;
    request.count = (last - first + 1) * width;
    request.writes = writes;
    request.value = read_value(call, array);
    if (request.value && array->use != PB__USE__USE_REGISTER)
        call_fail(call, "bad_value", "'%s' is a %s, and can only be cleared", array->name,
                  cells_kind(array));
    return request;
}

static void explain_missing(struct call *call, const struct node *const *nodes, const char *name)
{
    struct spelling spelling = {.name = name};
    const struct program *previous = NULL;
    struct epc_error error;

    for (; *nodes; previous = (*nodes++)->pipeline->program) {
        const struct program *program = (*nodes)->pipeline->program;

        for (size_t i = 0; program != previous && i < program->model->n_registers; i++)
            spelling_offer(&spelling, program->model->registers[i]->name);
    }
    spelling_explain(&spelling, "register", &error);
    call_fail(call, "no_such_register", "%s", error.message);
}

/* Finds every fault before anything is sent. Gives one of the registers, or NULL. */
static const Pb__Register *check(struct call *call, const struct node *const *nodes,
                                 const char *name)
{
    const Pb__Register *found = NULL;

    for (const struct node *const *node = nodes; *node; node++) {
        const Pb__Register *array = cells_find(*node, name);

        if (array)
            make_request(call, found = array, false);
        else if (json_object_get(call->arguments, "nodes"))
            explain_missing(call, (const struct node *const[]){*node, NULL}, name);
    }
    if (!found)
        explain_missing(call, nodes, name);
    return call->code ? NULL : found;
}

static void ask_node(struct call *call, struct gathering *gathering, struct node *node,
                     const Pb__Register *array, bool writes)
{
    struct share *share = xmalloc(sizeof *share);

    *share = (struct share){
        .gathering = gathering,
        .object = json_pack("{ss}", "name", node->name),
        .program = program_ref(node->pipeline->program),
        .array = array,
        .request = make_request(call, array, writes),
    };
    share->shows_zeros = share->request.count == cells_per_index(array);
    json_array_append_new(json_object_get(gathering->answer, "nodes"), share->object);
    gathering->n_waiting++;

    int status = queries_use_cells(node, share->request, on_cells, share);
    if (status)
        on_cells(node, status, NULL, 0, share);
}

static void use_cells(struct controller *controller, struct evhttp_request *request, bool writes)
{
    static const char *const known[] = {"value", "register", "nodes", "first", "last", NULL};
    struct call call;

    call_open(&call, controller, request, writes ? known : known + 1);

    const char *name = call_text(&call, "register", NULL);
    const struct node **nodes = call_nodes(&call);
    const Pb__Register *found = check(&call, nodes, name);
    if (found) {
        struct gathering *gathering = xmalloc(sizeof *gathering);

        *gathering = (struct gathering){
            request, json_pack("{sssss[]}", "register", name, "kind", cells_kind(found), "nodes"),
            1, 0};
        for (const struct node **node = nodes; *node; node++) {
            const Pb__Register *array = cells_find(*node, name);

            if (array)
                ask_node(&call, gathering, node_of(&(*node)->public), array, writes);
        }
        one_less(gathering);
    }
    free(nodes);
    call_close(&call);
}

void route_read_cells(struct controller *controller, struct evhttp_request *request)
{
    use_cells(controller, request, false);
}

void route_write_cells(struct controller *controller, struct evhttp_request *request)
{
    use_cells(controller, request, true);
}

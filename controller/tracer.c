#include "controller/tracer.h"

#include <stdlib.h>

#include "controller/controller.h"
#include "controller/queries.h"
#include "controller/trace_json.h"
#include "lib/json.h"
#include "pipeline/compiler/entry.h"
#include "pipeline/tiers/fast.h"
#include "pipeline/trace.h"

/* A frame on its way into a node. That goes by name, for it may leave meanwhile. */
struct visit {
    char *node;
    uint8_t port;
    uint8_t *data;
    size_t size;
    size_t previous; /* The hop that it comes from, counting from 1; or 0. */
    char *asked;     /* The table that has just asked about it, or NULL. */
};

struct tracer {
    struct controller *controller;
    char *to;
    struct visit *visits;
    size_t n_visits;
    size_t n_visited;
    json_t *hops;
    json_t *ends;
    bool is_delivered;
    tracer_done_fn *done;
    void *context;
};

/* Notes what has become of a frame after 'hop'. */
static void EPC_PRINTF(5, 6) add_end(struct tracer *tracer, size_t hop, const char *node,
                                     const char *outcome, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    char *message = xvasprintf(format, args);
    va_end(args);
    json_array_append_new(tracer->ends,
                          json_pack("{sIssssso}", "hop", (json_int_t)hop, "node", node, "outcome",
                                    outcome, "message", json_text(message)));
    free(message);
}

static void drop(struct tracer *tracer, size_t hop, const char *node, const char *reason)
{
    add_end(tracer, hop, node, "dropped", "dropped at %s (hop %zu): %s", node, hop, reason);
    json_object_set_new(json_array_get(tracer->ends, json_array_size(tracer->ends) - 1), "reason",
                        json_text(reason));
}

static void deliver(struct tracer *tracer, size_t hop, const char *node)
{
    tracer->is_delivered |= !strcmp(node, tracer->to);
    add_end(tracer, hop, node, "delivered", "delivered to %s", node);
}

static void send_into(struct tracer *tracer, const struct epc_port *port, ProtobufCBinaryData frame,
                      size_t hop, const char *asked)
{
    /* One more than will be visited, so that the limit is noticed. */
    if (tracer->n_visits > TRACER_MAX_HOPS)
        return;
    *ARRAY_APPEND(tracer->visits, tracer->n_visits) = (struct visit){
        .node = xstrdup(port->node->name),
        .port = port->index,
        .data = xmemdup(frame.data, frame.len),
        .size = frame.len,
        .previous = hop,
        .asked = asked ? xstrdup(asked) : NULL,
    };
}

static void send_out(struct tracer *tracer, const struct node *node, const Pb__TracePort *chosen,
                     ProtobufCBinaryData frame, size_t hop)
{
    const struct epc_port *port = epc_port_by_index(&node->public, chosen->index);

    if (port && port->index == EPC_LOCAL_PORT)
        deliver(tracer, hop, node->name);
    else if (port && port->peer)
        send_into(tracer, port->peer, frame, hop, NULL);
    else
        add_end(tracer, hop, node->name, "no_link",
                "leaves %s (hop %zu) by port %u, where no link is known", node->name, hop,
                chosen->number);
}

/* The step has the frame's key as text, which is how an entry for it would be written. */
static void ask_apps(const struct epc_port *port, const Pb__TraceStep *step,
                     ProtobufCBinaryData frame)
{
    const struct table *table = pipeline_find_table(node_of(port->node)->pipeline, step->table);
    struct epc_value *values = xcalloc(step->n_key, sizeof *values);
    struct epc_entry entry = {.match = values};
    Pb__Entry *message = NULL;
    struct epc_event event = {
        .type = EPC_EVENT_ASK,
        .node = port->node,
        .port = port,
        .table = step->table,
        .data = frame.data,
        .size = frame.len,
    };

    for (; entry.n_match < step->n_key; entry.n_match++) {
        values[entry.n_match].name = step->key[entry.n_match]->name;
        values[entry.n_match].text = step->key[entry.n_match]->value;
    }
    if (table && !table->key_size)
        events_ask(&event, frame.data, 0);
    else if (table && !entry_compile(table->model, &entry, &message, NULL))
        events_ask(&event, message->key.data, table->frame_key_size);
    free(message);
    free(values);
}

static void follow(struct tracer *tracer, const struct epc_port *in, const char *asked,
                   const Pb__TraceFrame *frame, size_t hop)
{
    const Pb__TraceStep *last = frame->n_steps ? frame->steps[frame->n_steps - 1] : NULL;
    const char *name = in->node->name;

    if (frame->verdict == PB__TRACE_VERDICT__TRACE_DROP) {
        drop(tracer, hop, name, frame->drop_reason);
    } else if (frame->verdict != PB__TRACE_VERDICT__TRACE_PUNT) {
        for (size_t i = 0; i < frame->n_ports; i++)
            send_out(tracer, node_of(in->node), frame->ports[i], frame->data, hop);
    } else if (frame->punt != PB__PUNT_KIND__PUNT_ASK || !last) {
        add_end(tracer, hop, name, "punted", "%s (hop %zu) hands it to %s", name, hop,
                frame->punt == PB__PUNT_KIND__PUNT_DISCOVERY ? "discovery" : "the controller");
    } else if (asked && !strcmp(asked, last->table)) {
        drop(tracer, hop, name, "unresolved");
    } else {
        ask_apps(in, last, frame->data);
        send_into(tracer, in, frame->data, hop, last->table);
    }
}

static void take_trace(struct tracer *tracer, const struct node *node, struct visit visit,
                       const Pb__Trace *trace)
{
    const struct epc_port *in = epc_port_by_index(&node->public, visit.port);

    for (size_t i = 0; in && i < trace->n_frames; i++) {
        size_t hop = json_array_size(tracer->hops) + 1;
        json_t *object = json_pack("{sIsIssso?sb}", "hop", (json_int_t)hop, "previous",
                                   (json_int_t)visit.previous, "node", node->name, "in_port",
                                   in->index ? json_integer(in->number) : NULL, "copy", i > 0);

        json_object_update_new(object, trace_to_json(trace, trace->frames[i]));
        json_array_append_new(tracer->hops, object);
        follow(tracer, in, visit.asked, trace->frames[i], hop);
    }
}

static void get_stuck(struct tracer *tracer, const struct visit *visit, int status)
{
    add_end(tracer, visit->previous, visit->node, "unknown", "cannot be followed into %s, which %s",
            visit->node, queries_explain(status));
}

static void finish(struct tracer *tracer)
{
    tracer->done(json_pack("{sbsoso}", "delivered", tracer->is_delivered, "hops", tracer->hops,
                           "ends", tracer->ends),
                 tracer->context);
    for (size_t i = 0; i < tracer->n_visits; i++) {
        free(tracer->visits[i].node);
        free(tracer->visits[i].data);
        free(tracer->visits[i].asked);
    }
    free(tracer->visits);
    free(tracer->to);
    free(tracer);
}

/* With tiers, only the intent has every entry. It has no registers, which read as zero. */
static void trace_intent(struct tracer *tracer, const struct node *node, struct visit visit)
{
    struct node_record record = {.id = node->public.id, .n_ports = node->public.n_ports + 1};

    for (unsigned i = node->public.is_host ? EPC_LOCAL_PORT : 1; i < record.n_ports; i++) {
        const struct epc_port *port = &node->ports[i].public;

        record.ports[i] =
            i == EPC_LOCAL_PORT
                ? (struct port_record){true, true, false, EPC_PORT_LOCAL, 0}
                : (struct port_record){true, port->up, port->floods, port->role, port->number};
    }

    Pb__Trace *trace =
        trace_run(node->pipeline, &(struct arrival){.node = &record, .in_port = visit.port},
                  visit.data, visit.size);
    take_trace(tracer, node, visit, trace);
    pb__trace__free_unpacked(trace, NULL);
}

static query_fn on_trace;

/* Returns true if an agent has been asked. */
static bool pay_visit(struct tracer *tracer, const struct visit *visit)
{
    struct node *node = network_find_name(&tracer->controller->network, visit->node);

    if (node && !node->pipeline && node->public.is_host) {
        deliver(tracer, visit->previous, node->name);
        return false;
    }
    if (node && node->pipeline && node->session && tiers_are_in(node->pipeline->program->model)) {
        trace_intent(tracer, node, *visit);
        return false;
    }

    int status = node ? queries_trace(node, visit->port, visit->data, visit->size, on_trace, tracer)
                      : -ENOTCONN;
    if (status)
        get_stuck(tracer, visit, status);
    return !status;
}

static void go_on(struct tracer *tracer)
{
    while (tracer->n_visited < tracer->n_visits) {
        const struct visit *visit = &tracer->visits[tracer->n_visited++];

        if (MAX(tracer->n_visited, json_array_size(tracer->hops)) > TRACER_MAX_HOPS) {
            add_end(tracer, visit->previous, visit->node, "too_many_hops",
                    "still going after %d hops, at %s: a loop, or a large flood", TRACER_MAX_HOPS,
                    visit->node);
            break;
        }
        if (pay_visit(tracer, visit))
            return;
    }
    finish(tracer);
}

static void on_trace(struct node *node, int status, Pb__ToController *const *parts,
                     size_t n_parts UNUSED, void *context)
{
    struct tracer *tracer = context;
    const struct visit *visit = &tracer->visits[tracer->n_visited - 1];

    if (status)
        get_stuck(tracer, visit, status);
    else
        take_trace(tracer, node, *visit, parts[0]->trace->trace);
    go_on(tracer);
}

void tracer_start(const struct epc_port *start, const struct node *to, const uint8_t *frame,
                  size_t size, tracer_done_fn *done, void *context)
{
    struct tracer *tracer = xmalloc(sizeof *tracer);

    *tracer = (struct tracer){
        .controller = to->controller,
        .to = xstrdup(to->name),
        .hops = json_array(),
        .ends = json_array(),
        .done = done,
        .context = context,
    };
    send_into(tracer, start, channel_bytes(frame, size), 0, NULL);
    go_on(tracer);
}

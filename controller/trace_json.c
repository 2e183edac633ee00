#include "controller/trace_json.h"

#include <epc/port.h>

#include "lib/json.h"

static json_t *describe_values(Pb__TraceValue *const *values, size_t n_values)
{
    json_t *object = json_object();

    for (size_t i = 0; i < n_values; i++)
        json_object_set_new(object, values[i]->name, json_text(values[i]->value));
    return object;
}

static json_t *describe_header(const Pb__TraceHeader *header)
{
    return json_pack("{sosIsIsIsbso}", "name", json_text(header->name), "layer",
                     (json_int_t)header->layer, "start", (json_int_t)header->start, "length",
                     (json_int_t)header->length, "cut_short", header->is_cut_short, "fields",
                     describe_values(header->fields, header->n_fields));
}

static json_t *describe_edit(const Pb__TraceEdit *edit)
{
    static const char *const kinds[] = {"set", "insert", "remove", "store"};

    return json_pack("{sssososo}", "kind",
                     (size_t)edit->kind < ARRAY_SIZE(kinds) ? kinds[edit->kind] : "other", "name",
                     json_text(edit->name), "before", json_text(edit->before), "after",
                     json_text(edit->after));
}

static json_t *describe_step(const Pb__TraceStep *step)
{
    json_t *edits = json_array();

    for (size_t i = 0; i < step->n_edits; i++)
        json_array_append_new(edits, describe_edit(step->edits[i]));
    return json_pack("{sososbsosIsososo}", "table", json_text(step->table), "key",
                     describe_values(step->key, step->n_key), "hit", step->hit, "match",
                     describe_values(step->match, step->n_match), "priority",
                     (json_int_t)step->priority, "action", json_text(step->action), "parameters",
                     describe_values(step->parameters, step->n_parameters), "edits", edits);
}

static const char *name_verdict(const Pb__TraceFrame *frame)
{
    if (frame->verdict == PB__TRACE_VERDICT__TRACE_OUTPUT)
        return frame->n_ports && frame->ports[0]->index == EPC_LOCAL_PORT ? "deliver" : "output";
    if (frame->verdict == PB__TRACE_VERDICT__TRACE_FLOOD)
        return "flood";
    if (frame->verdict != PB__TRACE_VERDICT__TRACE_PUNT)
        return "drop";
    if (frame->punt == PB__PUNT_KIND__PUNT_ASK)
        return "ask";
    return frame->punt == PB__PUNT_KIND__PUNT_DISCOVERY ? "to_discovery" : "packet_in";
}

json_t *trace_to_json(const Pb__Trace *trace, const Pb__TraceFrame *frame)
{
    json_t *headers = json_array();
    json_t *tables = json_array();
    json_t *ports = json_array();
    bool is_drop = frame->verdict == PB__TRACE_VERDICT__TRACE_DROP;

    for (size_t i = 0; i < trace->n_headers; i++)
        json_array_append_new(headers, describe_header(trace->headers[i]));
    for (size_t i = 0; i < frame->n_steps; i++)
        json_array_append_new(tables, describe_step(frame->steps[i]));
    for (size_t i = 0; i < frame->n_ports; i++) {
        if (frame->ports[i]->index != EPC_LOCAL_PORT)
            json_array_append_new(ports, json_integer(frame->ports[i]->number));
    }
    return json_pack("{sososssoso*}", "headers", headers, "tables", tables, "verdict",
                     name_verdict(frame), "ports", ports, "reason",
                     is_drop ? json_text(frame->drop_reason) : NULL);
}

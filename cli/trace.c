#include <stdio.h>
#include <string.h>

#include "cli/cli.h"
#include "lib/json.h"

static json_t *run(const struct invocation *invocation)
{
    if (invocation->argc < 3)
        return answer_error("usage", "`trace` takes two nodes, as in: epcctl trace h1 h16 "
                                     "tcp.dport=80");

    json_t *body = json_pack("{sosos[]}", "from", json_text(invocation->argv[1]), "to",
                             json_text(invocation->argv[2]), "fields");
    for (int i = 3; i < invocation->argc; i++)
        json_array_append_new(json_object_get(body, "fields"), json_text(invocation->argv[i]));

    json_t *answer = client_request(invocation, "/v1/trace", body);
    json_decref(body);
    return answer;
}

static void print_member(const char *before, const json_t *object, const char *key)
{
    fputs(before, stdout);
    print_value(json_object_get(object, key));
}

static void print_pair(const char *name, const json_t *value)
{
    json_t *text = json_string(name);

    putchar(' ');
    print_value(text);
    putchar('=');
    print_value(value);
    json_decref(text);
}

static void print_pairs(const json_t *object)
{
    const char *name;
    json_t *value;

    json_object_foreach ((json_t *)object, name, value)
        print_pair(name, value);
}

/* The header with the same name and fields in 'hop', which may be NULL. */
static const json_t *find_header(const json_t *hop, const json_t *header)
{
    json_t *other;
    size_t i;

    json_array_foreach (json_object_get(hop, "headers"), i, other) {
        if (json_equal(json_object_get(other, "fields"), json_object_get(header, "fields")) &&
            !strcmp(text_at(other, "name"), text_at(header, "name")))
            return other;
    }
    return NULL;
}

/* Fields are spelt out only where the hop before did not show the same. */
static void print_headers(const json_t *hop, const json_t *previous)
{
    const json_t *headers = json_object_get(hop, "headers");
    json_t *header;
    size_t i;

    fputs("    headers:", stdout);
    json_array_foreach (headers, i, header) {
        print_member(" ", header, "name");
        fputs(json_is_true(json_object_get(header, "cut_short")) ? " (cut short)" : "", stdout);
    }
    putchar('\n');
    json_array_foreach (headers, i, header) {
        if (find_header(previous, header))
            continue;
        print_member("      ", header, "name");
        putchar(':');
        print_pairs(json_object_get(header, "fields"));
        putchar('\n');
    }
}

static void print_edit(const json_t *edit)
{
    print_member("      ", edit, "kind");
    print_member(" ", edit, "name");
    if (*text_at(edit, "before") && *text_at(edit, "after")) {
        print_member(": ", edit, "before");
        print_member(" -> ", edit, "after");
    } else {
        print_member(": ", edit, *text_at(edit, "before") ? "before" : "after");
    }
    putchar('\n');
}

static void print_step(const json_t *step)
{
    bool hit = json_is_true(json_object_get(step, "hit"));
    const json_t *edits = json_object_get(step, "edits");

    print_member("    table ", step, "table");
    if (json_object_size(json_object_get(step, "key"))) {
        fputs(hit ? ": hit" : ": miss", stdout);
        print_pairs(json_object_get(step, hit ? "match" : "key"));
    }
    if (number_at(step, "priority"))
        print_pair("priority", json_object_get(step, "priority"));
    if (hit && *text_at(step, "action")) {
        print_pair("do", json_object_get(step, "action"));
        print_pairs(json_object_get(step, "parameters"));
    }
    putchar('\n');
    for (size_t i = 0; i < json_array_size(edits); i++)
        print_edit(json_array_get(edits, i));
}

static void print_hop(const json_t *hop, const json_t *previous)
{
    const json_t *tables = json_object_get(hop, "tables");
    bool is_copy = json_is_true(json_object_get(hop, "copy"));

    printf("%2lld. %s", number_at(hop, "hop"), text_at(hop, "node"));
    if (is_copy)
        fputs(", a copy", stdout);
    else if (json_is_integer(json_object_get(hop, "in_port")))
        printf(", in at port %lld", number_at(hop, "in_port"));
    if (!is_copy && number_at(hop, "previous") + 1 != number_at(hop, "hop"))
        printf(", from hop %lld", number_at(hop, "previous"));
    putchar('\n');
    if (!is_copy)
        print_headers(hop, previous);
    for (size_t i = 0; i < json_array_size(tables); i++)
        print_step(json_array_get(tables, i));
    print_member("    => ", hop, "verdict");
    if (json_array_size(json_object_get(hop, "ports")))
        print_member(" ", hop, "ports");
    if (json_object_get(hop, "reason"))
        print_member(" ", hop, "reason");
    putchar('\n');
}

static void print(const json_t *answer)
{
    const json_t *hops = json_object_get(answer, "hops");
    json_t *item;
    size_t i;

    json_array_foreach (hops, i, item)
        print_hop(item, json_array_get(hops, (size_t)number_at(item, "previous") - 1));
    json_array_foreach (json_object_get(answer, "ends"), i, item) {
        print_member(i ? "" : "\n", item, "message");
        putchar('\n');
    }
}

const struct command command_trace = {
    .name = "trace",
    .usage = "  trace FROM TO [FIELD=VALUE]...\n"
             "                what each hop would do with a frame, by default a ping\n",
    .run = run,
    .print = print,
};

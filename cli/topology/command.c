#include <stdlib.h>
#include <string.h>

#include "cli/topology/export.h"
#include "lib/flags.h"

#define LINE_WIDTH 100

static const struct format {
    const char *name;
    void (*write)(const json_t *topology, FILE *output);
    int (*draw)(const json_t *topology, FILE *output, struct epc_error *error);
} formats[] = {
    {"text", NULL, NULL},      {"yaml", export_yaml, NULL},    {"graphml", export_graphml, NULL},
    {"dot", export_dot, NULL}, {"graphviz", export_dot, NULL}, {"svg", NULL, export_svg},
};

static const struct option flags[] = {{"format", required_argument, NULL, 'f'}, {0}};

static int take_format(void *context, int flag UNUSED, const char *name, struct epc_error *error)
{
    const struct format **format = context;

    for (*format = formats; *format < formats + ARRAY_SIZE(formats); ++*format) {
        if (!strcasecmp((*format)->name, name))
            return 0;
    }
    return epc_fail(error, -EINVAL, "no format '%s'; use text, yaml, graphml, dot or svg", name);
}

static json_t *write_out(const struct format *format, const json_t *topology)
{
    struct epc_error error;
    char *text = NULL;
    size_t size;
    FILE *output = or_abort(open_memstream(&text, &size));
    int status = format->draw ? format->draw(topology, output, &error) : 0;

    if (format->write)
        format->write(topology, output);
    fclose(output);

    json_t *answer =
        status ? answer_error("output", "%s", error.message) : json_pack("{ss}", "text", text);
    free(text);
    return answer;
}

static json_t *run(const struct invocation *invocation)
{
    const struct format *format = formats;
    struct epc_error error;

    if (flags_parse(invocation->argc, invocation->argv, flags, take_format, &format, &error))
        return answer_error("usage", "%s", error.message);

    json_t *topology = client_request(invocation, "/v1/topology", NULL);
    if (format == formats || json_object_get(topology, "error"))
        return topology;

    json_t *answer = write_out(format, topology);
    json_decref(topology);
    return answer;
}

static void print_links(const json_t *links)
{
    size_t count = json_array_size(links);
    char **texts = xcalloc(count, sizeof *texts);
    int width = 1;

    for (size_t i = 0; i < count; i++) {
        const json_t *link = json_array_get(links, i);

        texts[i] = xasprintf("%s:%lld - %s:%lld", text_at(link, "a"), number_at(link, "a_port"),
                             text_at(link, "b"), number_at(link, "b_port"));
        width = MAX(width, width_of(texts[i]) + 3);
    }

    size_t per_line = MAX(LINE_WIDTH / width, 1);
    for (size_t i = 0; i < count; i++) {
        if ((i + 1) % per_line && i + 1 < count)
            printf("%s%*s", texts[i], width - width_of(texts[i]), "");
        else
            puts(texts[i]);
        free(texts[i]);
    }
    free(texts);
}

static void print(const json_t *answer)
{
    const json_t *switches = json_object_get(answer, "switches");
    const json_t *hosts = json_object_get(answer, "hosts");
    const json_t *links = json_object_get(answer, "links");

    if (!switches) {
        fputs(text_at(answer, "text"), stdout);
        return;
    }
    printf("Switches: %zu\n", json_array_size(switches));
    print_table(switches, NULL);
    printf("\nHosts: %zu\n", json_array_size(hosts));
    print_table(hosts, "link_local_ips");
    printf("\nLinks: %zu\n", json_array_size(links));
    print_links(links);
}

const struct command command_topology = {
    .name = "topology",
    .usage = "  topology [--format text|yaml|graphml|dot|svg]\n"
             "                the switches, hosts and links that have been discovered\n",
    .run = run,
    .print = print,
};

/* The network as a picture, through Graphviz. */
#include <spawn.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cli/topology/export.h"

/* Beyond these, the layouts that look best take minutes. */
#define MAX_LAYERED_LINKS 400
#define MAX_SPRUNG_LINKS 2000

/* Each node's distance from the nearest host, by name, for those that reach one. */
static json_t *find_layers(const json_t *topology)
{
    json_t *layers = json_object();
    json_t *item;
    size_t i;

    json_array_foreach (json_object_get(topology, "hosts"), i, item)
        json_object_set_new(layers, text_at(item, "name"), json_integer(0));
    for (size_t layer = 0, n_placed = 0; n_placed < json_object_size(layers); layer++) {
        n_placed = json_object_size(layers);
        json_array_foreach (json_object_get(topology, "links"), i, item) {
            const char *ends[] = {text_at(item, "a"), text_at(item, "b")};

            for (int end = 0; end < 2; end++) {
                const json_t *near = json_object_get(layers, ends[end]);

                if (near && json_integer_value(near) == (json_int_t)layer &&
                    !json_object_get(layers, ends[!end]))
                    json_object_set_new(layers, ends[!end], json_integer(layer + 1));
            }
        }
    }
    return layers;
}

/* As in a fat-tree, where no link stays within a layer. */
static bool is_layered(const json_t *links, const json_t *layers)
{
    json_t *link;
    size_t i;

    json_array_foreach (links, i, link) {
        if (number_at(layers, text_at(link, "a")) == number_at(layers, text_at(link, "b")))
            return false;
    }
    return json_array_size(links) <= MAX_LAYERED_LINKS;
}

static void write_name(const char *before, const char *name, FILE *output)
{
    fprintf(output, "%s\"", before);
    for (; *name; name++) {
        if (*name == '&')
            fputs("&amp;", output);
        else
            fprintf(output, strchr("\"\\", *name) ? "\\%c" : "%c", *name);
    }
    fputc('"', output);
}

static void write_nodes(const json_t *nodes, const char *style, FILE *output)
{
    json_t *node;
    size_t i;

    fprintf(output, "  node [%s];\n", style);
    json_array_foreach (nodes, i, node) {
        write_name("  ", text_at(node, "name"), output);
        fputs(";\n", output);
    }
}

void export_dot(const json_t *topology, FILE *output)
{
    const json_t *links = json_object_get(topology, "links");
    json_t *layers = find_layers(topology);
    json_t *link;
    size_t i;

    fprintf(output, "graph network {\n  graph [%s];\n",
            is_layered(links, layers)                    ? "layout=dot, ranksep=1, splines=line"
            : json_array_size(links) <= MAX_SPRUNG_LINKS ? "layout=neato, overlap=false"
                                                         : "layout=sfdp");
    fputs("  node [style=filled, fontname=sans, fontsize=10, width=0.4, height=0.3];\n", output);
    write_nodes(json_object_get(topology, "switches"), "shape=box, fillcolor=\"#cfe2f3\"", output);
    write_nodes(json_object_get(topology, "hosts"), "shape=ellipse, fillcolor=white", output);
    json_array_foreach (links, i, link) {
        const char *ends[] = {text_at(link, "a"), text_at(link, "b")};
        bool upper = number_at(layers, ends[1]) > number_at(layers, ends[0]);

        /* dot puts an edge's first end above its second. */
        write_name("  ", ends[upper], output);
        write_name(" -- ", ends[!upper], output);
        if (number_at(link, "weight") > 1)
            fprintf(output, " [label=%lld]", number_at(link, "weight"));
        fputs(";\n", output);
    }
    fputs("}\n", output);
    json_decref(layers);
}

static int run_dot(FILE *source, FILE *picture, struct epc_error *error)
{
    posix_spawn_file_actions_t streams;
    int outcome = 0;
    pid_t child;

    posix_spawn_file_actions_init(&streams);
    posix_spawn_file_actions_adddup2(&streams, fileno(source), STDIN_FILENO);
    posix_spawn_file_actions_adddup2(&streams, fileno(picture), STDOUT_FILENO);

    int failure =
        posix_spawnp(&child, "dot", &streams, NULL, (char *[]){"dot", "-Tsvg", NULL}, environ);
    posix_spawn_file_actions_destroy(&streams);
    if (failure)
        return epc_fail(error, -failure, "cannot run dot: %s; install graphviz", strerror(failure));
    if (waitpid(child, &outcome, 0) < 0 || outcome)
        return epc_fail(error, -EIO, "Graphviz cannot draw this network");
    return 0;
}

int export_svg(const json_t *topology, FILE *output, struct epc_error *error)
{
    FILE *source = or_abort(fdopen(memfd_create("dot", MFD_CLOEXEC), "w+"));
    FILE *picture = or_abort(fdopen(memfd_create("svg", MFD_CLOEXEC), "r"));

    export_dot(topology, source);
    rewind(source);

    int status = run_dot(source, picture, error);
    rewind(picture);
    for (int byte; !status && (byte = getc(picture)) != EOF;)
        putc(byte, output);
    fclose(picture);
    fclose(source);
    return status;
}

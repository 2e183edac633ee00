/* The two formats that describe a network fully enough to build it again. */
#include "cli/topology/export.h"

#include <string.h>

/* The lab gives a host one IPv4 address. Gives "" for none. */
static const char *first_ipv4(const json_t *host)
{
    const json_t *ips = json_object_get(host, "ips");

    for (size_t i = 0; i < json_array_size(ips); i++) {
        if (!strchr(json_string_value(json_array_get(ips, i)), ':'))
            return json_string_value(json_array_get(ips, i));
    }
    return "";
}

/* A JSON string is also one of YAML. Takes over 'text'. */
static void write_quoted(const char *before, json_t *text, FILE *output)
{
    fputs(before, output);
    json_dumpf(text, output, JSON_ENCODE_ANY);
    json_decref(text);
}

static void write_heading(const char *section, const json_t *items, FILE *output)
{
    fprintf(output, "%s:%s\n", section, json_array_size(items) ? "" : " []");
}

void export_yaml(const json_t *topology, FILE *output)
{
    const json_t *switches = json_object_get(topology, "switches");
    const json_t *hosts = json_object_get(topology, "hosts");
    const json_t *links = json_object_get(topology, "links");
    json_t *item;
    size_t i;

    write_heading("switches", switches, output);
    json_array_foreach (switches, i, item) {
        write_quoted("  ", json_string(text_at(item, "name")), output);
        fprintf(output, ": {dpid: \"%s\"}\n", text_at(item, "dpid"));
    }
    write_heading("hosts", hosts, output);
    json_array_foreach (hosts, i, item) {
        write_quoted("  ", json_string(text_at(item, "name")), output);
        fprintf(output, ": {mac: \"%s\"%s%s}\n", text_at(item, "mac"),
                *first_ipv4(item) ? ", ip: " : "", first_ipv4(item));
    }
    write_heading("links", links, output);
    json_array_foreach (links, i, item) {
        write_quoted("  - [",
                     json_sprintf("%s:%lld", text_at(item, "a"), number_at(item, "a_port")),
                     output);
        write_quoted(", ", json_sprintf("%s:%lld", text_at(item, "b"), number_at(item, "b_port")),
                     output);
        if (number_at(item, "weight") > 1)
            fprintf(output, ", {weight: %lld}", number_at(item, "weight"));
        fputs("]\n", output);
    }
}

static void write_xml(const char *before, const char *text, const char *after, FILE *output)
{
    fputs(before, output);
    for (; *text; text++) {
        if (strchr("<>&\"'", *text))
            fprintf(output, "&#%d;", *text);
        else
            fputc(*text, output);
    }
    fputs(after, output);
}

static void write_data(const char *key, const char *value, FILE *output)
{
    if (*value) {
        fprintf(output, "<data key=\"%s\">", key);
        write_xml("", value, "</data>", output);
    }
}

static void write_nodes(const json_t *nodes, const char *kind, FILE *output)
{
    json_t *node;
    size_t i;

    json_array_foreach (nodes, i, node) {
        write_xml("    <node id=\"", text_at(node, "name"), "\">", output);
        write_data("label", text_at(node, "name"), output);
        write_data("kind", kind, output);
        write_data("dpid", text_at(node, "dpid"), output);
        write_data("mac", text_at(node, "mac"), output);
        write_data("ip", first_ipv4(node), output);
        fputs("</node>\n", output);
    }
}

void export_graphml(const json_t *topology, FILE *output)
{
    static const char *const node_keys[] = {"label", "kind", "dpid", "mac", "ip"};
    static const char *const edge_keys[][2] = {
        {"source_port", "a_port"}, {"target_port", "b_port"}, {"weight", "weight"}};
    static const char key[] = "  <key id=\"%s\" for=\"%s\" attr.name=\"%s\" attr.type=\"%s\"/>\n";
    json_t *link;
    size_t place;

    fputs("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n"
          "<graphml xmlns=\"http://graphml.graphdrawing.org/xmlns\">\n",
          output);
    for (size_t i = 0; i < ARRAY_SIZE(node_keys); i++)
        fprintf(output, key, node_keys[i], "node", node_keys[i], "string");
    for (size_t i = 0; i < ARRAY_SIZE(edge_keys); i++)
        fprintf(output, key, edge_keys[i][0], "edge", edge_keys[i][0], "long");
    fputs("  <graph edgedefault=\"undirected\">\n", output);
    write_nodes(json_object_get(topology, "switches"), "switch", output);
    write_nodes(json_object_get(topology, "hosts"), "host", output);
    json_array_foreach (json_object_get(topology, "links"), place, link) {
        write_xml("    <edge source=\"", text_at(link, "a"), "\"", output);
        write_xml(" target=\"", text_at(link, "b"), "\">", output);
        for (size_t i = 0; i < ARRAY_SIZE(edge_keys); i++)
            fprintf(output, "<data key=\"%s\">%lld</data>", edge_keys[i][0],
                    number_at(link, edge_keys[i][1]));
        fputs("</edge>\n", output);
    }
    fputs("  </graph>\n</graphml>\n", output);
}

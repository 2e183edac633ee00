#include "tests/unit/datapath_node.h"

#include <fcntl.h>
#include <net/if.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>

#include "agent/netdev/netdev.h"
#include "pipeline/compiler/compiler.h"
#include "pipeline/compiler/entry.h"
#include "tests/unit/unit.h"

int node_new_namespace(void)
{
    if (unshare(CLONE_NEWNET))
        fail_msg("cannot make a network namespace (%s); run as root", strerror(errno));
    assert_int_equal(netdev_write_setting("default", "ipv6", "disable_ipv6", 1), 0);
    return open("/proc/self/ns/net", O_RDONLY);
}

void node_shell(const char *format, ...)
{
    char command[1024];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(command, sizeof command, format, arguments);
    va_end(arguments);
    if (system(command))
        fail_msg("failed: %s", command);
}

void node_add_port(struct test_node *node, uint8_t index, const char *interface, uint32_t mtu)
{
    struct netdev_change change = {.mtu = mtu, .flags = IFF_UP, .flags_mask = IFF_UP};

    node->links[index] = (struct datapath_link){.ifindex = if_nametoindex(interface), .mtu = mtu};
    assert_int_equal(netdev_change(node->links[index].ifindex, &change), 0);
    node->record.n_ports = MAX(node->record.n_ports, index + 1u);
    node->record.ports[index] =
        index == EPC_LOCAL_PORT
            ? (struct port_record){.exists = true, .up = true, .role = EPC_PORT_LOCAL}
            : (struct port_record){true, true, true, EPC_PORT_TO_SWITCH, 100 + index};
}

void node_open(struct test_node *node, struct event_base *events,
               void (*on_punt)(void *context, const struct punt *punt), void *context)
{
    struct datapath_config config = {events,  &node->record, node->links,
                                     on_punt, context,       node->tuning};
    struct epc_error error;

    node->earlier_drops = 0;
    assert_ok(node->class->probe(&error), error);
    assert_ok(node->class->open(&config, &node->datapath, &error), error);
}

void node_close(struct test_node *node)
{
    if (node->datapath)
        node->class->close(node->datapath);
    pipeline_destroy(node->pipeline);
    node->datapath = NULL;
    node->pipeline = NULL;
}

int node_prepare(struct test_node *node, struct program *program, struct epc_error *error)
{
    int status;

    assert_ok(pipeline_create(program, node->pipeline, &node->prepared, error), *error);
    status = node->class->prepare(node->datapath, node->prepared, error);
    if (status)
        pipeline_destroy(node->prepared);
    return status;
}

static uint64_t sum_drops(const struct datapath_counters *counters)
{
    uint64_t sum = 0;

    for (size_t i = 0; i < ARRAY_SIZE(counters->drops); i++)
        sum += counters->drops[i];
    return sum;
}

void node_commit(struct test_node *node)
{
    struct datapath_counters counters = node_counters(node);

    node->earlier_drops += sum_drops(&counters);
    node->class->commit(node->datapath);
    pipeline_destroy(node->pipeline);
    node->pipeline = node->prepared;
}

void node_abandon(struct test_node *node)
{
    node->class->abandon(node->datapath);
    pipeline_destroy(node->prepared);
}

void node_load(struct test_node *node, struct program *program)
{
    struct epc_error error;

    assert_ok(node_prepare(node, program, &error), error);
    node_commit(node);
}

int64_t node_missing_frames(const struct test_node *node, const struct datapath_counters *counters)
{
    int64_t missing = counters->made - counters->punted - node->earlier_drops - sum_drops(counters);

    for (size_t i = 0; i < ARRAY_SIZE(counters->ports); i++)
        missing += counters->ports[i].rx_packets - counters->ports[i].tx_packets;
    return missing;
}

bool node_put(struct test_node *node, const Pb__Entry *message)
{
    struct table *table = pipeline_find_table(node->pipeline, message->table);
    struct table_entry *replaced;
    struct table_entry *entry;
    struct epc_error error;

    assert_ok(table_entry_from_message(table, message, &entry, &error), error);
    if (table_insert(table, entry, &replaced, NULL)) {
        free(entry);
        return false;
    }
    free(replaced);
    assert_ok(node->class->put_entry(node->datapath, table, entry, &error), error);
    datapath_flush_entries(node->datapath);
    return true;
}

void node_remove(struct test_node *node, const Pb__Entry *message)
{
    struct table *table = pipeline_find_table(node->pipeline, message->table);
    struct table_entry *entry = table_find(table, message);
    struct epc_error error;

    assert_non_null(entry);
    table_remove(table, entry);
    assert_ok(node->class->remove_entry(node->datapath, table, entry, &error), error);
    datapath_flush_entries(node->datapath);
    free(entry);
}

void node_put_route(struct test_node *node, const uint8_t mac[6], const uint8_t *labels,
                    uint8_t n_labels)
{
    const struct epc_value parameters[] = {
        {.name = "uplink", .text = "1"},
        {.name = "hops", .bytes = &n_labels, .size = 1},
        {.name = "labels", .bytes = labels, .size = n_labels},
    };
    const struct epc_entry entry = {
        .table = "destinations",
        .match = &(struct epc_value){.name = "destination", .bytes = mac, .size = 6},
        .n_match = 1,
        .actions = &(struct epc_action){.name = "label",
                                        .parameters = parameters,
                                        .n_parameters = ARRAY_SIZE(parameters)},
        .n_actions = 1,
    };
    const struct table *table = pipeline_find_table(node->pipeline, entry.table);
    struct epc_error error;
    Pb__Entry *message;

    assert_ok(entry_compile(table->model, &entry, &message, &error), error);
    assert_true(node_put(node, message));
    free(message);
}

struct datapath_counters node_counters(struct test_node *node)
{
    struct datapath_counters counters;

    node->class->read_counters(node->datapath, &counters);
    return counters;
}

static struct program *compile(struct source **sources, size_t n_sources)
{
    struct program *program;
    struct epc_error error;

    assert_ok(compiler_compile(sources, n_sources, &program, &error), error);
    for (size_t i = 0; i < n_sources; i++)
        source_destroy(sources[i]);
    return program;
}

struct program *node_fabric_program_with(bool is_host, const char *yaml)
{
    const char *paths[] = {
        "apps/topo/probes.yaml",
        "apps/routing/pofsr.yaml",
        is_host ? "apps/routing/host.yaml" : "apps/routing/switch.yaml",
    };
    struct source *sources[ARRAY_SIZE(paths) + 1];
    struct epc_error error;

    for (size_t i = 0; i < ARRAY_SIZE(paths); i++) {
        size_t size;
        char *text;

        assert_ok(read_file(paths[i], SOURCE_MAX_SIZE, &text, &size, &error), error);
        assert_ok(source_parse(paths[i], text, size, &sources[i], &error), error);
        free(text);
    }
    assert_ok(source_parse("test.yaml", yaml, strlen(yaml), &sources[ARRAY_SIZE(paths)], &error),
              error);
    return compile(sources, ARRAY_SIZE(sources));
}

struct program *node_fabric_program(bool is_host)
{
    return node_fabric_program_with(is_host, "tables: {}");
}

struct program *node_text_program(const char *yaml)
{
    struct source *source;
    struct epc_error error;

    assert_ok(source_parse("test.yaml", yaml, strlen(yaml), &source, &error), error);
    return compile(&source, 1);
}

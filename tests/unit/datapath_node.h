/* A node for the data plane tests: a data plane, with the records and the pipeline that an agent
 * would keep for it. Any failure fails the test. */
#ifndef TESTS_UNIT_DATAPATH_NODE_H
#define TESTS_UNIT_DATAPATH_NODE_H

#include <event2/event.h>

#include "agent/datapath/datapath.h"

#define NODE_PATIENCE_MS 10000 /* For what should happen at once. */

#define assert_ok(call, error)                                                                     \
    do {                                                                                           \
        if (call)                                                                                  \
            fail_msg("%s", (error).message);                                                       \
    } while (0)

struct test_node {
    const struct datapath_class *class;
    struct datapath_tuning tuning;
    struct datapath *datapath;
    struct node_record record;
    struct datapath_link links[EPC_MAX_PORTS + 1];
    struct pipeline *pipeline;
    struct pipeline *prepared;
    uint64_t earlier_drops; /* Under the pipelines before this one. */
};

/* Moves this process to a new network namespace, where IPv6 is off. Returns a descriptor for it. */
int node_new_namespace(void);

/* Runs a shell command in the current namespace. */
void node_shell(const char *format, ...) EPC_PRINTF(1, 2);

/* Before node_open(). The port is up, floods, leads to a switch and has the number 100 + index. */
void node_add_port(struct test_node *node, uint8_t index, const char *interface, uint32_t mtu);
void node_open(struct test_node *node, struct event_base *events,
               void (*on_punt)(void *context, const struct punt *punt), void *context);
void node_close(struct test_node *node);

/* node_load() is the first two of these. Only node_prepare() may fail without failing the test. */
int node_prepare(struct test_node *node, struct program *program, struct epc_error *error);
void node_commit(struct test_node *node);
void node_abandon(struct test_node *node);
void node_load(struct test_node *node, struct program *program);

/* Returns false if the table has no room for the entry. */
bool node_put(struct test_node *node, const Pb__Entry *message);
void node_remove(struct test_node *node, const Pb__Entry *message);

/* Adds a host's route to 'mac' by way of port 1 and these labels. */
void node_put_route(struct test_node *node, const uint8_t mac[6], const uint8_t *labels,
                    uint8_t n_labels);

struct datapath_counters node_counters(struct test_node *node);

/* received + made - sent - dropped - punted, which is 0 at rest. */
int64_t node_missing_frames(const struct test_node *node, const struct datapath_counters *counters);

/* The pipeline of the topo and routing apps, the same with one more file, and one from a text. */
struct program *node_fabric_program(bool is_host);
struct program *node_fabric_program_with(bool is_host, const char *yaml);
struct program *node_text_program(const char *yaml);

#endif

/* The user data plane's threads, batches and AF_XDP sockets, under traffic while tables change. */
#include <arpa/inet.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <net/if.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "pipeline/bits.h"
#include "pipeline/compiler/entry_line.h"
#include "tests/unit/datapath_node.h"
#include "tests/unit/rig.h"

#define N_ROUTES 5000 /* Enough to be run in batches. */
#define N_FLOWS 64
#define N_FRAMES 20000
#define WINDOW 256 /* Frames under way: fewer than any queue holds. */
#define MTU 1500

enum {
    DESTINATION = 30,
    SPORT = 34,
    DPORT = 36,
    SEQUENCE = 42,
    FIRST_MARK = 46,
    SECOND_MARK = 47
};

#define MARKING(extra)                                                                             \
    "tables:\n"                                                                                    \
    "  first:\n"                                                                                   \
    "    {keys: [ipv4.dst], lookup: prefix, size: 8192, miss: packet_in,\n"                        \
    "     actions: {mark: {parameters: {v: 8}, do: 'bytes(udp, 12, 1) = v'}}}\n" extra             \
    "  second:\n"                                                                                  \
    "    {keys: [udp.dport], size: 8192,\n"                                                        \
    "     actions: {mark: {parameters: {v: 8}, do: ['bytes(udp, 13, 1) = v', output_index 2]}}}\n"

struct bench {
    struct event_base *events;
    struct test_node node;
    int wires[3];
    size_t n_punts;
    size_t n_frames; /* For the traffic's thread, as is the rest. */
    size_t n_received;
    size_t n_torn;
    size_t n_overtaken;
    bool is_done;
};

static void on_punt(void *context, const struct punt *punt)
{
    struct bench *bench = context;

    assert_string_equal(punt->table->model->name, "first");
    assert_memory_equal(punt->key, punt->data + DESTINATION, 4);
    assert_int_equal(punt->in_port, 1);
    bench->n_punts++;
}

static int open_wire(struct bench *bench, int index)
{
    char port[IFNAMSIZ];
    char wire[IFNAMSIZ];
    struct timeval patience = {.tv_sec = NODE_PATIENCE_MS / 1000};
    int fd = socket(AF_PACKET, SOCK_RAW, 0);

    snprintf(port, sizeof port, "port%d", index);
    snprintf(wire, sizeof wire, "wire%d", index);
    node_shell("ip link add %s up numtxqueues 2 numrxqueues 2 type veth peer %s numtxqueues 2 "
               "numrxqueues 2",
               wire, port);
    node_add_port(&bench->node, index, port, MTU);

    struct sockaddr_ll address = {AF_PACKET, htons(ETH_P_ALL), .sll_ifindex = if_nametoindex(wire)};
    assert_int_equal(bind(fd, (struct sockaddr *)&address, sizeof address), 0);
    assert_int_equal(setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &(int){8 << 20}, sizeof(int)), 0);
    assert_int_equal(setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience), 0);
    return fd;
}

/* Leaves the flush to the caller. */
static void put(struct bench *bench, const char *name, const char *suffix, int key, int mark)
{
    struct table *table = pipeline_find_table(bench->node.pipeline, name);
    char *match = xasprintf("%s=%d%s do=mark v=%d", table->model->keys[0]->name, key, suffix, mark);
    struct table_entry *replaced;
    struct table_entry *entry;
    struct epc_error error;
    Pb__Entry *message;

    assert_ok(entry_from_line(table->model, match, strlen(match), &message, NULL, &error), error);
    assert_ok(table_entry_from_message(table, message, &entry, &error), error);
    assert_ok(table_insert(table, entry, &replaced, &error), error);
    assert_ok(datapath_user.put_entry(bench->node.datapath, table, entry, &error), error);
    free(replaced);
    free(message);
    free(match);
}

/* Flow i goes to the address 256 * (i + 1) and the port i + 1. */
static void mark_flows(struct bench *bench, int n_flows, int mark)
{
    for (int i = 1; i <= n_flows; i++)
        put(bench, "first", "/24", 256 * i, mark);
    for (int i = 1; i <= n_flows; i++)
        put(bench, "second", "", i, mark);
    datapath_flush_entries(bench->node.datapath);
}

static void load(struct bench *bench, const char *yaml)
{
    struct program *program = node_text_program(yaml);

    node_load(&bench->node, program);
    program_unref(program);
}

static int set_up(void **state)
{
    struct bench *bench = xcalloc(1, sizeof *bench);

    close(node_new_namespace());
    bench->events = event_base_new();
    bench->node.class = &datapath_user;
    bench->node.tuning = *(const struct datapath_tuning *)*state;
    for (int i = 1; i <= 2; i++)
        bench->wires[i] = open_wire(bench, i);
    node_open(&bench->node, bench->events, on_punt, bench);
    load(bench, MARKING(""));
    mark_flows(bench, N_ROUTES, 0);
    *state = bench;
    return 0;
}

static int tear_down(void **state)
{
    struct bench *bench = *state;

    node_close(&bench->node);
    close(bench->wires[1]);
    close(bench->wires[2]);
    event_base_free(bench->events);
    free(bench);
    return 0;
}

static void transmit(const struct bench *bench, uint32_t flow, uint32_t sequence)
{
    uint8_t frame[RIG_MAX_FRAME];
    size_t size = rig_unhex(RIG_A_TO_B "0800 4500 0022 0001 0000 4011 0000 0a000001 00000000"
                                       "0000 0000 000e 0000 00000000 ffff",
                            frame);

    bits_put(frame + DESTINATION, 0, 24, flow + 1);
    bits_put(frame + SPORT, 0, 16, 1000 + 7 * flow);
    bits_put(frame + DPORT, 0, 16, flow + 1);
    bits_put(frame + SEQUENCE, 0, 32, sequence);
    if (send(bench->wires[1], frame, size, 0) < 0)
        abort();
}

static void *run_traffic(void *context)
{
    struct bench *bench = context;
    uint32_t next[N_FLOWS] = {0};
    uint8_t frame[RIG_MAX_FRAME];

    for (size_t n_sent = 0; bench->n_received < bench->n_frames; bench->n_received++) {
        for (; n_sent < MIN(bench->n_received + WINDOW, bench->n_frames); n_sent++)
            transmit(bench, n_sent % N_FLOWS, n_sent / N_FLOWS);
        if (recv(bench->wires[2], frame, sizeof frame, 0) < 0)
            break;
        bench->n_torn += frame[FIRST_MARK] != frame[SECOND_MARK];
        bench->n_overtaken +=
            bits_get(frame + SEQUENCE, 0, 32) != next[bits_get(frame + DPORT, 0, 16) - 1]++;
    }
    __atomic_store_n(&bench->is_done, true, __ATOMIC_RELEASE);
    return NULL;
}

static void add_packets(void *context, const struct entry_counters *counters)
{
    *(uint64_t *)context += counters->packets;
}

static uint64_t count_hits(struct bench *bench, const char *table)
{
    uint64_t packets = 0;

    datapath_user.read_entries(bench->node.datapath,
                               pipeline_find_table(bench->node.pipeline, table), add_packets,
                               &packets);
    return packets;
}

static void change_under_traffic(struct bench *bench, const char *yaml)
{
    pthread_t traffic;

    load(bench, yaml);
    bench->n_frames = N_FRAMES;
    assert_int_equal(pthread_create(&traffic, NULL, run_traffic, bench), 0);
    for (int round = 1; !__atomic_load_n(&bench->is_done, __ATOMIC_ACQUIRE); round++) {
        mark_flows(bench, N_FLOWS, round % 200);
        if (round % 64 == 1)
            load(bench, yaml);
        event_base_loop(bench->events, EVLOOP_NONBLOCK);
    }
    pthread_join(traffic, NULL);
    assert_int_equal(bench->n_received, N_FRAMES);
    assert_int_equal(bench->n_torn, 0);
    assert_int_equal(bench->n_overtaken, 0);

    struct datapath_counters counters = node_counters(&bench->node);
    assert_int_equal(counters.ports[1].rx_packets, N_FRAMES);
    assert_int_equal(counters.ports[2].rx_packets, 0);
    assert_int_equal(node_missing_frames(&bench->node, &counters), 0);
    assert_int_equal(count_hits(bench, "first"), N_FRAMES);
    assert_int_equal(count_hits(bench, "second"), N_FRAMES);
}

static void test_a_frame_sees_a_whole_batch_of_changes_or_none(void **state)
{
    change_under_traffic(*state, MARKING(""));
}

static void test_what_threads_learn_and_count_adds_up(void **state)
{
    struct bench *bench = *state;

    change_under_traffic(bench, "counters: {all: 1}\n" MARKING(
                                    "  seen: {keys: [ipv4.src], learns: true, do: count all}\n"));
    assert_int_equal(count_hits(bench, "seen"), N_FRAMES);
    assert_int_equal(pipeline_find_table(bench->node.pipeline, "seen")->count, 1);
    assert_int_equal(datapath_user.cells(bench->node.datapath, 0)[0], N_FRAMES);
}

static void test_punts_and_ports_pass_between_the_threads(void **state)
{
    struct bench *bench = *state;
    uint64_t deadline = time_now_ms() + NODE_PATIENCE_MS;

    bench->node.record.ports[2].up = false;
    datapath_user.update_port(bench->node.datapath, 2);
    for (int i = 0; i < N_FLOWS; i++) {
        transmit(bench, i, 0);
        transmit(bench, N_ROUTES + i, 0);
    }
    while (bench->n_punts < N_FLOWS ||
           node_counters(&bench->node).drops[DROP_PORT_DOWN] < N_FLOWS) {
        assert_true(time_now_ms() < deadline);
        event_base_loop(bench->events, EVLOOP_NONBLOCK);
    }
    assert_int_equal(node_counters(&bench->node).punted, N_FLOWS);
}

#define TUNED(test, tuning)                                                                        \
    {                                                                                              \
#test ", " #tuning, test, set_up, tear_down, &(tuning)                                     \
    }
#define ALL_TESTS(tuning)                                                                          \
    TUNED(test_a_frame_sees_a_whole_batch_of_changes_or_none, tuning),                             \
        TUNED(test_what_threads_learn_and_count_adds_up, tuning),                                  \
        TUNED(test_punts_and_ports_pass_between_the_threads, tuning)

int main(void)
{
    static struct datapath_tuning no_threads;
    static struct datapath_tuning copies = {.n_threads = 3};
    static struct datapath_tuning shared = {.n_threads = 2, .shares_tables = true};
    static struct datapath_tuning xdp = {.uses_xdp = true};
    static struct datapath_tuning xdp_threads = {.n_threads = 2, .uses_xdp = true};
    const struct CMUnitTest tests[] = {
        ALL_TESTS(no_threads), ALL_TESTS(copies),      ALL_TESTS(shared),
        ALL_TESTS(xdp),        ALL_TESTS(xdp_threads),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

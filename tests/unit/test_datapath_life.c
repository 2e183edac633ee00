/* The data planes' life cycle, their tables at size, and what they do when they cannot keep up. */
#include <linux/if_ether.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "lib/wire.h"
#include "tests/unit/datapath_twins.h"
#include "tests/unit/unit.h"

#define KEY_SIZE 6 /* The destination address. */

#define ALWAYS(action) "tables: {t: {phase: forward, do: " action "}}"
#define TABLE(lookup)                                                                              \
    "tables: {t: {phase: forward, keys: [ethernet.dst], size: 100000, lookup: " lookup ","         \
    " actions: {out: {parameters: {to: 8}, do: output_index to}}}}"
#define LEARNING                                                                                   \
    "tables: {t: {phase: forward, keys: [ethernet.dst], size: 100000, learns: true},"              \
    " u: {phase: forward, do: output_index 2}}"

static uint8_t frame[TWINS_MTU];

static void load_text(struct twins *twins, const char *yaml)
{
    struct program *program = node_text_program(yaml);

    twins_load(twins, program);
    program_unref(program);
}

static void load_one(struct twin *twin, const char *yaml)
{
    struct program *program = node_text_program(yaml);

    node_load(&twin->node, program);
    program_unref(program);
}

static uint8_t *write_key(uint8_t *bytes, uint64_t key)
{
    wire_put(&(struct wire_writer){.data = bytes, .size = KEY_SIZE}, key, KEY_SIZE);
    return bytes;
}

/* The port by which a frame to 'key' leaves, or -1. */
static int route_of(struct twins *twins, uint64_t key)
{
    const struct outcome *outcome = twins_send(twins, 1, write_key(frame, key), ETH_ZLEN);

    for (int i = 0; i < TWINS_PORTS; i++)
        if (outcome->outputs[i].size)
            return i;
    return -1;
}

/* Puts an entry, or removes it if 'port' is negative. A mask of 0 stands for an exact entry. */
static void set_entry(struct twins *twins, uint64_t key, uint64_t mask, uint32_t priority, int port)
{
    uint8_t bytes[2][KEY_SIZE];
    Pb__Choice choice = PB__CHOICE__INIT;
    Pb__Entry entry = PB__ENTRY__INIT;

    choice.parameters = (ProtobufCBinaryData){1, &(uint8_t){port}};
    entry.table = "t";
    entry.key = (ProtobufCBinaryData){KEY_SIZE, write_key(bytes[0], key)};
    entry.mask = (ProtobufCBinaryData){mask ? KEY_SIZE : 0, write_key(bytes[1], mask)};
    entry.priority = priority;
    entry.n_choices = 1;
    entry.choices = &(Pb__Choice *){&choice};
    if (port < 0)
        twins_remove(twins, &entry);
    else
        assert_true(twins_put(twins, &entry));
}

static void test_an_exact_table_grows_and_keeps_its_counters(void **state)
{
    struct twins *twins = *state;

    load_text(twins, TABLE("exact"));
    for (int key = 0; key < 10000; key++) {
        set_entry(twins, key, 0, 0, key % 3);
        if (key % 100 == 0)
            assert_int_equal(route_of(twins, key / 2), key / 2 % 3);
    }
    set_entry(twins, 50, 0, 0, 4);
    assert_int_equal(route_of(twins, 50), 4);
    load_text(twins, TABLE("exact"));
    assert_int_equal(twins_compare_entries(twins), 101);
    set_entry(twins, 50, 0, 0, -1);
    assert_int_equal(route_of(twins, 50), -1);
    assert_int_equal(twins_compare_entries(twins), 99);
}

static void test_a_masked_table_grows_and_orders_its_entries(void **state)
{
    const uint64_t ones = (UINT64_C(1) << 48) - 1;
    const int n_masks = 40;
    struct twins *twins = *state;

    load_text(twins, TABLE("masked"));
    for (int bits = n_masks - 1; bits >= 0; bits--) {
        for (uint64_t i = 0; i < 40; i++)
            set_entry(twins, i << bits, ones >> bits << bits, 100 - bits, bits % 3);
        assert_int_equal(route_of(twins, 0), bits % 3);
    }
    for (int bits = 0; bits < n_masks; bits++) {
        assert_int_equal(route_of(twins, 0), bits % 3);
        set_entry(twins, 0, ones >> bits << bits, 100 - bits, -1);
    }
    assert_int_equal(route_of(twins, 0), -1);

    set_entry(twins, 0, ones, 1, 1);
    assert_int_equal(route_of(twins, 0), 1);
    set_entry(twins, 0, ones, 3, 0);
    set_entry(twins, 0, ones, 2, 2);
    assert_int_equal(route_of(twins, 0), 0);
    set_entry(twins, 0, ones, 3, -1);
    assert_int_equal(route_of(twins, 0), 2);
    set_entry(twins, 0, ones, 2, -1);
    assert_int_equal(route_of(twins, 0), 1);
    assert_int_equal(twins_compare_entries(twins), 2);
}

static void test_a_learning_table_grows_and_survives_a_load(void **state)
{
    const int n_flows = 12000;
    struct twins *twins = *state;

    load_text(twins, LEARNING);
    for (int key = 0; key < n_flows; key++)
        assert_int_equal(route_of(twins, key), 2);
    load_text(twins, LEARNING);
    assert_int_equal(route_of(twins, 7), 2);
    assert_int_equal(twins_compare_entries(twins), n_flows + 1);
}

static void test_limits_of_length(void **state)
{
    struct twins *twins = *state;
    const size_t narrow = TWINS_NARROW_MTU + ETH_HLEN;
    static uint8_t tagged[TWINS_MTU] = {[12] = 0x81};

    load_text(twins, ALWAYS("output_index 2"));
    assert_int_equal(twins_send(twins, 1, frame, DATAPATH_MAX_FRAME)->n_outputs, 1);
    assert_int_equal(twins_send(twins, 1, frame, DATAPATH_MAX_FRAME + 1)->n_outputs, 0);
    assert_int_equal(twins_send(twins, 1, frame, TWINS_MTU)->n_outputs, 0);
    assert_int_equal(twins->ebpf.counters.drops[DROP_TOO_LONG], 2);

    load_text(twins, ALWAYS("output_index 4"));
    assert_int_equal(twins_send(twins, 1, frame, narrow)->n_outputs, 1);
    assert_int_equal(twins_send(twins, 1, frame, narrow + 1)->n_outputs, 0);
    assert_int_equal(twins_send(twins, 1, tagged, narrow + 4)->n_outputs, 1);
    assert_int_equal(twins_send(twins, 1, tagged, narrow + 5)->n_outputs, 0);
    assert_int_equal(twins->ebpf.counters.drops[DROP_TOO_LONG], 2);
}

static void check_send(struct twins *twins, struct twin *twin)
{
    const struct datapath_class *class = twin->node.class;
    struct datapath *datapath = twin->node.datapath;

    assert_int_equal(class->send(datapath, 2, frame, 100), 0);
    twin_await(twins, twin, 1, 0);
    assert_int_equal(twin->outcome.outputs[2].size, 100);
    assert_int_equal(class->send(datapath, TWINS_MISSING_PORT, frame, 100), -ENODEV);
    assert_int_equal(class->send(datapath, 2, frame, ETH_HLEN - 1), -EMSGSIZE);
    assert_int_equal(class->send(datapath, TWINS_NARROW_PORT, frame, 1000), -EMSGSIZE);
    assert_int_equal(class->inject(datapath, 200, frame, 100), -ENODEV);
    assert_int_equal(class->inject(datapath, 2, frame, DATAPATH_MAX_FRAME + 1), -EMSGSIZE);
    assert_int_equal(node_counters(&twin->node).ports[2].tx_bytes, 100);
    assert_int_equal(node_counters(&twin->node).ports[TWINS_NARROW_PORT].tx_packets, 0);
}

static void test_send_works_before_the_first_load(void **state)
{
    struct twins *twins = *state;

    check_send(twins, &twins->user);
    check_send(twins, &twins->ebpf);
}

/* The agent is busy while the frames come, so its queue overflows. */
static void check_overflow(struct twins *twins, struct twin *twin)
{
    const size_t n_frames = 3000;
    uint64_t dropped;

    for (size_t i = 0; i < n_frames; i++)
        twin_transmit(twin, 1, frame, i % 2 ? ETH_ZLEN : 1000);
    dropped = node_counters(&twin->node).drops[DROP_SEND_FAILED];
    assert_in_range(dropped, 1, n_frames - 1);
    twin_await(twins, twin, 0, n_frames - dropped);
    assert_int_equal(twin->outcome.n_punts + twin->counters.drops[DROP_SEND_FAILED], n_frames);
    assert_int_equal(twin->counters.ports[1].rx_packets, n_frames);
}

/* P5: in = out + drops. */
static void test_overflow_is_counted(void **state)
{
    struct twins *twins = *state;

    load_text(twins, ALWAYS("to_discovery"));
    check_overflow(twins, &twins->user);
    check_overflow(twins, &twins->ebpf);
}

static void expect_in_order(void *context, const struct punt *punt)
{
    assert_int_equal(punt->data[KEY_SIZE - 1], (*(uint8_t *)context)++);
}

static void test_short_and_long_frames_keep_their_order(void **state)
{
    struct twins *twins = *state;
    struct twin *user = &twins->user;
    uint64_t deadline = time_now_ms() + NODE_PATIENCE_MS;
    uint8_t next = 0;

    node_close(&user->node);
    node_open(&user->node, twins->events, expect_in_order, &next);
    load_one(user, ALWAYS("to_discovery"));
    for (int i = 0; i < 200; i++)
        twin_transmit(user, 1, write_key(frame, i), i % 3 ? 160 + i % 40 : 3000);
    while (next < 200 && time_now_ms() < deadline)
        event_base_loop(twins->events, EVLOOP_NONBLOCK);
    assert_int_equal(next, 200);
}

static void test_a_port_works_again_after_going_down(void **state)
{
    struct twins *twins = *state;

    load_text(twins, ALWAYS("output_index 2"));
    node_shell("for i in user1 user2 ebpf1 ebpf2; do ip link set $i down; ip link set $i up; done");
    twins_set_port(twins, 2, twins->user.node.record.ports[2]);
    assert_int_equal(twins_send(twins, 1, frame, 1000)->n_outputs, 1);
}

static void assert_forwards_to(struct twins *twins, struct twin *twin, int port)
{
    twin_transmit(twin, 1, frame, ETH_ZLEN);
    twin_await(twins, twin, 1, 0);
    assert_int_equal(twin->outcome.outputs[port].size, ETH_ZLEN);
}

static void test_the_kernel_forwards_until_it_is_told_otherwise(void **state)
{
    struct twins *twins = *state;
    struct twin *ebpf = &twins->ebpf;

    load_one(ebpf, ALWAYS("output_index 2"));
    node_close(&ebpf->node);
    node_shell("! ip link show epc0 2>/dev/null");
    assert_forwards_to(twins, ebpf, 2);

    twin_open(twins, ebpf);
    assert_forwards_to(twins, ebpf, 2);
    load_one(ebpf, ALWAYS("output_index 0"));
    assert_forwards_to(twins, ebpf, 0);
    node_shell("test $(tc filter show dev ebpf1 ingress | grep -c handle) = 1");
    node_close(&ebpf->node);

    node_shell("tc filter add dev ebpf2 egress u32 match u32 0 0 classid 1:1");
    datapath_ebpf.detach(ebpf->node.links[1].ifindex);
    datapath_ebpf.detach(ebpf->node.links[2].ifindex);
    node_shell("! tc qdisc show dev ebpf1 | grep clsact");
    node_shell("! tc filter show dev ebpf2 ingress | grep bpf");
    node_shell("tc filter show dev ebpf2 egress | grep -q u32");
}

static void test_the_tap_is_silent(void **state)
{
    struct twins *twins = *state;

    node_close(&twins->ebpf.node);
    node_shell("echo 0 > /proc/sys/net/ipv6/conf/default/disable_ipv6");
    twin_open(twins, &twins->ebpf);
    node_shell("ip link show epc0 | grep -q ,UP && ! test -e /proc/sys/net/ipv6/conf/epc0");
}

static char *huge_pipeline(void)
{
    char *text = NULL;
    size_t size;
    FILE *out = open_memstream(&text, &size);

    fputs("tables:\n", out);
    for (int table = 0; table < 8; table++) {
        fprintf(out, "  t%d:\n    phase: user\n    do:\n", table);
        for (int i = 0; i < (table == 1 ? 250 : 80); i++)
            fputs("      - ethernet.dst = ethernet.dst + ethernet.src\n", out);
    }
    fclose(out);
    return text;
}

static void test_a_refused_pipeline_leaves_the_old_one(void **state)
{
    struct twins *twins = *state;
    struct twin *ebpf = &twins->ebpf;
    char *text = huge_pipeline();
    struct program *program = node_text_program(text);
    struct epc_error error;

    load_one(ebpf, LEARNING);
    assert_int_equal(node_prepare(&ebpf->node, program, &error), -E2BIG);
    assert_contains(error.message, "test.yaml: table 't1', action ");
    assert_contains(error.message, "shorten it");
    assert_contains(error.message, "--datapath user");
    program_unref(program);
    free(text);
    assert_forwards_to(twins, ebpf, 2);
}

static bool only_user_runs_here(void)
{
    struct epc_error error;

    return !datapath_user.probe(&error) && datapath_ebpf.probe(&error) == -EPERM &&
           strstr(error.message, "run as root");
}

static void test_probes_in_a_user_namespace(void **state UNUSED)
{
    pid_t child = fork();
    int status;

    if (child == 0)
        _exit(unshare(CLONE_NEWUSER | CLONE_NEWNET) || !only_user_runs_here());
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_int_equal(status, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TWINS_TEST(test_an_exact_table_grows_and_keeps_its_counters),
        TWINS_TEST(test_a_masked_table_grows_and_orders_its_entries),
        TWINS_TEST(test_a_learning_table_grows_and_survives_a_load),
        TWINS_TEST(test_limits_of_length),
        TWINS_TEST(test_send_works_before_the_first_load),
        TWINS_TEST(test_overflow_is_counted),
        TWINS_TEST(test_short_and_long_frames_keep_their_order),
        TWINS_TEST(test_a_port_works_again_after_going_down),
        TWINS_TEST(test_the_kernel_forwards_until_it_is_told_otherwise),
        TWINS_TEST(test_the_tap_is_silent),
        TWINS_TEST(test_a_refused_pipeline_leaves_the_old_one),
        cmocka_unit_test(test_probes_in_a_user_namespace),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* What only the kernel's data plane has to get right: changes that race with frames on another CPU,
 * its stores at their limits, and checksums that the sender has left unfinished. */
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <net/if.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "agent/datapath/checksum.h"
#include "agent/datapath/offload.h"
#include "lib/wire.h"
#include "tests/unit/datapath_twins.h"
#include "tests/unit/unit.h"

#define KEY_SIZE 6 /* The destination address. */
#define ALL_ONES ((UINT64_C(1) << 48) - 1)
#define MIN_RACING_FRAMES 5000
#define MAX_RACING_FRAMES 50000000

/* An entry's two parameters are equal unless a frame sees half of it. */
#define CHECKED(lookup, size)                                                                      \
    "tables: {t: {phase: forward, keys: [ethernet.dst], size: " #size ", lookup: " lookup ","      \
    " miss: drop missed, actions: {out: {parameters: {a: 32, b: 32},"                              \
    " do: [{if a != b: drop torn}, output_index 2]}}}}"
#define COPYING(port)                                                                              \
    "tables: {t: {phase: forward, keys: [ethernet.dst],"                                           \
    " actions: {out: {parameters: {to: 8}, do: output_index to}, other: output_index " #port "},"  \
    " entries: [{ethernet.dst: '00:00:00:00:00:00', group: all, do: [{out: {to: 2}}, other]}]}}"

static const uint8_t zeros[ETH_ZLEN];

static void load_text(struct test_node *node, const char *yaml)
{
    struct program *program = node_text_program(yaml);

    node_load(node, program);
    program_unref(program);
}

static void put_number(uint8_t *bytes, uint64_t value, size_t size)
{
    wire_put(&(struct wire_writer){.data = bytes, .size = size}, value, size);
}

/* Puts an entry with 'value' for both parameters, or removes it if that is 0. */
static void change(struct test_node *node, uint64_t key, uint64_t mask, uint32_t value)
{
    uint8_t bytes[3][sizeof(uint64_t)];
    Pb__Choice choice = PB__CHOICE__INIT;
    Pb__Entry entry = PB__ENTRY__INIT;

    put_number(bytes[0], key, KEY_SIZE);
    put_number(bytes[1], mask, KEY_SIZE);
    put_number(bytes[2], (uint64_t)value << 32 | value, sizeof(uint64_t));
    choice.parameters = (ProtobufCBinaryData){sizeof(uint64_t), bytes[2]};
    entry.table = "t";
    entry.key = (ProtobufCBinaryData){KEY_SIZE, bytes[0]};
    entry.mask = (ProtobufCBinaryData){mask ? KEY_SIZE : 0, bytes[1]};
    entry.n_choices = 1;
    entry.choices = &(Pb__Choice *){&choice};
    if (value)
        assert_true(node_put(node, &entry));
    else
        node_remove(node, &entry);
}

/* Sends frames of zeros to port 1, from any CPU, until it is stopped. */
static pid_t start_sender(const struct twin *twin)
{
    pid_t child = fork();
    cpu_set_t cpus;

    assert_true(child >= 0);
    if (child)
        return child;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    memset(&cpus, 0xff, sizeof cpus);
    CPU_CLR(sched_getcpu(), &cpus);
    sched_setaffinity(0, sizeof cpus, &cpus);
    for (int i = 0; i < MAX_RACING_FRAMES; i++)
        send(twin->wires[1], zeros, sizeof zeros, 0);
    _exit(0);
}

static uint64_t received(struct test_node *node)
{
    return node_counters(node).ports[1].rx_packets;
}

/* Waits until each frame that came in has left by port 2, and so many times by any port. */
static void stop_sender(struct test_node *node, pid_t sender, uint64_t times)
{
    uint64_t deadline = time_now_ms() + NODE_PATIENCE_MS;
    struct datapath_counters counters;
    uint64_t sent;

    kill(sender, SIGKILL);
    assert_int_equal(waitpid(sender, NULL, 0), sender);
    do {
        counters = node_counters(node);
        sent = 0;
        for (int i = 0; i < TWINS_PORTS; i++)
            sent += counters.ports[i].tx_packets;
    } while (sent != times * counters.ports[1].rx_packets && time_now_ms() < deadline);
    assert_int_equal(counters.ports[2].tx_packets, counters.ports[1].rx_packets);
    assert_int_equal(sent, times * counters.ports[1].rx_packets);
    assert_int_equal(node_missing_frames(node, &counters), 0);
}

/* The frames' entry is replaced, and others come and go around it, until nodes are used again. */
static void check_changes(struct twin *ebpf, const char *yaml, uint64_t mask)
{
    struct test_node *node = &ebpf->node;
    uint64_t before = received(node);
    pid_t sender;

    load_text(node, yaml);
    change(node, 0, mask, 1);
    sender = start_sender(ebpf);
    for (uint32_t i = 1; i < 1500 || received(node) < before + MIN_RACING_FRAMES; i++) {
        uint64_t other_mask = mask ? ALL_ONES >> i % 8 << i % 8 : 0;
        uint64_t other_key = mask ? 256 : 1 + i % 3;

        change(node, other_key, other_mask, i);
        change(node, 0, mask, i * 0x01010101 | 1);
        change(node, other_key, other_mask, 0);
    }
    stop_sender(node, sender, 1);
}

static void test_a_frame_never_sees_half_a_change(void **state)
{
    struct twin *ebpf = &((struct twins *)*state)->ebpf;

    check_changes(ebpf, CHECKED("exact", 2), 0);
    check_changes(ebpf, CHECKED("exact", 1000), 0);
    check_changes(ebpf, CHECKED("masked", 1000), ALL_ONES - 15);
    check_changes(ebpf, CHECKED("prefix", 1000), ALL_ONES - 15);
}

static void test_no_frame_is_lost_while_a_store_grows(void **state)
{
    struct twin *ebpf = &((struct twins *)*state)->ebpf;
    pid_t sender;

    load_text(&ebpf->node, CHECKED("masked", 100000));
    change(&ebpf->node, 0, ALL_ONES, 1);
    sender = start_sender(ebpf);
    while (!received(&ebpf->node))
        sched_yield();
    for (uint64_t key = 1; key < 100000; key++)
        change(&ebpf->node, key, ALL_ONES, 1);
    stop_sender(&ebpf->node, sender, 1);
}

static void test_no_frame_or_copy_is_lost_to_a_commit(void **state)
{
    struct twin *ebpf = &((struct twins *)*state)->ebpf;
    struct test_node *node = &ebpf->node;
    const struct table *table;
    uint64_t bytes;
    pid_t sender;

    load_text(node, COPYING(0));
    sender = start_sender(ebpf);
    for (int i = 0; i < 30 || received(node) < MIN_RACING_FRAMES; i++)
        load_text(node, i % 2 ? COPYING(0) : COPYING(4));
    stop_sender(node, sender, 2);

    table = pipeline_find_table(node->pipeline, "t");
    assert_int_equal(
        node->class->count_hits(node->datapath, table, table_next(table, NULL), &bytes),
        received(node));
    assert_int_equal(bytes, received(node) * sizeof zeros);
}

/* Every entry matches every frame, so each one in turn wins by its mask alone. */
static void test_a_table_takes_every_mask(void **state)
{
    struct twins *twins = *state;
    struct test_node *nodes[] = {&twins->user.node, &twins->ebpf.node};

    for (size_t i = 0; i < ARRAY_SIZE(nodes); i++) {
        load_text(nodes[i], CHECKED("masked", 1000));
        for (uint64_t mask = 0; mask < PROGRAM_MAX_MASKS; mask++)
            change(nodes[i], 0, 1 + mask * 77 % PROGRAM_MAX_MASKS, 1);
    }
    for (uint64_t mask = PROGRAM_MAX_MASKS; mask > 0; mask--) {
        assert_int_equal(twins_send(twins, 1, zeros, sizeof zeros)->n_outputs, 1);
        assert_int_equal(twins_compare_entries(twins), 1);
        for (size_t i = 0; i < ARRAY_SIZE(nodes); i++)
            change(nodes[i], 0, mask, 0);
    }
    assert_int_equal(twins_send(twins, 1, zeros, sizeof zeros)->n_outputs, 0);
}

static void test_a_refusal_names_the_action_that_passes_a_limit(void **state)
{
    struct test_node *node = &((struct twins *)*state)->ebpf.node;
    struct program *program = node_text_program(
        "headers: {big: {after: {ethertype: 0x1234}, fields: {size: 8}, length: size + 1,"
        " max_length: 256}}\n"
        "tables:\n"
        "  a: {do: &four [&one insert big at 14 length frame_length, *one, *one, *one]}\n"
        "  b: {do: *four}\n"
        "  c: {do: *four}\n"
        "  d: {do: *four}\n");
    struct epc_error error;

    assert_int_equal(node_prepare(node, program, &error), -E2BIG);
    assert_contains(error.message, "test.yaml: table 'c', action ");
    assert_contains(error.message, "3072 bytes to insert");
    program_unref(program);
}

enum {
    IP_START = ETH_HLEN,
    IP_ADDRESSES = IP_START + 12,
    UDP_START = IP_START + 20,
    UDP_CHECKSUM = UDP_START + 6,
    UDP_SIZE = 30,
    DATAGRAM_SIZE = UDP_START + UDP_SIZE,
};

static uint16_t pseudo_header_sum(const uint8_t *frame)
{
    return checksum_fold(checksum_sum(frame + IP_ADDRESSES, 8) + IPPROTO_UDP + UDP_SIZE);
}

/* As a host does that leaves the checksum to its device. */
static void send_unfinished(const char *interface, uint8_t frame[DATAGRAM_SIZE])
{
    struct virtio_net_hdr vnet = {.flags = VIRTIO_NET_HDR_F_NEEDS_CSUM,
                                  .csum_start = UDP_START,
                                  .csum_offset = UDP_CHECKSUM - UDP_START};
    struct sockaddr_ll address = {.sll_family = AF_PACKET,
                                  .sll_ifindex = if_nametoindex(interface)};
    struct iovec parts[] = {{&vnet, sizeof vnet}, {frame, DATAGRAM_SIZE}};
    int fd = socket(AF_PACKET, SOCK_RAW, 0);

    put_number(frame + UDP_CHECKSUM, pseudo_header_sum(frame), 2);
    assert_int_equal(setsockopt(fd, SOL_PACKET, PACKET_VNET_HDR, &(int){1}, sizeof(int)), 0);
    assert_int_equal(bind(fd, (struct sockaddr *)&address, sizeof address), 0);
    assert_int_equal(writev(fd, parts, ARRAY_SIZE(parts)), sizeof vnet + DATAGRAM_SIZE);
    close(fd);
}

static void check_translation(struct twins *twins, struct twin *twin, const char *interface)
{
    uint8_t frame[DATAGRAM_SIZE] = {
        [ETHERTYPE_OFFSET] = 0x08,    [IP_START] = 0x45,       [IP_START + 3] = 20 + UDP_SIZE,
        [IP_START + 9] = IPPROTO_UDP, [IP_ADDRESSES] = 10,     [UDP_START + 1] = 99,
        [UDP_START + 5] = UDP_SIZE,   [DATAGRAM_SIZE - 1] = 7,
    };
    const uint8_t *seen = twin->outcome.punted.data;

    load_text(&twin->node,
              "tables: {t: {do: [ipv4.src = 192.168.7.9, udp.sport = 4321, packet_in]}}");
    send_unfinished(interface, frame);
    twin_await(twins, twin, 0, 1);
    assert_memory_equal(seen, frame, IP_START);
    assert_int_equal(seen[IP_ADDRESSES], 192);
    assert_int_equal(seen[UDP_START], 4321 >> 8);
    assert_int_equal(
        checksum_fold(pseudo_header_sum(seen) + checksum_sum(seen + UDP_START, UDP_SIZE)), 0xffff);
}

static void test_an_unfinished_checksum_is_mended(void **state)
{
    struct twins *twins = *state;

    check_translation(twins, &twins->user, "user1-wire");
    check_translation(twins, &twins->ebpf, "ebpf1-wire");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TWINS_TEST(test_a_frame_never_sees_half_a_change),
        TWINS_TEST(test_no_frame_is_lost_while_a_store_grows),
        TWINS_TEST(test_no_frame_or_copy_is_lost_to_a_commit),
        TWINS_TEST(test_a_table_takes_every_mask),
        TWINS_TEST(test_a_refusal_names_the_action_that_passes_a_limit),
        TWINS_TEST(test_an_unfinished_checksum_is_mended),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* Linux's own TCP and UDP, with default offloads, from a host through a switch to a host. The
 * receiving kernel judges every length and checksum that a data plane has written. */
#include <linux/if_ether.h>
#include <netdb.h>
#include <netinet/udp.h>
#include <poll.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "agent/netdev/offloads.h"
#include "tests/unit/datapath_node.h"
#include "tests/unit/unit.h"

#define STREAM_SIZE (4 << 20)
#define DATAGRAM_SIZE 1001
#define N_DATAGRAMS 40 /* Sent as one offloaded frame. */
#define LABELLED_MTU 1600
#define BUNDLE_MTU 65535

enum {
    SENDER,
    RECEIVER,
    SWITCH,
    N_NODES
};

struct variant {
    const struct datapath_class *class;
    uint32_t mtu;
};

struct fabric {
    struct event_base *events;
    int home;
    char home_path[64];
    int namespaces[2];
    struct test_node nodes[N_NODES];
    struct {
        uint8_t data[ETH_FRAME_LEN];
        size_t size;
    } held[N_DATAGRAMS];
    size_t n_held;
    bool offloads_only_tcp;
};

static uint8_t payload[STREAM_SIZE];

static void enter(int namespace)
{
    assert_int_equal(setns(namespace, CLONE_NEWNET), 0);
}

static void route_to_peer(struct fabric *fabric, int host)
{
    node_put_route(&fabric->nodes[host], (uint8_t[]){2, 0, 0, 0, 0, 2 - host}, &(uint8_t){2 - host},
                   1);
}

static void hold(void *context, const struct punt *punt)
{
    struct fabric *fabric = context;

    assert_int_equal(punt->kind, PB__PUNT_KIND__PUNT_ASK);
    assert_true(fabric->n_held < N_DATAGRAMS && punt->size <= ETH_FRAME_LEN);
    memcpy(fabric->held[fabric->n_held].data, punt->data, punt->size);
    fabric->held[fabric->n_held++].size = punt->size;
}

/* Before Linux 6.2 a packet socket drops offloaded UDP, so epc-host turns that off for `user`. */
static bool packet_sockets_take_udp_offload(void)
{
    struct utsname system;

    assert_int_equal(uname(&system), 0);
    return strverscmp(system.release, "6.2") >= 0;
}

/* No controller answers requests for addresses here, so each host is told its neighbour. */
static void add_host(struct fabric *fabric, int host, uint32_t mtu)
{
    char names[3][IFNAMSIZ];
    int self = host + 1;
    int peer = 2 - host;

    fabric->namespaces[host] = node_new_namespace();
    node_shell("set -e; echo 0 > /proc/sys/net/ipv6/conf/default/disable_ipv6;"
               "echo 8 > /proc/sys/net/ipv4/tcp_min_tso_segs;" /* Also on a slow machine. */
               "ip link add eth0 address 02:00:00:00:00:0%d type veth peer local%d netns %s;"
               "ip link set eth0 addrgenmode none up;"
               "ip address add 10.0.0.%d/24 dev eth0; ip address add fd00::%d/64 dev eth0 nodad;"
               "for a in 10.0.0. fd00::; do"
               "  ip neighbour add ${a}%d lladdr 02:00:00:00:00:0%d dev eth0; done",
               self, host, fabric->home_path, self, self, peer, peer);
    if (fabric->offloads_only_tcp) {
        struct netdev netdev;

        assert_int_equal(netdev_find("eth0", &netdev), 0);
        assert_int_equal(offloads_set(&netdev, OFFLOAD_PLAIN), 0);
    }
    enter(fabric->home);

    snprintf(names[0], IFNAMSIZ, "local%d", host);
    snprintf(names[1], IFNAMSIZ, "uplink%d", host);
    snprintf(names[2], IFNAMSIZ, "port%d", self);
    assert_int_equal(netdev_create_veth(names[1], names[2], 0x020000000100 + host, mtu), 0);
    node_add_port(&fabric->nodes[host], EPC_LOCAL_PORT, names[0], ETH_DATA_LEN);
    node_add_port(&fabric->nodes[host], 1, names[1], mtu);
    node_add_port(&fabric->nodes[SWITCH], self, names[2], mtu);
    fabric->nodes[host].links[1].takes_bundles = mtu == BUNDLE_MTU;
    fabric->nodes[SWITCH].links[self].takes_bundles = mtu == BUNDLE_MTU;
}

static int set_up(void **state)
{
    const struct variant *variant = *state;
    struct fabric *fabric = xcalloc(1, sizeof *fabric);

    fabric->events = event_base_new();
    fabric->offloads_only_tcp =
        variant->class == &datapath_user && !packet_sockets_take_udp_offload();
    fabric->home = node_new_namespace();
    snprintf(fabric->home_path, sizeof fabric->home_path, "/proc/%d/fd/%d", getpid(), fabric->home);
    add_host(fabric, SENDER, variant->mtu);
    add_host(fabric, RECEIVER, variant->mtu);
    for (int i = 0; i < N_NODES; i++) {
        struct program *program = node_fabric_program(i != SWITCH);

        fabric->nodes[i].class = variant->class;
        node_open(&fabric->nodes[i], fabric->events, hold, fabric);
        node_load(&fabric->nodes[i], program);
        program_unref(program);
    }
    route_to_peer(fabric, RECEIVER);
    *state = fabric;
    return 0;
}

static int tear_down(void **state)
{
    struct fabric *fabric = *state;

    for (int i = 0; i < N_NODES; i++)
        node_close(&fabric->nodes[i]);
    close(fabric->namespaces[SENDER]);
    close(fabric->namespaces[RECEIVER]);
    close(fabric->home);
    event_base_free(fabric->events);
    free(fabric);
    return 0;
}

/* Makes a socket at the receiver, and one that is connecting to it at 'address'. */
static void open_pair(struct fabric *fabric, const char *address, int type, int fds[2])
{
    struct addrinfo hints = {.ai_flags = AI_NUMERICHOST, .ai_socktype = type};
    struct addrinfo *found;
    struct addrinfo *any;

    assert_int_equal(getaddrinfo(address, "5001", &hints, &found), 0);
    assert_int_equal(getaddrinfo(strchr(address, ':') ? "::" : "0.0.0.0", "5001", &hints, &any), 0);
    for (int i = 0; i < 2; i++) {
        enter(fabric->namespaces[i]);
        fds[i] = socket(found->ai_family, type | SOCK_NONBLOCK, 0);
        setsockopt(fds[i], SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));
    }
    enter(fabric->home);
    assert_int_equal(bind(fds[RECEIVER], any->ai_addr, any->ai_addrlen), 0);
    assert_true(type == SOCK_DGRAM || !listen(fds[RECEIVER], 1));
    assert_true(!connect(fds[SENDER], found->ai_addr, found->ai_addrlen) || errno == EINPROGRESS);
    freeaddrinfo(any);
    freeaddrinfo(found);
}

/* Lets the data planes work until 'fd' has something to read. */
static void await_input(struct fabric *fabric, int fd)
{
    uint64_t deadline = time_now_ms() + NODE_PATIENCE_MS;

    event_base_loop(fabric->events, EVLOOP_NONBLOCK);
    while (!poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, 1)) {
        assert_true(time_now_ms() < deadline);
        event_base_loop(fabric->events, EVLOOP_NONBLOCK);
    }
}

/* TCP would hide a bad segment by sending it again, so nobody may have refused one. */
static void assert_nothing_was_dropped(struct fabric *fabric)
{
    for (int i = 0; i < N_NODES; i++) {
        struct datapath_counters counters = node_counters(&fabric->nodes[i]);

        assert_int_equal(counters.drops[DROP_TOO_LONG], 0);
        assert_int_equal(counters.drops[DROP_BAD_OFFLOAD], 0);
    }
    enter(fabric->namespaces[RECEIVER]);
    node_shell("nstat -as > /dev/null && ! nstat -as | grep -E 'Errors|Truncated|InErrs'");
    enter(fabric->home);
}

/* Returns the mean size of the frames that the sender's kernel handed over. */
static uint64_t copy_stream(struct fabric *fabric, const char *address)
{
    struct port_counters before = node_counters(&fabric->nodes[SENDER]).ports[EPC_LOCAL_PORT];
    struct port_counters after;
    static uint8_t received[STREAM_SIZE];
    int fds[2];
    int server;

    open_pair(fabric, address, SOCK_STREAM, fds);
    await_input(fabric, fds[RECEIVER]);
    server = accept(fds[RECEIVER], NULL, NULL);
    for (size_t sent = 0, got = 0; got < STREAM_SIZE;) {
        ssize_t size = send(fds[SENDER], payload + sent, MIN(STREAM_SIZE - sent, 300001), 0);

        sent += MAX(size, 0);
        await_input(fabric, server);
        size = recv(server, received + got, STREAM_SIZE - got, 0);
        assert_true(size > 0);
        got += size;
    }
    assert_int_equal(memcmp(received, payload, STREAM_SIZE), 0);
    close(server);
    close(fds[SENDER]);
    close(fds[RECEIVER]);

    after = node_counters(&fabric->nodes[SENDER]).ports[EPC_LOCAL_PORT];
    assert_nothing_was_dropped(fabric);
    return (after.rx_bytes - before.rx_bytes) / (after.rx_packets - before.rx_packets);
}

static void check_stream(struct fabric *fabric, const char *address)
{
    assert_true(copy_stream(fabric, address) > 2 * ETH_FRAME_LEN);
}

/* Returns the receiving socket. The last datagram is a byte short. */
static int send_datagrams(struct fabric *fabric, const char *address)
{
    int size = DATAGRAM_SIZE;
    int fds[2];

    open_pair(fabric, address, SOCK_DGRAM, fds);
    assert_int_equal(setsockopt(fds[SENDER], SOL_UDP, UDP_SEGMENT, &size, sizeof size), 0);
    assert_true(send(fds[SENDER], payload, N_DATAGRAMS * DATAGRAM_SIZE - 1, 0) > 0);
    close(fds[SENDER]);
    return fds[RECEIVER];
}

static void expect_datagrams(struct fabric *fabric, int fd)
{
    uint8_t received[2 * DATAGRAM_SIZE];

    for (size_t i = 0; i < N_DATAGRAMS; i++) {
        size_t size = DATAGRAM_SIZE - (i == N_DATAGRAMS - 1);

        await_input(fabric, fd);
        assert_int_equal(recv(fd, received, sizeof received, 0), size);
        assert_memory_equal(received, payload + i * DATAGRAM_SIZE, size);
    }
    close(fd);
    assert_nothing_was_dropped(fabric);
}

/* F3: the same bytes arrive, with default offloads. */
static void test_tcp_and_udp(void **state)
{
    struct fabric *fabric = *state;

    route_to_peer(fabric, SENDER);
    check_stream(fabric, "10.0.0.2");
    check_stream(fabric, "fd00::2");
    expect_datagrams(fabric, send_datagrams(fabric, "10.0.0.2"));
    expect_datagrams(fabric, send_datagrams(fabric, "fd00::2"));
}

static void test_an_offloaded_frame_asks_for_its_route(void **state)
{
    struct fabric *fabric = *state;
    struct test_node *sender = &fabric->nodes[SENDER];
    uint64_t deadline = time_now_ms() + NODE_PATIENCE_MS;
    int fd = send_datagrams(fabric, "10.0.0.2");

    while (fabric->n_held < N_DATAGRAMS && time_now_ms() < deadline)
        event_base_loop(fabric->events, EVLOOP_NONBLOCK);
    route_to_peer(fabric, SENDER);
    for (size_t i = 0; i < fabric->n_held; i++)
        assert_int_equal(sender->class->inject(sender->datapath, EPC_LOCAL_PORT,
                                               fabric->held[i].data, fabric->held[i].size),
                         0);
    expect_datagrams(fabric, fd);
}

/* The tunnel's hosts are 10.ID.0.1 and 10.ID.0.2. */
static void check_tunnel(struct fabric *fabric, int id, const char *underlay, const char *options)
{
    char address[16];

    for (int host = 0; host < 2; host++) {
        enter(fabric->namespaces[host]);
        node_shell("set -e; ip link add vx%d up type vxlan id %d dstport 478%d dev eth0"
                   " remote %s%d %s; ip address add 10.%d.0.%d/24 dev vx%d",
                   id, id, id, underlay, 2 - host, options, id, host + 1, id);
    }
    snprintf(address, sizeof address, "10.%d.0.2", id);
    assert_int_equal(copy_stream(fabric, address) > 2 * ETH_FRAME_LEN, !fabric->offloads_only_tcp);
    expect_datagrams(fabric, send_datagrams(fabric, address));
}

/* A virtio_net_hdr describes only the inner headers. */
static void test_a_hosts_own_tunnel(void **state)
{
    struct fabric *fabric = *state;

    route_to_peer(fabric, SENDER);
    check_tunnel(fabric, 1, "10.0.0.", "udpcsum");
    check_tunnel(fabric, 2, "10.0.0.", "noudpcsum");
    check_tunnel(fabric, 3, "fd00::", "");
}

/* The sender talks to 10.0.0.9, which the switch turns into the receiver. Ports change too, though
 * an unfinished checksum must not follow them. */
static void test_a_translator_keeps_unfinished_checksums_right(void **state)
{
    static const char translator[] =
        "tables:\n"
        "  there:\n"
        "    when: ipv4.dst == 10.0.0.9\n"
        "    do: [ipv4.dst = 10.0.0.2, ipv4.ttl -= 1, tcp.sport ^= 0x55, udp.sport ^= 0x55]\n"
        "  back:\n"
        "    when: ipv4.src == 10.0.0.2\n"
        "    do: [ipv4.src = 10.0.0.9, tcp.dport ^= 0x55]\n";
    struct fabric *fabric = *state;
    struct program *program = node_fabric_program_with(false, translator);

    node_load(&fabric->nodes[SWITCH], program);
    program_unref(program);
    route_to_peer(fabric, SENDER);
    enter(fabric->namespaces[SENDER]);
    node_shell("ip neighbour add 10.0.0.9 lladdr 02:00:00:00:00:02 dev eth0");
    check_stream(fabric, "10.0.0.9");
    expect_datagrams(fabric, send_datagrams(fabric, "10.0.0.9"));
}

/* The switch's port would take a segment, were it not for the labels. */
static void test_segments_that_do_not_fit_are_counted(void **state)
{
    struct fabric *fabric = *state;
    struct test_node *node = &fabric->nodes[SWITCH];
    uint64_t deadline = time_now_ms() + NODE_PATIENCE_MS;

    node->links[2].mtu = DATAGRAM_SIZE + 32;
    assert_int_equal(
        netdev_change(node->links[2].ifindex, &(struct netdev_change){.mtu = node->links[2].mtu}),
        0);
    node->class->update_port(node->datapath, 2);
    route_to_peer(fabric, SENDER);
    close(send_datagrams(fabric, "10.0.0.2"));
    while (!node_counters(node).drops[DROP_TOO_LONG]) {
        assert_true(time_now_ms() < deadline);
        event_base_loop(fabric->events, EVLOOP_NONBLOCK);
    }
}

#define VARIANT(test, variant)                                                                     \
    {                                                                                              \
#test " (" #variant ")", test, set_up, tear_down, &(variant)                               \
    }
#define EVERY_VARIANT(test) VARIANT(test, ebpf), VARIANT(test, segments), VARIANT(test, bundles)

int main(void)
{
    struct variant ebpf = {&datapath_ebpf, LABELLED_MTU};
    struct variant segments = {&datapath_user, LABELLED_MTU};
    struct variant bundles = {&datapath_user, BUNDLE_MTU};
    const struct CMUnitTest tests[] = {
        EVERY_VARIANT(test_tcp_and_udp),
        EVERY_VARIANT(test_an_offloaded_frame_asks_for_its_route),
        EVERY_VARIANT(test_a_hosts_own_tunnel),
        EVERY_VARIANT(test_a_translator_keeps_unfinished_checksums_right),
        EVERY_VARIANT(test_segments_that_do_not_fit_are_counted),
    };
    uint64_t seed = 1;

    for (size_t i = 0; i < sizeof payload; i++)
        payload[i] = seeded_next(&seed);
    return cmocka_run_group_tests(tests, NULL, NULL);
}

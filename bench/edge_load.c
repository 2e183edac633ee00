/* Emulates OpenFlow 1.3 switches on loopback, and prints how many packet-ins the controller answers
 * in a second. Each is the first frame of a new flow between two hosts that the controller has
 * heard from, and must get a flow-mod and a packet-out to the right port.
 *
 * usage: edge_load PORT SECONDS
 */
#include <arpa/inet.h>
#include <err.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "controller/openflow/protocol.h"

#define N_SWITCHES 16
#define N_HOSTS 200 /* Of each switch, one on each port. */
#define N_FLOWS (N_HOSTS * (N_HOSTS - 1))
#define WINDOW 128 /* Packet-ins that a switch leaves unanswered. */
#define FRAME_SIZE 60
#define PATIENCE_MS 15000
#define BROADCAST UINT64_C(0xffffffffffff)
#define ROOM (1u << 17)

struct emulated {
    int fd;
    uint64_t dpid;
    size_t n_sent;
    size_t n_packet_outs;
    size_t n_flow_mods;
    struct wire_writer output;
    size_t input_size;
    uint8_t input[ROOM];
    uint8_t output_room[ROOM];
};

static struct emulated switches[N_SWITCHES];

static void put_zeros(struct wire_writer *output, size_t count)
{
    static const uint8_t zeros[1056];

    wire_put_bytes(output, zeros, count);
}

static void put_header(struct wire_writer *output, enum ofp_type type, size_t body_size,
                       uint32_t xid)
{
    wire_put(output, OFP_VERSION << 8 | type, 2);
    wire_put(output, OFP_HEADER_SIZE + body_size, 2);
    wire_put(output, xid, 4);
}

static uint64_t mac_of(const struct emulated *sw, unsigned host)
{
    return UINT64_C(0x020000000000) | sw->dpid << 8 | host;
}

/* First each host broadcasts, and then each sends to every other. */
static void put_packet_in(struct emulated *sw)
{
    struct wire_writer *output = &sw->output;
    size_t step = sw->n_sent / N_HOSTS;
    unsigned source = sw->n_sent++ % N_HOSTS;

    put_header(output, OFPT_PACKET_IN, 16 + 16 + 2 + FRAME_SIZE, 0);
    wire_put(output, OFP_ANY, 4);
    wire_put(output, FRAME_SIZE, 2);
    put_zeros(output, 10);
    wire_put(output, UINT64_C(0x0001000c80000004), 8); /* A match of the ingress port. */
    wire_put(output, source + 1, 4);
    put_zeros(output, 6);
    wire_put(output, step ? mac_of(sw, (source + step) % N_HOSTS + 1) : BROADCAST, 6);
    wire_put(output, mac_of(sw, source + 1), 6);
    wire_put(output, 0x1234, 2);
    put_zeros(output, FRAME_SIZE - 14);
}

static void answer_multipart(struct emulated *sw, unsigned type, uint32_t xid)
{
    size_t size = type == OFPMP_DESC ? 1056 : type == OFPMP_PORT_DESC ? 64 * N_HOSTS : 0;

    put_header(&sw->output, OFPT_MULTIPART_REPLY, 8 + size, xid);
    wire_put(&sw->output, (uint64_t)type << 48, 8);
    if (type == OFPMP_DESC)
        put_zeros(&sw->output, size);
    for (unsigned port = 1; type == OFPMP_PORT_DESC && port <= N_HOSTS; port++) {
        wire_put(&sw->output, port, 4);
        put_zeros(&sw->output, 60);
    }
}

static bool is_answer(const struct emulated *sw, struct wire_reader *body)
{
    wire_take(body, 8);

    size_t actions_size = wire_get(body, 8) >> 48;
    uint32_t port = (uint32_t)wire_get(body, 8);
    wire_take(body, actions_size - 8);

    uint64_t destination = wire_get(body, 6);
    if (destination != BROADCAST && destination != mac_of(sw, port))
        errx(1, "a frame was sent to the wrong port");
    /* A broadcast may leave by the other switches too. */
    return wire_get(body, 6) >> 8 == mac_of(sw, 0) >> 8;
}

static void handle(struct emulated *sw, unsigned type, uint32_t xid, struct wire_reader *body)
{
    if (type == OFPT_PACKET_OUT) {
        sw->n_packet_outs += is_answer(sw, body);
    } else if (type == OFPT_FLOW_MOD) {
        sw->n_flow_mods++;
    } else if (type == OFPT_MULTIPART_REQUEST) {
        answer_multipart(sw, wire_get(body, 2), xid);
    } else if (type == OFPT_FEATURES_REQUEST) {
        put_header(&sw->output, OFPT_FEATURES_REPLY, 24, xid);
        wire_put(&sw->output, sw->dpid, 8);
        put_zeros(&sw->output, 16);
    } else if (type == OFPT_ECHO_REQUEST || type == OFPT_BARRIER_REQUEST) {
        put_header(&sw->output, type + 1, 0, xid);
    }
}

static void receive(struct emulated *sw)
{
    ssize_t count = read(sw->fd, sw->input + sw->input_size, ROOM - sw->input_size);

    if (count <= 0)
        errx(1, "the controller has hung up");

    struct wire_reader input = {.data = sw->input, .size = sw->input_size + count};
    for (struct wire_reader ahead = input;; input = ahead) {
        unsigned type = (uint8_t)wire_get(&ahead, 2);
        size_t size = wire_get(&ahead, 2) - OFP_HEADER_SIZE;
        uint32_t xid = wire_get(&ahead, 4);
        struct wire_reader body = {.data = wire_take(&ahead, size), .size = size};

        if (ahead.overrun)
            break;
        handle(sw, type, xid, &body);
    }
    sw->input_size = input.size - input.position;
    memmove(sw->input, sw->input + input.position, sw->input_size);
}

/* Until each switch has had 'goal' answers, or until the deadline. Gives the answers of all. */
static size_t run(size_t goal, uint64_t deadline_ms)
{
    struct pollfd polled[N_SWITCHES];

    for (;;) {
        size_t total = 0;

        for (size_t i = 0; i < N_SWITCHES; i++) {
            struct emulated *sw = &switches[i];

            /* The first flow-mod is the one that asks for packet-ins. */
            while (sw->n_flow_mods && sw->n_sent < MIN(goal, sw->n_packet_outs + WINDOW))
                put_packet_in(sw);
            if (sw->output.position &&
                write(sw->fd, sw->output.data, sw->output.position) != (ssize_t)sw->output.position)
                err(1, "cannot write");
            sw->output.position = 0;
            polled[i] = (struct pollfd){.fd = sw->fd, .events = POLLIN};
            total += sw->n_packet_outs;
        }
        if (total == N_SWITCHES * goal || time_now_ms() >= deadline_ms)
            return total;
        if (poll(polled, N_SWITCHES, PATIENCE_MS) <= 0)
            errx(1, "the controller does not answer");
        for (size_t i = 0; i < N_SWITCHES; i++) {
            if (polled[i].revents)
                receive(&switches[i]);
        }
    }
}

static int dial(uint16_t port)
{
    struct sockaddr_in address = {AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {0}};

    for (uint64_t deadline = time_now_ms() + PATIENCE_MS; time_now_ms() < deadline; usleep(20000)) {
        int fd = socket(AF_INET, SOCK_STREAM, 0);

        setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
        if (!connect(fd, (struct sockaddr *)&address, sizeof address))
            return fd;
        close(fd);
    }
    errx(1, "no controller listens on port %u", port);
}

int main(int argc, char **argv)
{
    uint64_t port;
    uint64_t seconds;

    if (argc != 3 || !parse_number(argv[1], UINT16_MAX, &port) ||
        !parse_number(argv[2], 60, &seconds))
        errx(2, "usage: edge_load PORT SECONDS");
    for (size_t i = 0; i < N_SWITCHES; i++) {
        struct emulated *sw = &switches[i];

        sw->fd = dial(port);
        sw->dpid = i + 1;
        sw->output = (struct wire_writer){.data = sw->output_room, .size = ROOM};
        put_header(&sw->output, OFPT_HELLO, 0, 0);
    }

    size_t before = run(N_HOSTS, time_now_ms() + PATIENCE_MS);
    if (before != (size_t)N_SWITCHES * N_HOSTS)
        errx(1, "only %zu of the hosts' first frames were answered", before);

    uint64_t start = time_now_ms();
    size_t answered = run(N_HOSTS + N_FLOWS, start + 1000 * seconds) - before;
    uint64_t elapsed = time_now_ms() - start;
    for (size_t i = 0; i < N_SWITCHES; i++) {
        if (switches[i].n_flow_mods <= switches[i].n_packet_outs - N_HOSTS)
            errx(1, "a packet-in was answered with no flow-mod");
    }
    printf("%.0f\n", 1000.0 * (double)answered / (double)elapsed);
    return 0;
}

/* A host answers ARP and ICMP echoes for its IPv4 address. It has no ARP cache, so each ping starts
 * with a request; there is never a second try. */
#include <linux/if_ether.h>
#include <net/if_arp.h>
#include <netinet/ip_icmp.h>
#include <stdlib.h>
#include <string.h>

#include "lab/sim/sim.h"
#include "lib/hmap.h"
#include "lib/loop.h"
#include "lib/wire.h"

#define BATCH 256     /* Pings that start together. */
#define BATCH_MS 250  /* The next batch starts after this long, whatever is unanswered. */
#define REPLY_MS 3000 /* For the last replies. */
#define DUPLICATE_MS 50

#define BROADCAST UINT64_C(0xffffffffffff)
#define ARP_FOR_IPV4 UINT64_C(0x000108000604)
#define IP_SIZE 20
#define ECHO_SIZE 8 /* With the ping's number as its identifier and sequence number. */
#define FRAME_SIZE (ETH_HLEN + IP_SIZE + ECHO_SIZE)

struct ping {
    struct hmap_node node; /* While it waits for ARP. */
    struct sim_node *source;
    uint32_t target;
    unsigned n_replies;
};

struct pings {
    struct sim *sim;
    pings_done_fn *done;
    struct event *timer;
    struct hmap resolving;
    uint32_t first_number; /* So that a late reply of an earlier round does not count. */
    size_t n_started;
    size_t batch_start;
    size_t n_awaited; /* In the latest batch; after the last, in all. */
    size_t n_answered;
    bool is_ending;
    size_t count;
    struct ping list[];
};

static uint32_t address_of(const struct sim_node *host)
{
    return wire_get(&(struct wire_reader){.data = host->machine.address.bytes, .size = 4}, 4);
}

static uint32_t hash_ping(const struct sim_node *source, uint32_t target)
{
    return hash_bytes((uint32_t[]){address_of(source), target}, 2 * sizeof(uint32_t));
}

static void start_frame(struct wire_writer *writer, const struct sim_node *host, uint64_t to,
                        uint16_t type)
{
    wire_put(writer, to, ETH_ALEN);
    wire_put(writer, host->machine.mac, ETH_ALEN);
    wire_put(writer, type, 2);
}

static void send_arp(struct sim_node *host, uint16_t operation, uint64_t mac, uint32_t address)
{
    uint8_t frame[FRAME_SIZE];
    struct wire_writer writer = {.data = frame, .size = sizeof frame};

    start_frame(&writer, host, mac, ETH_P_ARP);
    wire_put(&writer, ARP_FOR_IPV4, 6);
    wire_put(&writer, operation, 2);
    wire_put(&writer, host->machine.mac, ETH_ALEN);
    wire_put(&writer, address_of(host), 4);
    wire_put(&writer, operation == ARPOP_REPLY ? mac : 0, ETH_ALEN);
    wire_put(&writer, address, 4);
    wires_hand_to(host, EPC_LOCAL_PORT, frame, sizeof frame, true);
}

/* Of the words that make up 'sum'. */
static uint16_t checksum(uint64_t sum)
{
    return 0xffff - sum % 0xffff;
}

static void send_echo(struct sim_node *host, uint8_t type, uint64_t mac, uint32_t address,
                      uint32_t number)
{
    const uint32_t sizes = 0x4500 << 16 | (IP_SIZE + ECHO_SIZE);
    const uint16_t ttl_and_protocol = IPDEFTTL << 8 | IPPROTO_ICMP;
    uint8_t frame[FRAME_SIZE];
    struct wire_writer writer = {.data = frame, .size = sizeof frame};

    start_frame(&writer, host, mac, ETH_P_IP);
    wire_put(&writer, sizes, 4);
    wire_put(&writer, 0, 4);
    wire_put(&writer, ttl_and_protocol, 2);
    wire_put(&writer, checksum((uint64_t)sizes + ttl_and_protocol + address_of(host) + address), 2);
    wire_put(&writer, address_of(host), 4);
    wire_put(&writer, address, 4);
    wire_put(&writer, type << 8, 2);
    wire_put(&writer, checksum((uint64_t)number + (type << 8)), 2);
    wire_put(&writer, number, 4);
    wires_hand_to(host, EPC_LOCAL_PORT, frame, sizeof frame, true);
}

static void receive_arp(struct sim_node *host, struct wire_reader *reader)
{
    struct pings *pings = host->sim->pings;
    bool is_for_ipv4 = wire_get(reader, 6) == ARP_FOR_IPV4;
    uint16_t operation = wire_get(reader, 2);
    uint64_t mac = wire_get(reader, ETH_ALEN);
    uint32_t sender = wire_get(reader, 4);

    wire_take(reader, ETH_ALEN);
    if (!is_for_ipv4 || wire_get(reader, 4) != address_of(host))
        return;
    if (operation == ARPOP_REQUEST)
        send_arp(host, ARPOP_REPLY, mac, sender);
    if (operation != ARPOP_REPLY || !pings)
        return;
    HMAP_FOR_EACH_WITH_HASH (struct ping, ping, node, hash_ping(host, sender), &pings->resolving) {
        if (ping->source == host && ping->target == sender) {
            hmap_remove(&pings->resolving, &ping->node);
            send_echo(host, ICMP_ECHO, mac, sender, pings->first_number + (ping - pings->list));
            return;
        }
    }
}

static void count_reply(struct pings *pings, const struct sim_node *host, uint32_t sender,
                        uint32_t index)
{
    struct ping *ping = &pings->list[MIN(index, pings->count)];

    if (index >= pings->n_started || ping->source != host || ping->target != sender ||
        ping->n_replies++)
        return;
    pings->n_answered++;
    if (index >= pings->batch_start && !--pings->n_awaited)
        loop_timer_start(pings->timer, pings->is_ending ? DUPLICATE_MS : 0);
}

static void receive_ip(struct sim_node *host, uint64_t mac, struct wire_reader *reader)
{
    struct pings *pings = host->sim->pings;

    wire_take(reader, 9);

    bool is_icmp = wire_get(reader, 3) >> 16 == IPPROTO_ICMP;
    uint32_t sender = wire_get(reader, 4);
    uint32_t target = wire_get(reader, 4);
    uint8_t type = wire_get(reader, 4) >> 24;
    uint32_t number = wire_get(reader, 4);
    if (reader->overrun || !is_icmp || target != address_of(host))
        return;
    if (type == ICMP_ECHO)
        send_echo(host, ICMP_ECHOREPLY, mac, sender, number);
    else if (type == ICMP_ECHOREPLY && pings)
        count_reply(pings, host, sender, number - pings->first_number);
}

void stack_receive(struct sim_node *host, const uint8_t *data, size_t size)
{
    struct wire_reader reader = {.data = data, .size = size};
    uint64_t to = wire_get(&reader, ETH_ALEN);
    uint64_t from = wire_get(&reader, ETH_ALEN);
    uint16_t type = wire_get(&reader, 2);

    if (to != BROADCAST && to != host->machine.mac)
        return;
    if (type == ETH_P_ARP)
        receive_arp(host, &reader);
    else if (type == ETH_P_IP)
        receive_ip(host, from, &reader);
}

static void start_batch(struct pings *pings)
{
    pings->batch_start = pings->n_started;
    pings->n_awaited = MIN(BATCH, pings->count - pings->n_started);
    for (size_t i = 0; i < pings->n_awaited; i++) {
        struct ping *ping = &pings->list[pings->n_started++];

        hmap_insert(&pings->resolving, &ping->node, hash_ping(ping->source, ping->target));
        send_arp(ping->source, ARPOP_REQUEST, BROADCAST, ping->target);
    }
    loop_timer_start(pings->timer, BATCH_MS);
}

static void finish(struct pings *pings)
{
    struct sim *sim = pings->sim;
    json_t *counts = json_array();

    for (size_t i = 0; i < pings->count; i++)
        json_array_append_new(counts, json_integer(pings->list[i].n_replies));
    sim->pings = NULL;
    pings->done(sim, counts);
    pings_destroy(pings);
}

static void on_timer(evutil_socket_t fd UNUSED, short what UNUSED, void *argument)
{
    struct pings *pings = argument;

    if (pings->n_started < pings->count) {
        start_batch(pings);
    } else if (pings->is_ending) {
        finish(pings);
    } else {
        pings->is_ending = true;
        pings->batch_start = 0;
        pings->n_awaited = pings->count - pings->n_answered;
        loop_timer_start(pings->timer, pings->n_awaited ? REPLY_MS : DUPLICATE_MS);
    }
}

void pings_start(struct sim *sim, const json_t *pairs, pings_done_fn *done)
{
    size_t count = json_array_size(pairs);
    struct pings *pings = sim->pings = xcalloc(1, sizeof *pings + count * sizeof *pings->list);

    *pings = (struct pings){.sim = sim,
                            .done = done,
                            .timer = loop_timer(sim->events, on_timer, pings),
                            .count = count};
    random_bytes(&pings->first_number, sizeof pings->first_number);
    for (size_t i = 0; i < count; i++) {
        const json_t *pair = json_array_get(pairs, i);

        pings->list[i].source = sim_node_at(sim, pair, 0);
        pings->list[i].target = address_of(sim_node_at(sim, pair, 1));
    }
    loop_timer_start(pings->timer, 0);
}

void pings_destroy(struct pings *pings)
{
    if (!pings)
        return;
    event_free(pings->timer);
    hmap_destroy(&pings->resolving);
    free(pings);
}

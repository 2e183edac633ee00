#include "tests/unit/datapath_twins.h"

#include <arpa/inet.h>
#include <inttypes.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <poll.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "agent/netdev/netdev.h"
#include "tests/unit/unit.h"

/* Linux drops a shorter frame with a VLAN type before anyone sees it. */
#define MIN_TAGGED_FRAME 20

#define differ(twins, format, ...)                                                                 \
    fail_msg("%s: user and ebpf differ in " format, (twins)->context, __VA_ARGS__)

static void on_punt(void *context, const struct punt *punt)
{
    struct outcome *outcome = context;

    outcome->n_punts++;
    outcome->punt = *punt;
    outcome->punt.key = memcpy(outcome->key, punt->key, punt->table->key_size);
    outcome->punt.data = memcpy(outcome->punted.data, punt->data, punt->size);
    outcome->punted.size = punt->size;
}

static int open_wire(const char *name)
{
    struct netdev_change change = {.flags = IFF_UP, .flags_mask = IFF_UP};
    struct sockaddr_ll address = {
        .sll_family = AF_PACKET,
        .sll_protocol = htons(ETH_P_ALL),
        .sll_ifindex = if_nametoindex(name),
    };
    int fd = socket(AF_PACKET, SOCK_RAW | SOCK_NONBLOCK, 0);
    int on = 1;

    assert_int_equal(netdev_change(address.sll_ifindex, &change), 0);
    assert_int_equal(setsockopt(fd, SOL_PACKET, PACKET_AUXDATA, &on, sizeof on), 0);
    assert_int_equal(bind(fd, (struct sockaddr *)&address, sizeof address), 0);
    return fd;
}

void twin_open(struct twins *twins, struct twin *twin)
{
    node_open(&twin->node, twins->events, on_punt, &twin->outcome);
    twin->counters = node_counters(&twin->node);
}

static void twin_create(struct twins *twins, struct twin *twin, const struct datapath_class *class)
{
    twin->node.class = class;
    twin->node.record.id = UINT64_C(0x8000020000000001);
    for (int i = 0; i < TWINS_PORTS; i++) {
        char port[IFNAMSIZ];
        char wire[IFNAMSIZ];

        twin->wires[i] = -1;
        if (i == TWINS_MISSING_PORT)
            continue;
        snprintf(port, sizeof port, "%s%d", class->name, i);
        snprintf(wire, sizeof wire, "%s%d-wire", class->name, i);
        assert_int_equal(netdev_create_veth(wire, port, 0x020000000100 + i, TWINS_MTU), 0);
        twin->wires[i] = open_wire(wire);
        node_add_port(&twin->node, i, port, i == TWINS_NARROW_PORT ? TWINS_NARROW_MTU : TWINS_MTU);
    }
    twin_open(twins, twin);
}

/* On one CPU, a frame has passed the kernel's whole path by the time that it is first seen. */
int twins_set_up(void **state)
{
    struct twins *twins = xcalloc(1, sizeof *twins);
    cpu_set_t cpus = {0};

    CPU_SET(sched_getcpu(), &cpus);
    assert_int_equal(sched_setaffinity(0, sizeof cpus, &cpus), 0);
    close(node_new_namespace());
    twins->events = event_base_new();
    twin_create(twins, &twins->user, &datapath_user);
    twin_create(twins, &twins->ebpf, &datapath_ebpf);
    *state = twins;
    return 0;
}

int twins_tear_down(void **state)
{
    struct twins *twins = *state;

    node_close(&twins->user.node);
    node_close(&twins->ebpf.node);
    for (int i = 0; i < TWINS_PORTS; i++) {
        if (i != TWINS_MISSING_PORT) {
            close(twins->user.wires[i]);
            close(twins->ebpf.wires[i]);
        }
    }
    event_base_free(twins->events);
    free(twins);
    return 0;
}

void twins_load(struct twins *twins, struct program *program)
{
    node_load(&twins->user.node, program);
    node_load(&twins->ebpf.node, program);
}

bool twins_put(struct twins *twins, const Pb__Entry *message)
{
    return node_put(&twins->user.node, message) && node_put(&twins->ebpf.node, message);
}

void twins_remove(struct twins *twins, const Pb__Entry *message)
{
    node_remove(&twins->ebpf.node, message);
    node_remove(&twins->user.node, message);
}

void twins_set_port(struct twins *twins, uint8_t port, struct port_record record)
{
    struct test_node *nodes[] = {&twins->user.node, &twins->ebpf.node};

    for (size_t i = 0; i < ARRAY_SIZE(nodes); i++) {
        nodes[i]->record.ports[port] = record;
        nodes[i]->class->update_port(nodes[i]->datapath, port);
    }
}

static bool is_invisible(const uint8_t *data, size_t size)
{
    unsigned type = data[12] << 8 | data[13];

    return size < MIN_TAGGED_FRAME && (type == ETH_P_8021Q || type == ETH_P_8021AD);
}

static bool read_wire(int fd, struct seen *seen)
{
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(struct tpacket_auxdata))];
    struct iovec bytes = {seen->data, sizeof seen->data - 4};
    struct msghdr message = {NULL, 0, &bytes, 1, control, sizeof control, 0};
    ssize_t size = recvmsg(fd, &message, 0);
    struct tpacket_auxdata extra;

    if (size < 0)
        return false;
    memcpy(&extra, CMSG_DATA((struct cmsghdr *)control), sizeof extra);
    if (extra.tp_status & TP_STATUS_VLAN_VALID) {
        uint16_t tag[] = {htons(extra.tp_vlan_tpid), htons(extra.tp_vlan_tci)};

        memmove(seen->data + 16, seen->data + 12, size - 12);
        memcpy(seen->data + 12, tag, sizeof tag);
        size += sizeof tag;
    }
    seen->size = is_invisible(seen->data, size) ? 0 : size;
    return seen->size;
}

static void twin_poll(struct twins *twins, struct twin *twin)
{
    event_base_loop(twins->events, EVLOOP_ONCE | EVLOOP_NONBLOCK);
    for (int i = 0; i < TWINS_PORTS; i++)
        while (i != TWINS_MISSING_PORT && read_wire(twin->wires[i], &twin->outcome.outputs[i]))
            twin->outcome.n_outputs++;
    if (twin->node.datapath)
        twin->counters = node_counters(&twin->node);
}

static void pause_until(const struct twins *twins, uint64_t deadline, const struct twin *twin)
{
    if (time_now_ms() > deadline)
        fail_msg("%s: %s has sent %zu frames and punted %zu, and more should come", twins->context,
                 twin->node.class->name, twin->outcome.n_outputs, twin->outcome.n_punts);
    poll(NULL, 0, 1);
}

void twin_await(struct twins *twins, struct twin *twin, size_t n_outputs, size_t n_punts)
{
    uint64_t deadline = time_now_ms() + NODE_PATIENCE_MS;

    for (twin_poll(twins, twin);
         twin->outcome.n_outputs < n_outputs || twin->outcome.n_punts < n_punts;
         twin_poll(twins, twin))
        pause_until(twins, deadline, twin);
}

static void forget_outcome(struct outcome *outcome)
{
    outcome->n_outputs = outcome->n_punts = outcome->punted.size = 0;
    for (int i = 0; i < TWINS_PORTS; i++)
        outcome->outputs[i].size = 0;
}

void twin_transmit(struct twin *twin, uint8_t port, const uint8_t *data, size_t size)
{
    forget_outcome(&twin->outcome);
    assert_int_equal(send(twin->wires[port], data, size, 0), size);
}

static void run_frame(struct twins *twins, struct twin *twin, uint8_t port, const uint8_t *data,
                      size_t size, bool injected)
{
    uint64_t expected = twin->counters.ports[port].rx_packets + !injected;
    uint64_t deadline = time_now_ms() + NODE_PATIENCE_MS;

    if (injected) {
        forget_outcome(&twin->outcome);
        assert_int_equal(twin->node.class->inject(twin->node.datapath, port, data, size), 0);
    } else {
        twin_transmit(twin, port, data, size);
    }
    for (twin_poll(twins, twin); twin->counters.ports[port].rx_packets < expected;
         twin_poll(twins, twin))
        pause_until(twins, deadline, twin);
}

static void compare_counters(struct twins *twins)
{
    const Pb__Program *program = twins->user.node.pipeline->program->model;
    const struct datapath_counters *user = &twins->user.counters;
    const struct datapath_counters *ebpf = &twins->ebpf.counters;

    for (size_t i = 0; i < program->n_drop_reasons; i++)
        if (user->drops[i] != ebpf->drops[i])
            differ(twins, "drops as %s: %" PRIu64 " and %" PRIu64, program->drop_reasons[i],
                   user->drops[i], ebpf->drops[i]);
    for (int i = 0; i < TWINS_PORTS; i++)
        if (memcmp(&user->ports[i], &ebpf->ports[i], sizeof user->ports[i]) != 0)
            differ(twins, "the counters of port %d", i);
}

static void compare_frames(struct twins *twins, const struct seen *user, const struct seen *ebpf)
{
    if (user->size != ebpf->size)
        differ(twins, "a frame's size: %zu and %zu", user->size, ebpf->size);
    for (size_t i = 0; i < user->size; i++)
        if (user->data[i] != ebpf->data[i])
            differ(twins, "byte %zu of %zu: %#x and %#x", i, user->size, user->data[i],
                   ebpf->data[i]);
}

static void compare_outcomes(struct twins *twins)
{
    const struct outcome *user = &twins->user.outcome;
    const struct outcome *ebpf = &twins->ebpf.outcome;

    if (user->n_outputs != ebpf->n_outputs || user->n_punts != ebpf->n_punts)
        differ(twins, "outputs (%zu and %zu) or punts (%zu and %zu)", user->n_outputs,
               ebpf->n_outputs, user->n_punts, ebpf->n_punts);
    for (int i = 0; i < TWINS_PORTS; i++)
        compare_frames(twins, &user->outputs[i], &ebpf->outputs[i]);
    if (!user->n_punts)
        return;
    compare_frames(twins, &user->punted, &ebpf->punted);
    if (user->punt.kind != ebpf->punt.kind || user->punt.in_port != ebpf->punt.in_port ||
        user->punt.table->index != ebpf->punt.table->index ||
        memcmp(user->key, ebpf->key, user->punt.table->key_size) != 0)
        differ(twins, "a punt from table %s", user->punt.table->model->name);
}

static const struct outcome *run_both(struct twins *twins, uint8_t port, const uint8_t *data,
                                      size_t size, bool injected)
{
    struct twin *user = &twins->user;
    struct twin *ebpf = &twins->ebpf;

    injected |= is_invisible(data, size) ||
                (port == TWINS_NARROW_PORT && size > TWINS_NARROW_MTU + ETH_HLEN);
    run_frame(twins, user, port, data, size, injected);
    run_frame(twins, ebpf, port, data, size, injected);
    compare_counters(twins);
    if (user->outcome.n_outputs < ebpf->outcome.n_outputs)
        twin_await(twins, user, ebpf->outcome.n_outputs, 0);
    if (ebpf->outcome.n_outputs < user->outcome.n_outputs ||
        ebpf->outcome.n_punts < user->outcome.n_punts)
        twin_await(twins, ebpf, user->outcome.n_outputs, user->outcome.n_punts);
    compare_outcomes(twins);
    return &user->outcome;
}

/* A frame that the veth would not deliver is injected instead. */
const struct outcome *twins_send(struct twins *twins, uint8_t port, const uint8_t *data,
                                 size_t size)
{
    return run_both(twins, port, data, size, false);
}

const struct outcome *twins_inject(struct twins *twins, uint8_t port, const uint8_t *data,
                                   size_t size)
{
    return run_both(twins, port, data, size, true);
}

/* Of a table's entries and their counters, whatever their order. */
struct entry_digest {
    size_t key_size;
    uint64_t entries;
    uint64_t packets;
    uint64_t hash;
};

static void digest_entry(void *context, const struct entry_counters *entry)
{
    struct entry_digest *digest = context;
    uint64_t words[] = {
        hash_bytes(entry->key, digest->key_size),
        entry->mask ? hash_bytes(entry->mask, digest->key_size) : 0,
        entry->priority,
        entry->packets,
        entry->bytes,
    };

    digest->entries++;
    digest->packets += entry->packets;
    digest->hash += hash_bytes(words, sizeof words);
}

static struct entry_digest digest_table(struct test_node *node, size_t index)
{
    const struct table *table = &node->pipeline->tables[index];
    struct entry_digest digest = {.key_size = table->key_size};

    node->class->read_entries(node->datapath, table, digest_entry, &digest);
    return digest;
}

uint64_t twins_compare_entries(struct twins *twins)
{
    uint64_t packets = 0;

    for (size_t i = 0; i < twins->user.node.pipeline->n_tables; i++) {
        struct entry_digest user = digest_table(&twins->user.node, i);
        struct entry_digest ebpf = digest_table(&twins->ebpf.node, i);

        if (user.hash != ebpf.hash)
            differ(twins,
                   "table %zu: %" PRIu64 " and %" PRIu64 " entries, %" PRIu64 " and %" PRIu64
                   " packets",
                   i, user.entries, ebpf.entries, user.packets, ebpf.packets);
        packets += user.packets;
    }
    return packets;
}

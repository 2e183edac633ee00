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
#include "lib/wire.h"
#include "pipeline/bits.h"
#include "tests/unit/unit.h"

/* Linux drops a shorter frame with a VLAN type before anyone sees it. */
#define MIN_TAGGED_FRAME 20

#define WIRE_QUEUE_BYTES (8 << 20)

#define differ(twins, format, ...)                                                                 \
    fail_msg("%s: user and ebpf differ in " format, (twins)->context, __VA_ARGS__)

static void append(struct history *history, const void *data, size_t size)
{
    history->bytes = xreallocarray(history->bytes, history->size + size + 1, 1);
    memcpy(history->bytes + history->size, data, size);
    history->size += size;
}

static void remember(struct history *history, const uint8_t *data, size_t size)
{
    append(history, &size, sizeof size);
    append(history, data, size);
}

static void forget_outcome(struct outcome *outcome)
{
    outcome->n_outputs = outcome->n_punts = outcome->punted.size = 0;
    for (int i = 0; i < TWINS_PORTS; i++)
        outcome->outputs[i].size = 0;
    for (int i = 0; i <= TWINS_PORTS; i++) {
        free(outcome->histories[i].bytes);
        outcome->histories[i] = (struct history){0};
    }
}

static void on_punt(void *context, const struct punt *punt)
{
    struct outcome *outcome = context;
    struct history *history = &outcome->histories[TWINS_PORTS];

    remember(history, (uint8_t[]){punt->kind, punt->in_port, punt->table->index}, 3);
    remember(history, punt->key, punt->table->frame_key_size);
    remember(history, punt->data, punt->size);
    outcome->n_punts++;
    outcome->punt = *punt;
    outcome->punt.key = memcpy(outcome->key, punt->key, punt->table->frame_key_size);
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
    int bytes = WIRE_QUEUE_BYTES;

    assert_int_equal(netdev_change(address.sll_ifindex, &change), 0);
    assert_int_equal(setsockopt(fd, SOL_PACKET, PACKET_AUXDATA, &on, sizeof on), 0);
    assert_int_equal(setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &bytes, sizeof bytes), 0);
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
    forget_outcome(&twins->user.outcome);
    forget_outcome(&twins->ebpf.outcome);
    event_base_free(twins->events);
    free(twins);
    return 0;
}

int twins_try_load(struct twins *twins, struct program *program, struct epc_error *error)
{
    int status;

    assert_ok(node_prepare(&twins->user.node, program, error), *error);
    status = node_prepare(&twins->ebpf.node, program, error);
    if (status) {
        node_abandon(&twins->user.node);
        return status;
    }
    node_commit(&twins->user.node);
    node_commit(&twins->ebpf.node);
    return 0;
}

void twins_load(struct twins *twins, struct program *program)
{
    struct epc_error error;

    assert_ok(twins_try_load(twins, program, &error), error);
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
    seen->size = size;
    return true;
}

static void twin_poll(struct twins *twins, struct twin *twin)
{
    struct seen seen;

    event_base_loop(twins->events, EVLOOP_ONCE | EVLOOP_NONBLOCK);
    for (int i = 0; i < TWINS_PORTS; i++) {
        while (i != TWINS_MISSING_PORT && read_wire(twin->wires[i], &seen)) {
            if (is_invisible(seen.data, seen.size))
                continue;
            twin->outcome.n_outputs++;
            twin->outcome.outputs[i].size = seen.size;
            memcpy(twin->outcome.outputs[i].data, seen.data, seen.size);
            remember(&twin->outcome.histories[i], seen.data, seen.size);
        }
    }
    if (twin->node.datapath)
        twin->counters = node_counters(&twin->node);
}

static void pause_until(const struct twins *twins, uint64_t deadline, const struct twin *twin)
{
    if (time_now_ms() > deadline)
        fail_msg("%s: %s has sent %zu frames and punted %zu, and more should come; its counters "
                 "miss %" PRId64,
                 twins->context, twin->node.class->name, twin->outcome.n_outputs,
                 twin->outcome.n_punts, node_missing_frames(&twin->node, &twin->counters));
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
    for (twin_poll(twins, twin); twin->counters.ports[port].rx_packets < expected ||
                                 node_missing_frames(&twin->node, &twin->counters);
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
    if (user->made != ebpf->made || user->punted != ebpf->punted)
        differ(twins,
               "frames made (%" PRIu64 " and %" PRIu64 ") or punted (%" PRIu64 " and %" PRIu64 ")",
               user->made, ebpf->made, user->punted, ebpf->punted);
}

static void compare_histories(struct twins *twins, const char *what, const struct history *user,
                              const struct history *ebpf)
{
    struct wire_reader left = {.data = user->bytes, .size = user->size};
    struct wire_reader right = {.data = ebpf->bytes, .size = ebpf->size};

    for (size_t item = 0; left.position < left.size || right.position < right.size; item++) {
        size_t size;
        size_t other_size;

        wire_get_bytes(&left, &size, sizeof size);
        wire_get_bytes(&right, &other_size, sizeof other_size);
        if (size != other_size || left.overrun || right.overrun)
            differ(twins, "the size of item %zu of %s: %zu and %zu", item, what, size, other_size);
        for (size_t i = 0; i < size; i++) {
            unsigned byte = wire_get(&left, 1);
            unsigned other = wire_get(&right, 1);

            if (byte != other)
                differ(twins, "byte %zu of %zu in item %zu of %s: %#x and %#x", i, size, item, what,
                       byte, other);
        }
    }
}

static void compare_outcomes(struct twins *twins)
{
    const struct outcome *user = &twins->user.outcome;
    const struct outcome *ebpf = &twins->ebpf.outcome;

    for (int i = 0; i < TWINS_PORTS; i++) {
        char what[32];

        snprintf(what, sizeof what, "port %d", i);
        compare_histories(twins, what, &user->histories[i], &ebpf->histories[i]);
    }
    compare_histories(twins, "the punts (each is kind, port and table; key; frame)",
                      &user->histories[TWINS_PORTS], &ebpf->histories[TWINS_PORTS]);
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
    for (const struct table_entry *entry = NULL;
         !table->model->learns && (entry = table_next(table, entry));) {
        uint64_t counts[2];

        counts[0] = node->class->count_hits(node->datapath, table, entry, &counts[1]);
        digest.hash += hash_bytes(counts, sizeof counts);
    }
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

uint64_t twins_compare_cells(struct twins *twins)
{
    const Pb__Program *program = twins->user.node.pipeline->program->model;
    uint64_t count = 0;

    for (size_t array = 0; array < program->n_registers; array++) {
        const volatile uint64_t *user =
            twins->user.node.class->cells(twins->user.node.datapath, array);
        const volatile uint64_t *ebpf =
            twins->ebpf.node.class->cells(twins->ebpf.node.datapath, array);
        uint64_t mask = bits_mask(program->registers[array]->bits);

        for (size_t i = 0; i < program->registers[array]->size; i++) {
            if ((user[i] ^ ebpf[i]) & mask)
                differ(twins, "%s[%zu]: %#" PRIx64 " and %#" PRIx64,
                       program->registers[array]->name, i, user[i] & mask, ebpf[i] & mask);
            count += (user[i] & mask) != 0;
        }
    }
    return count;
}

/* The ebpf data plane: one generated program, attached to the ingress of every port and the tap. */
#include <arpa/inet.h>
#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <linux/if_packet.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "agent/datapath/ebpf/doorbell.h"
#include "agent/datapath/ebpf/loader.h"
#include "agent/datapath/ebpf/store.h"
#include "agent/datapath/ebpf/tap.h"
#include "agent/datapath/ebpf/tc.h"
#include "agent/datapath/link.h"
#include "lib/log.h"

#define TURN_MAX_PUNTS 64 /* Before the rest of the agent gets its turn. */

/* A program in the kernel, and what it runs on. Two of these may share stores. */
struct installation {
    struct pipeline *pipeline; /* NULL for the program that drops all. */
    struct store *stores[PROGRAM_MAX_TABLES];
    size_t n_stores;
    int program;
};

struct ebpf {
    struct datapath datapath;
    struct datapath_config config;
    int sender; /* A packet socket that receives nothing. */
    struct tap tap;
    struct event *tap_readable;
    struct doorbell *doorbell; /* Once a table learns. */
    struct shared_memory node;
    int cpu_map;
    struct installation current;
    uint32_t last_store_id;

    struct datapath_counters counters; /* What has been counted outside the kernel. */
    uint64_t tap_drops;
    uint64_t drops_at_load[PROGRAM_MAX_DROP_REASONS];
};

static struct ebpf *ebpf_of(struct datapath *datapath)
{
    return CONTAINER_OF(datapath, struct ebpf, datapath);
}

/* The interface of a port's index or of EBPF_TAP_CLASS, or 0. */
static int hooked_interface(const struct ebpf *ebpf, unsigned hook)
{
    if (hook == EBPF_TAP_CLASS)
        return ebpf->tap.ifindex;
    return ebpf->config.node->ports[hook].exists ? ebpf->config.links[hook].ifindex : 0;
}

/* An interface that has been deleted does not keep the others from working. */
static int attach_everywhere(struct ebpf *ebpf, int program, bool replace, struct epc_error *error)
{
    for (unsigned hook = 0; hook <= EBPF_TAP_CLASS; hook++) {
        int ifindex = hooked_interface(ebpf, hook);
        int result = ifindex ? tc_attach(ifindex, program, hook, replace) : 0;

        if (result && result != -ENODEV)
            return epc_fail(error, result, "cannot attach a tc filter to interface %d: %s", ifindex,
                            strerror(-result));
    }
    return 0;
}

static struct store *find_store(const struct installation *installation, uint32_t id)
{
    for (size_t i = 0; i < installation->n_stores; i++)
        if (installation->stores[i]->id == id)
            return installation->stores[i];
    return NULL;
}

/* Frees all of 'unwanted' that 'kept' does not share. */
static void release(struct installation *unwanted, const struct installation *kept)
{
    for (size_t i = 0; i < unwanted->n_stores; i++)
        if (find_store(kept, unwanted->stores[i]->id) != unwanted->stores[i])
            store_destroy(unwanted->stores[i]);
    close_if_open(unwanted->program);
}

/* Generates the program of 'next' and puts it in force, or releases 'next'. */
static int install(struct ebpf *ebpf, struct installation *next, struct epc_error *error)
{
    struct environment environment = {
        .node = ebpf->config.node,
        .cpu_map = ebpf->cpu_map,
        .node_map = ebpf->node.fd,
        .doorbell_map = ebpf->doorbell ? ebpf->doorbell->map : -1,
        .tap_ifindex = ebpf->tap.ifindex,
    };
    int result = next->program =
        loader_load_pipeline(&environment, next->pipeline->program->model, next->stores, error);

    if (result >= 0) {
        result = attach_everywhere(ebpf, next->program, true, error);
        if (result)
            attach_everywhere(ebpf, ebpf->current.program, true, NULL);
    }
    if (result) {
        release(next, &ebpf->current);
        return result;
    }

    for (size_t i = 0; i < next->n_stores; i++) {
        struct store *previous = find_store(&ebpf->current, next->stores[i]->id);

        next->stores[i]->table = &next->pipeline->tables[i];
        if (previous && previous != next->stores[i])
            store_inherit(next->stores[i], previous);
    }
    release(&ebpf->current, next);
    ebpf->current = *next;
    return 0;
}

static int grow(struct ebpf *ebpf, const struct store *store, struct epc_error *error)
{
    struct installation next = ebpf->current;
    int result =
        store_create(store->table, store->id, store, &next.stores[store->table->index], error);

    return result ? result : install(ebpf, &next, error);
}

static void on_doorbell(void *context)
{
    struct ebpf *ebpf = context;
    struct epc_error error;

    for (size_t i = 0; i < ebpf->current.n_stores; i++) {
        struct store *store = ebpf->current.stores[i];

        if (learning_is_outgrown(store) && grow(ebpf, store, &error)) {
            log_warning("a table that learns cannot grow, and forgets early: %s", error.message);
            learning_postpone_growth(store);
        }
    }
}

static struct store *find_same_store(const struct installation *installation,
                                     const struct table *table)
{
    for (size_t i = 0; i < installation->n_stores; i++)
        if (pipeline_same_table(installation->stores[i]->table->model, table->model))
            return installation->stores[i];
    return NULL;
}

/* What a table has learned is only in the kernel, so its store is kept. */
static int provide_store(struct ebpf *ebpf, const struct table *table, struct store **store,
                         struct epc_error *error)
{
    struct store *same = find_same_store(&ebpf->current, table);

    if (table->model->learns && same) {
        *store = same;
        return 0;
    }
    if (table->model->learns && !ebpf->doorbell) {
        int result = doorbell_open(ebpf->config.events, on_doorbell, ebpf, &ebpf->doorbell, error);

        if (result)
            return result;
    }
    return store_create(table, same ? same->id : ++ebpf->last_store_id, same, store, error);
}

static size_t cpu_memory_size(const struct ebpf *ebpf)
{
    return sizeof(struct cpu_memory) + ebpf->config.node->n_ports * sizeof(struct port_counters);
}

static void add_cpu(struct datapath_counters *sum, const struct cpu_memory *cpu, unsigned n_ports)
{
    for (size_t i = 0; i < PROGRAM_MAX_DROP_REASONS; i++)
        sum->drops[i] += cpu->drops[i];
    for (size_t i = 0; i < n_ports; i++) {
        sum->ports[i].rx_packets += cpu->ports[i].rx_packets;
        sum->ports[i].rx_bytes += cpu->ports[i].rx_bytes;
        sum->ports[i].tx_packets += cpu->ports[i].tx_packets;
        sum->ports[i].tx_bytes += cpu->ports[i].tx_bytes;
    }
}

/* All counters since open(). */
static void sum_counters(struct ebpf *ebpf, struct datapath_counters *sum)
{
    size_t n_cpus = MAX(libbpf_num_possible_cpus(), 1);
    uint8_t *cpus = xcalloc(n_cpus, cpu_memory_size(ebpf));

    tc_read_tx_drops(ebpf->tap.ifindex, &ebpf->tap_drops);
    *sum = ebpf->counters;
    sum->drops[DROP_SEND_FAILED] += ebpf->tap_drops;
    bpf_map_lookup_elem(ebpf->cpu_map, &(uint32_t){0}, cpus);
    for (size_t i = 0; i < n_cpus; i++)
        add_cpu(sum, (void *)(cpus + i * cpu_memory_size(ebpf)), ebpf->config.node->n_ports);
    free(cpus);
}

static void ebpf_read_counters(struct datapath *datapath, struct datapath_counters *counters)
{
    struct ebpf *ebpf = ebpf_of(datapath);

    sum_counters(ebpf, counters);
    for (size_t i = 0; i < PROGRAM_MAX_DROP_REASONS; i++)
        counters->drops[i] -= ebpf->drops_at_load[i];
}

static int ebpf_load(struct datapath *datapath, struct pipeline *pipeline, struct epc_error *error)
{
    struct ebpf *ebpf = ebpf_of(datapath);
    struct installation next = {.pipeline = pipeline, .program = -1};
    struct datapath_counters counters;
    int result;

    for (size_t i = 0; i < pipeline->n_tables; i++, next.n_stores++) {
        result = provide_store(ebpf, &pipeline->tables[i], &next.stores[i], error);
        if (result) {
            release(&next, &ebpf->current);
            return result;
        }
    }
    result = install(ebpf, &next, error);
    if (result)
        return result;
    sum_counters(ebpf, &counters);
    memcpy(ebpf->drops_at_load, counters.drops, sizeof counters.drops);
    return 0;
}

static int ebpf_put_entry(struct datapath *datapath, const struct table *table,
                          const struct table_entry *entry, struct epc_error *error)
{
    struct ebpf *ebpf = ebpf_of(datapath);
    struct store *store = ebpf->current.stores[table->index];
    int result = store->class->put(store, entry, error);

    return result == STORE_OUTGROWN ? grow(ebpf, store, error) : result;
}

static int ebpf_remove_entry(struct datapath *datapath, const struct table *table,
                             const struct table_entry *entry, struct epc_error *error)
{
    struct ebpf *ebpf = ebpf_of(datapath);
    struct store *store = ebpf->current.stores[table->index];
    int result = store->class->remove(store, entry, error);

    return result == STORE_OUTGROWN ? grow(ebpf, store, error) : result;
}

static void ebpf_read_entries(struct datapath *datapath, const struct table *table,
                              entry_counters_fn *visit, void *context)
{
    store_visit(ebpf_of(datapath)->current.stores[table->index], visit, context);
}

static void ebpf_update_port(struct datapath *datapath, uint8_t port)
{
    struct ebpf *ebpf = ebpf_of(datapath);
    const struct port_record *record = &ebpf->config.node->ports[port];
    struct node_memory *memory = ebpf->node.data;

    if (record->exists)
        memory->ports[port] = (struct kernel_port){
            .ifindex = ebpf->config.links[port].ifindex,
            .max_frame = link_max_frame(&ebpf->config.links[port]),
            .number = record->number,
            .role = record->role,
            .floods = record->floods,
            .up = record->up,
        };
    else
        memory->ports[port] = (struct kernel_port){0};
}

static int ebpf_send(struct datapath *datapath, uint8_t port, const uint8_t *data, size_t size)
{
    struct ebpf *ebpf = ebpf_of(datapath);
    struct sockaddr_ll address = {.sll_family = AF_PACKET};
    int result = link_check_frame(ebpf->config.node, port, size);

    if (result)
        return result;
    address.sll_ifindex = ebpf->config.links[port].ifindex;
    if (sendto(ebpf->sender, data, size, 0, (struct sockaddr *)&address, sizeof address) < 0)
        return -errno;
    ebpf->counters.ports[port].tx_packets++;
    ebpf->counters.ports[port].tx_bytes += size;
    return 0;
}

static int ebpf_inject(struct datapath *datapath, uint8_t port, const uint8_t *data, size_t size)
{
    struct ebpf *ebpf = ebpf_of(datapath);
    int result = link_check_frame(ebpf->config.node, port, size);

    return result ? result : tap_inject(&ebpf->tap, port, data, size);
}

/* A punt may have waited in the tap while its table went away. */
static void deliver(struct ebpf *ebpf, const struct punt_header *header, struct packet *packet)
{
    const struct store *store = find_store(&ebpf->current, header->shim.store_id);
    struct punt punt = {
        .kind = header->shim.punt_kind,
        .in_port = header->shim.in_port,
        .table = store ? store->table : NULL,
        .key = header->key,
    };

    if (!store)
        ebpf->counters.drops[DROP_SEND_FAILED]++;
    else if (!offload_punt(packet, &punt, &ebpf->config))
        ebpf->counters.drops[DROP_BAD_OFFLOAD]++;
}

static void on_tap_readable(evutil_socket_t fd UNUSED, short what UNUSED, void *context)
{
    struct ebpf *ebpf = context;
    struct punt_header header;
    struct packet packet;

    for (int i = 0; i < TURN_MAX_PUNTS; i++) {
        switch (tap_read(&ebpf->tap, &header, &packet)) {
        case TAP_PUNT:
            deliver(ebpf, &header, &packet);
            break;
        case TAP_TOO_LONG:
            ebpf->counters.drops[DROP_TOO_LONG]++;
            break;
        case TAP_OTHER:
            break;
        case TAP_FAILED:
            log_error("the data plane's tap device has been deleted; restart the agent");
            event_del(ebpf->tap_readable);
            return;
        case TAP_EMPTY:
            return;
        }
    }
}

static int open_maps(struct ebpf *ebpf, struct epc_error *error)
{
    int result = shared_memory_create(&ebpf->node, "epc_node", sizeof(struct node_memory), error);
    struct node_memory *memory = ebpf->node.data;

    if (result)
        return result;
    for (size_t i = 0; i < ARRAY_SIZE(memory->tags); i++)
        memory->tags[i] = htons(ETH_P_8021Q);
    for (unsigned i = 0; i < ebpf->config.node->n_ports; i++)
        ebpf_update_port(&ebpf->datapath, i);

    ebpf->cpu_map = map_create(BPF_MAP_TYPE_PERCPU_ARRAY, "epc_cpu", sizeof(uint32_t),
                               cpu_memory_size(ebpf), 1, error);
    return MIN(ebpf->cpu_map, 0);
}

/* Where an earlier agent has left its filter, that goes on forwarding until the first load(). */
static int open_hooks(struct ebpf *ebpf, struct epc_error *error)
{
    for (unsigned hook = 0; hook <= EBPF_TAP_CLASS; hook++) {
        int ifindex = hooked_interface(ebpf, hook);
        int result = ifindex ? tc_add_hook(ifindex) : 0;

        if (result)
            return epc_fail(error, result, "cannot add a clsact qdisc to interface %d: %s", ifindex,
                            strerror(-result));
    }
    ebpf->current.program = loader_load_dropper(error);
    if (ebpf->current.program < 0)
        return ebpf->current.program;
    return attach_everywhere(ebpf, ebpf->current.program, false, error);
}

static int set_up(struct ebpf *ebpf, struct epc_error *error)
{
    int result = tap_open(&ebpf->tap, error);

    if (result)
        return result;
    ebpf->sender = socket(AF_PACKET, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (ebpf->sender < 0)
        return error_from_errno(error, "cannot open a packet socket");
    result = open_maps(ebpf, error);
    if (!result)
        result = open_hooks(ebpf, error);
    if (result)
        return result;

    result = tc_raise_silently(ebpf->tap.ifindex);
    if (result)
        return epc_fail(error, result, "cannot bring up a tap device: %s", strerror(-result));
    ebpf->tap_readable = or_abort(
        event_new(ebpf->config.events, ebpf->tap.fd, EV_READ | EV_PERSIST, on_tap_readable, ebpf));
    event_add(ebpf->tap_readable, NULL);
    return 0;
}

static void ebpf_close(struct datapath *datapath)
{
    struct ebpf *ebpf = ebpf_of(datapath);

    release(&ebpf->current, &(struct installation){0});
    doorbell_close(ebpf->doorbell);
    if (ebpf->tap_readable)
        event_free(ebpf->tap_readable);
    close_if_open(ebpf->cpu_map);
    shared_memory_destroy(&ebpf->node);
    close_if_open(ebpf->sender);
    tap_close(&ebpf->tap);
    free(ebpf);
}

static int ebpf_open(const struct datapath_config *config, struct datapath **datapath,
                     struct epc_error *error)
{
    struct ebpf *ebpf = xcalloc(1, sizeof *ebpf);
    int result;

    ebpf->datapath.class = &datapath_ebpf;
    ebpf->config = *config;
    ebpf->sender = ebpf->cpu_map = ebpf->current.program = -1;
    result = set_up(ebpf, error);
    if (result)
        ebpf_close(&ebpf->datapath);
    else
        *datapath = &ebpf->datapath;
    return result;
}

static int ebpf_probe(struct epc_error *error)
{
    int program = loader_load_dropper(error);

    if (program < 0)
        return program;
    close(program);
    if (access(TAP_DEVICE, R_OK | W_OK))
        return epc_fail(error, -ENODEV,
                        "the ebpf data plane needs " TAP_DEVICE " (%s); load the tun module, or "
                        "use --datapath user",
                        strerror(errno));
    return 0;
}

static void ebpf_detach(int ifindex)
{
    tc_detach(ifindex);
}

const struct datapath_class datapath_ebpf = {
    .name = "ebpf",
    .probe = ebpf_probe,
    .open = ebpf_open,
    .close = ebpf_close,
    .detach = ebpf_detach,
    .load = ebpf_load,
    .put_entry = ebpf_put_entry,
    .remove_entry = ebpf_remove_entry,
    .update_port = ebpf_update_port,
    .send = ebpf_send,
    .inject = ebpf_inject,
    .read_counters = ebpf_read_counters,
    .read_entries = ebpf_read_entries,
};

/* The ebpf data plane: one generated program, attached to the ingress of every port and the tap. */
#include <bpf/bpf.h>
#include <linux/if_packet.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "agent/datapath/ebpf/counters.h"
#include "agent/datapath/ebpf/doorbell.h"
#include "agent/datapath/ebpf/installation.h"
#include "agent/datapath/ebpf/loader.h"
#include "agent/datapath/ebpf/node_maps.h"
#include "agent/datapath/ebpf/tap.h"
#include "agent/datapath/ebpf/tc.h"
#include "agent/datapath/link.h"
#include "lib/log.h"
#include "pipeline/try.h"

#define TURN_MAX_PUNTS 64 /* Before the rest of the agent gets its turn. */

struct ebpf {
    struct datapath datapath;
    struct datapath_config config;
    int sender; /* A packet socket that receives nothing. */
    struct tap tap;
    struct event *tap_readable;
    struct doorbell *doorbell; /* Once a table learns. */
    struct node_maps node;
    struct environment environment; /* What all programs have in common. */
    int dropper;
    struct installation *current; /* NULL before the first commit(). */
    struct installation *prepared;
    bool tap_has_two_programs;
    struct counters counters;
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

/* An interface that has been deleted does not keep the others from working. The tap comes first, so
 * that it is ready for the copies that the program makes. */
static int attach_everywhere(struct ebpf *ebpf, int program, bool replace, struct epc_error *error)
{
    for (unsigned hook = EBPF_TAP_CLASS + 1; hook-- > 0;) {
        int ifindex = hooked_interface(ebpf, hook);
        int result = ifindex ? tc_attach(ifindex, TC_FIRST, program, hook, replace) : 0;

        if (result && result != -ENODEV)
            return epc_fail(error, result, "cannot attach a tc filter to interface %d: %s", ifindex,
                            strerror(-result));
    }
    return 0;
}

/* The program that is being replaced stays on the tap, for the copies that it has made. */
static void keep_for_copies(struct ebpf *ebpf, const struct installation *old)
{
    bool keeps = old && old->environment.copy_map >= 0;

    if (keeps || ebpf->tap_has_two_programs)
        tc_attach(ebpf->tap.ifindex, TC_SECOND, keeps ? old->program : ebpf->dropper,
                  EBPF_TAP_CLASS, true);
    ebpf->tap_has_two_programs = keeps;
}

/* Attaching fails only if memory has run out or someone else has removed the qdisc. */
static void switch_to(struct ebpf *ebpf, struct installation *next)
{
    struct epc_error error;

    keep_for_copies(ebpf, ebpf->current);
    if (attach_everywhere(ebpf, next->program, true, &error))
        log_error("%s; restart the agent", error.message);
    installation_take_over(next, ebpf->current);
    installation_destroy(ebpf->current);
    ebpf->current = next;
}

static int grow(struct ebpf *ebpf, const struct store *store, struct epc_error *error)
{
    struct installation *next;

    TRY(installation_grow(ebpf->current, store, &next, error));
    switch_to(ebpf, next);
    return 0;
}

/* A store that is left as it is rings again with the next key that it learns. */
static void on_doorbell(void *context)
{
    struct ebpf *ebpf = context;
    struct epc_error error;

    for (size_t i = 0; !ebpf->prepared && i < ebpf->current->pipeline->n_tables; i++) {
        struct store *store = ebpf->current->stores[i];

        if (learning_is_outgrown(store) && grow(ebpf, store, &error)) {
            log_warning("a table that learns cannot grow, and forgets early: %s", error.message);
            learning_postpone_growth(store);
        }
    }
}

static int ebpf_prepare(struct datapath *datapath, struct pipeline *pipeline,
                        struct epc_error *error)
{
    struct ebpf *ebpf = ebpf_of(datapath);

    for (size_t i = 0; i < pipeline->n_tables && !ebpf->doorbell; i++) {
        if (pipeline->tables[i].model->learns) {
            TRY(doorbell_open(ebpf->config.events, on_doorbell, ebpf, &ebpf->doorbell, error));
            ebpf->environment.doorbell_map = ebpf->doorbell->map;
        }
    }
    return installation_create(pipeline, &ebpf->environment, ebpf->current, &ebpf->prepared, error);
}

static void ebpf_commit(struct datapath *datapath)
{
    struct ebpf *ebpf = ebpf_of(datapath);
    struct installation *next = ebpf->prepared;

    counters_restart(&ebpf->counters, &next->environment,
                     next->pipeline->program->model->n_drop_reasons);
    ebpf->prepared = NULL;
    switch_to(ebpf, next);
}

static void ebpf_abandon(struct datapath *datapath)
{
    struct ebpf *ebpf = ebpf_of(datapath);

    installation_destroy(ebpf->prepared);
    ebpf->prepared = NULL;
}

static struct store *store_of(struct datapath *datapath, const struct table *table)
{
    return ebpf_of(datapath)->current->stores[table->index];
}

static int ebpf_put_entry(struct datapath *datapath, const struct table *table,
                          const struct table_entry *entry, struct epc_error *error)
{
    struct store *store = store_of(datapath, table);
    int result = store->class->put(store, entry, error);

    return result == STORE_OUTGROWN ? grow(ebpf_of(datapath), store, error) : result;
}

static int ebpf_remove_entry(struct datapath *datapath, const struct table *table,
                             const struct table_entry *entry, struct epc_error *error)
{
    struct store *store = store_of(datapath, table);

    return store->class->remove(store, entry, error);
}

static void ebpf_read_counters(struct datapath *datapath, struct datapath_counters *counters)
{
    counters_read(&ebpf_of(datapath)->counters, counters);
}

static void ebpf_read_entries(struct datapath *datapath, const struct table *table,
                              entry_counters_fn *visit, void *context)
{
    store_visit(store_of(datapath, table), visit, context);
}

static uint64_t ebpf_count_hits(struct datapath *datapath, const struct table *table,
                                const struct table_entry *entry, uint64_t *bytes)
{
    const struct store *store = store_of(datapath, table);
    struct hit_counters kernel = store->class->count(store, entry);

    *bytes = entry->bytes + kernel.bytes;
    return entry->packets + kernel.packets;
}

static volatile uint64_t *ebpf_cells(struct datapath *datapath, uint32_t array)
{
    return ebpf_of(datapath)->current->registers[array]->memory.data;
}

static void *ebpf_keepsake(struct datapath *datapath, uint8_t port)
{
    return ebpf_of(datapath)->environment.legacy->keepsakes[port];
}

static void ebpf_update_port(struct datapath *datapath, uint8_t port)
{
    node_maps_update_port(&ebpf_of(datapath)->node, port);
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
    ebpf->counters.agent.made++;
    ebpf->counters.agent.ports[port].tx_packets++;
    ebpf->counters.agent.ports[port].tx_bytes += size;
    return 0;
}

static int ebpf_inject(struct datapath *datapath, uint8_t port, const uint8_t *data, size_t size)
{
    struct ebpf *ebpf = ebpf_of(datapath);

    TRY(link_check_frame(ebpf->config.node, port, size));
    TRY(tap_inject(&ebpf->tap, port, data, size));
    ebpf->counters.agent.made++;
    return 0;
}

/* A punt may have waited in the tap while its table went away. */
static void deliver(struct ebpf *ebpf, const struct punt_header *header, struct packet *packet)
{
    const struct store *store = installation_find_store(ebpf->current, header->shim.store_id);
    struct punt punt = {
        .kind = header->shim.punt_kind,
        .in_port = header->shim.in_port,
        .table = store ? store->table : NULL,
        .key = header->key,
    };
    size_t n_punted;

    if (!store) {
        ebpf->counters.agent.drops[DROP_SEND_FAILED]++;
        return;
    }
    n_punted = offload_punt(packet, &punt, &ebpf->config);
    ebpf->counters.agent.punted += n_punted;
    if (n_punted)
        ebpf->counters.agent.made += n_punted - 1;
    else
        ebpf->counters.agent.drops[DROP_BAD_OFFLOAD]++;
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
            ebpf->counters.agent.drops[DROP_TOO_LONG]++;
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
    TRY(counters_open(&ebpf->counters, ebpf->config.node->n_ports, ebpf->tap.ifindex, error));
    TRY(node_maps_open(&ebpf->node, &ebpf->config, error));
    ebpf->environment = (struct environment){
        .legacy = node_maps_legacy(&ebpf->node),
        .node = ebpf->config.node,
        .cpu_map = ebpf->counters.cpu_map,
        .node_map = ebpf->node.memory.fd,
        .number_map = ebpf->node.numbers,
        .tap_ifindex = ebpf->tap.ifindex,
    };
    return 0;
}

/* Where an earlier agent has left its filter, that goes on forwarding until the first commit(). */
static int open_hooks(struct ebpf *ebpf, struct epc_error *error)
{
    for (unsigned hook = 0; hook <= EBPF_TAP_CLASS; hook++) {
        int ifindex = hooked_interface(ebpf, hook);
        int result = ifindex ? tc_add_hook(ifindex) : 0;

        if (result)
            return epc_fail(error, result, "cannot add a clsact qdisc to interface %d: %s", ifindex,
                            strerror(-result));
    }
    ebpf->dropper = loader_load_dropper(error);
    if (ebpf->dropper < 0)
        return ebpf->dropper;
    TRY(attach_everywhere(ebpf, ebpf->dropper, false, error));

    /* For a copy that no program knows. */
    int result = tc_attach(ebpf->tap.ifindex, TC_THIRD, ebpf->dropper, EBPF_TAP_CLASS, true);
    return result ? epc_fail(error, result, "cannot attach a tc filter: %s", strerror(-result)) : 0;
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

    installation_destroy(ebpf->prepared);
    installation_destroy(ebpf->current);
    close_if_open(ebpf->dropper);
    doorbell_close(ebpf->doorbell);
    if (ebpf->tap_readable)
        event_free(ebpf->tap_readable);
    close_if_open(ebpf->counters.cpu_map);
    node_maps_close(&ebpf->node);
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
    ebpf->sender = ebpf->dropper = ebpf->counters.cpu_map = -1;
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
    .prepare = ebpf_prepare,
    .commit = ebpf_commit,
    .abandon = ebpf_abandon,
    .put_entry = ebpf_put_entry,
    .remove_entry = ebpf_remove_entry,
    .update_port = ebpf_update_port,
    .send = ebpf_send,
    .inject = ebpf_inject,
    .read_counters = ebpf_read_counters,
    .read_entries = ebpf_read_entries,
    .count_hits = ebpf_count_hits,
    .cells = ebpf_cells,
    .keepsake = ebpf_keepsake,
};

#include "agent/host.h"

#include <stdlib.h>
#include <string.h>

#include "agent/netdev/addressing.h"
#include "agent/netdev/offloads.h"
#include "lib/log.h"

struct host {
    struct netdev upper;
    bool is_simulated;
    enum offload_level best_offloads;
    struct epc_address *addresses;
    Pb__HostStatus status; /* Points into 'addresses'. */
    Pb__HostSettings settings;
};

static void set_offloads(const struct host *host, enum offload_level level)
{
    int status = offloads_set(&host->upper, level);

    if (status)
        log_warning("cannot set the offloads of %s: %s", host->upper.name, strerror(-status));
}

struct host *host_create(const struct netdev *upper, uint32_t wanted_mtu,
                         const struct datapath_class *class)
{
    struct host *host = xmalloc(sizeof *host);

    *host = (struct host){
        .upper = *upper,
        .best_offloads = class->segments ? OFFLOAD_PLAIN : OFFLOAD_ALL,
        .status = PB__HOST_STATUS__INIT,
        .settings = PB__HOST_SETTINGS__INIT,
    };
    host->status.wanted_mtu = wanted_mtu;
    /* An earlier process may have left other settings. */
    host->settings.mtu = upper->mtu == wanted_mtu ? 0 : upper->mtu;
    set_offloads(host, host->best_offloads);
    return host;
}

struct host *host_simulate(const struct simulated_machine *machine)
{
    struct host *host = xmalloc(sizeof *host);
    ProtobufCBinaryData address = channel_bytes(machine->address.bytes, machine->address.size);

    *host = (struct host){
        .upper.mac = machine->mac,
        .is_simulated = true,
        .status = PB__HOST_STATUS__INIT,
        .settings = PB__HOST_SETTINGS__INIT,
    };
    host->status.wanted_mtu = machine->mtu;
    host->status.addresses = xmemdup(&address, sizeof address);
    host->status.n_addresses = 1;
    return host;
}

void host_destroy(struct host *host)
{
    if (!host)
        return;
    free(host->status.addresses);
    free(host->addresses);
    free(host);
}

int host_ifindex(const struct host *host)
{
    return host->upper.ifindex;
}

uint64_t host_mac(const struct host *host)
{
    return host->upper.mac;
}

bool host_refresh(struct host *host)
{
    struct epc_address *addresses;
    size_t count;

    if (host->is_simulated || addressing_list(host->upper.ifindex, &addresses, &count))
        return false;
    if (count > CHANNEL_MAX_ADDRESSES) {
        log_warning("%s has %zu addresses; only the first %d can be reached", host->upper.name,
                    count, CHANNEL_MAX_ADDRESSES);
        count = CHANNEL_MAX_ADDRESSES;
    }

    bool changed = count != host->status.n_addresses ||
                   (count && memcmp(addresses, host->addresses, count * sizeof *addresses) != 0);
    free(host->addresses);
    host->addresses = addresses;
    host->status.n_addresses = count;
    host->status.addresses =
        xreallocarray(host->status.addresses, count, sizeof *host->status.addresses);
    for (size_t i = 0; i < count; i++)
        host->status.addresses[i] = channel_bytes(addresses[i].bytes, addresses[i].size);
    return changed;
}

Pb__HostStatus *host_status(struct host *host)
{
    return &host->status;
}

Pb__HostSettings *host_settings(struct host *host)
{
    return &host->settings;
}

static void set_mtu(const struct host *host, uint32_t mtu, const char *reason)
{
    int status = netdev_change(host->upper.ifindex, &(struct netdev_change){.mtu = mtu});

    if (status)
        log_warning("cannot set the MTU of %s to %u: %s", host->upper.name, mtu, strerror(-status));
    else if (mtu < host->status.wanted_mtu)
        log_warning("the MTU of %s is lowered from %u to %u: %s", host->upper.name,
                    host->status.wanted_mtu, mtu, reason);
    else
        log_info("the MTU of %s is %u again", host->upper.name, mtu);
}

static void configure_interface(struct host *host, const Pb__HostSettings *settings)
{
    /* Its user may have renamed it. */
    netdev_read(host->upper.ifindex, &host->upper);
    if (settings->mtu != host->settings.mtu)
        set_mtu(host, settings->mtu ? settings->mtu : host->status.wanted_mtu, settings->reason);
    if (settings->no_offloads != host->settings.no_offloads)
        set_offloads(host, settings->no_offloads ? OFFLOAD_NONE : host->best_offloads);
}

void host_configure(struct host *host, const Pb__HostSettings *settings)
{
    if (!host->is_simulated)
        configure_interface(host, settings);
    host->settings.mtu = settings->mtu;
    host->settings.no_offloads = settings->no_offloads;
}

#include "agent/netdev/claim.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/un.h>
#include <unistd.h>

#define CLAIMED_FLAGS (IFF_UP | IFF_PROMISC | IFF_NOARP)

static bool parse_record(const char *alias, struct claim *claim)
{
    int end = 0;

    if (sscanf(alias, "epc1 %15s %" SCNx64 " %" SCNu32 " %x %d %d%n", claim->name, &claim->mac,
               &claim->mtu, &claim->flags, &claim->disable_ipv6, &claim->rp_filter, &end) != 6)
        return false;
    snprintf(claim->alias, sizeof claim->alias, "%s", alias[end] ? alias + end + 1 : "");
    return true;
}

bool claim_read(const struct netdev *netdev, struct claim *claim)
{
    if (parse_record(netdev->alias, claim))
        return true;
    *claim = (struct claim){
        .mac = netdev->mac,
        .mtu = netdev->mtu,
        .flags = netdev->flags & CLAIMED_FLAGS,
        .disable_ipv6 = netdev_read_setting(netdev->name, "ipv6", "disable_ipv6"),
        .rp_filter = netdev_read_setting(netdev->name, "ipv4", "rp_filter"),
    };
    memcpy(claim->name, netdev->name, sizeof claim->name);
    memcpy(claim->alias, netdev->alias, sizeof claim->alias);
    return false;
}

static int fail(const char *verb, const struct claim *claim, int status, struct epc_error *error)
{
    return epc_fail(error, status, "cannot %s %s: %s", verb, claim->name,
                    status == -EPERM ? "that needs CAP_NET_ADMIN; run as root" : strerror(-status));
}

int claim_take(const struct netdev *netdev, const struct claim *claim, struct epc_error *error)
{
    char record[NETDEV_ALIAS_SIZE];

    snprintf(record, sizeof record, "epc1 %s %012" PRIx64 " %" PRIu32 " %x %d %d %.180s",
             claim->name, claim->mac, claim->mtu, claim->flags, claim->disable_ipv6,
             claim->rp_filter, claim->alias);

    int status = netdev_change(netdev->ifindex, &(struct netdev_change){.alias = record});
    if (status)
        return fail("take over", claim, status, error);

    /* With no address on the interface, the reverse path filter makes IPv4 ignore it. Neither
     * setting exists in every kernel or is writable in every container, and both can be missed. */
    netdev_write_setting(netdev->name, "ipv6", "disable_ipv6", 1);
    netdev_write_setting(netdev->name, "ipv4", "rp_filter", 1);
    status = netdev_change(netdev->ifindex, &(struct netdev_change){.flags = CLAIMED_FLAGS,
                                                                    .flags_mask = CLAIMED_FLAGS});
    return status ? fail("bring up", claim, status, error) : 0;
}

int claim_release(const struct netdev *netdev, const struct claim *claim, struct epc_error *error)
{
    struct netdev_change change = {
        .name = strcmp(netdev->name, claim->name) ? claim->name : NULL,
        .mac = netdev->mac != claim->mac ? claim->mac : 0,
        .alias = claim->alias,
        .mtu = claim->mtu,
        .flags = claim->flags,
        .flags_mask = CLAIMED_FLAGS,
    };
    int status = 0;

    /* Many kernels and drivers rename or readdress only an interface that is down. */
    if (change.name || change.mac)
        status = netdev_change(netdev->ifindex, &(struct netdev_change){.flags_mask = IFF_UP});
    if (!status)
        status = netdev_change(netdev->ifindex, &change);
    if (status)
        return fail("restore", claim, status, error);
    if (claim->disable_ipv6 >= 0)
        netdev_write_setting(claim->name, "ipv6", "disable_ipv6", claim->disable_ipv6);
    if (claim->rp_filter >= 0)
        netdev_write_setting(claim->name, "ipv4", "rp_filter", claim->rp_filter);
    return 0;
}

int claim_lock(const struct netdev *netdev, const char *name, struct epc_error *error)
{
    /* An abstract socket's name belongs to the network namespace, and dies with its process. */
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    int length =
        snprintf(address.sun_path + 1, sizeof address.sun_path - 1, "epc-%d", netdev->ifindex);
    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return error_from_errno(error, "cannot lock %s", name);
    if (bind(fd, (struct sockaddr *)&address,
             offsetof(struct sockaddr_un, sun_path) + 1 + length)) {
        close(fd);
        return epc_fail(error, -EBUSY, "%s is in use by a running agent; stop that one first",
                        name);
    }
    return fd;
}

#include "agent/netdev/upper.h"

#include <stdio.h>
#include <string.h>

#include "agent/netdev/addressing.h"

#define WIRE_PREFIX "epcw"
#define LOCAL_PREFIX "epcl"
#define MAC_MASK UINT64_C(0xffffffffffff)
#define MAC_GROUP_BIT (UINT64_C(1) << 40)
#define MAC_LOCAL_BIT (UINT64_C(1) << 41)

/* What people set on an interface and would miss on its stand-in. */
static const char *const copied_settings[][2] = {
    {"ipv4", "forwarding"}, {"ipv4", "arp_ignore"}, {"ipv4", "arp_announce"}, {"ipv4", "proxy_arp"},
    {"ipv6", "forwarding"}, {"ipv6", "accept_ra"},  {"ipv6", "accept_dad"},
};

static int find_veth(const struct netdev *wire, struct netdev *upper, struct netdev *local)
{
    char name[IFNAMSIZ];

    snprintf(name, sizeof name, LOCAL_PREFIX "%d", wire->ifindex);

    int status = netdev_find(name, local);
    return status ? status : netdev_read(local->peer, upper);
}

int upper_find_wire(const char *name, struct netdev *wire)
{
    struct netdev peer;
    uint64_t ifindex;
    int status = netdev_find(name, wire);

    if (!status && !strcmp(wire->kind, "veth") && !netdev_read(wire->peer, &peer) &&
        peer.peer == wire->ifindex && !strncmp(peer.name, LOCAL_PREFIX, strlen(LOCAL_PREFIX)) &&
        parse_number(peer.name + strlen(LOCAL_PREFIX), INT32_MAX, &ifindex))
        return netdev_read(ifindex, wire);
    return status;
}

static int set_up(const struct netdev *netdev, bool up)
{
    return netdev_change(netdev->ifindex,
                         &(struct netdev_change){.flags = up ? IFF_UP : 0, .flags_mask = IFF_UP});
}

/* The wire gets another MAC address, or its kernel would also take the frames meant for the veth.
 */
static int step_aside(struct netdev *wire)
{
    char name[IFNAMSIZ];
    uint64_t mac;

    snprintf(name, sizeof name, WIRE_PREFIX "%d", wire->ifindex);
    random_bytes(&mac, sizeof mac);
    mac = (mac & MAC_MASK & ~MAC_GROUP_BIT) | MAC_LOCAL_BIT;

    int status = set_up(wire, false);
    if (!status)
        status = netdev_change(wire->ifindex, &(struct netdev_change){.name = name, .mac = mac});
    return status ? status : netdev_read(wire->ifindex, wire);
}

static int create_veth(const struct netdev *wire, const struct claim *claim, struct netdev *upper,
                       struct netdev *local)
{
    char name[IFNAMSIZ];

    snprintf(name, sizeof name, LOCAL_PREFIX "%d", wire->ifindex);

    int status = netdev_create_veth(claim->name, name, claim->mac, claim->mtu);
    if (!status)
        status = find_veth(wire, upper, local);
    if (status)
        return status;
    for (size_t i = 0; i < ARRAY_SIZE(copied_settings); i++) {
        const char *const *setting = copied_settings[i];
        int value = netdev_read_setting(wire->name, setting[0], setting[1]);

        if (value >= 0 && value != netdev_read_setting(upper->name, setting[0], setting[1]))
            netdev_write_setting(upper->name, setting[0], setting[1], value);
    }
    if (claim->disable_ipv6 >= 0)
        netdev_write_setting(upper->name, "ipv6", "disable_ipv6", claim->disable_ipv6);
    return 0;
}

/* Leaves 'wire' as it now stands, also on failure. */
static int stand_in(struct netdev *wire, const struct claim *claim, struct netdev *upper,
                    struct netdev *local, struct epc_error *error)
{
    struct claim local_claim;
    int status = step_aside(wire);

    if (!status)
        status = create_veth(wire, claim, upper, local);
    if (status)
        return epc_fail(error, status, "cannot put a veth in the place of %s: %s", claim->name,
                        status == -EPERM ? "that needs CAP_NET_ADMIN; run as root"
                                         : strerror(-status));
    claim_read(local, &local_claim);
    status = claim_take(wire, claim, error);
    if (!status)
        status = claim_take(local, &local_claim, error);
    if (!status && (status = set_up(upper, true)))
        return epc_fail(error, status, "cannot bring up %s: %s", claim->name, strerror(-status));
    return status;
}

static int save(const struct netdev *netdev, struct addressing *saved, struct epc_error *error)
{
    int status = addressing_save(netdev->ifindex, saved);

    if (status)
        return epc_fail(error, status, "cannot read the addresses of %s: %s", netdev->name,
                        strerror(-status));
    return 0;
}

int upper_create(const struct netdev *wire, const struct claim *claim, struct netdev *upper,
                 struct netdev *local, struct epc_error *error)
{
    struct netdev renamed = *wire;
    struct addressing saved;

    if (!find_veth(wire, upper, local))
        return claim_take(wire, claim, error);

    int status = save(wire, &saved, error);
    if (status)
        return status;
    addressing_remove(&saved, wire->ifindex);
    status = stand_in(&renamed, claim, upper, local, error);
    if (status)
        upper_remove(&renamed, claim, NULL);
    addressing_restore(&saved, status ? wire->ifindex : upper->ifindex);
    addressing_destroy(&saved);
    return status;
}

int upper_remove(const struct netdev *wire, const struct claim *claim, struct epc_error *error)
{
    struct addressing saved = {0};
    struct netdev upper;
    struct netdev local;

    if (!find_veth(wire, &upper, &local)) {
        int status = save(&upper, &saved, error);

        if (status)
            return status;
        status = netdev_delete(upper.ifindex);
        if (status) {
            addressing_destroy(&saved);
            return epc_fail(error, status, "cannot delete %s: %s", upper.name, strerror(-status));
        }
    }

    int status = claim_release(wire, claim, error);
    if (!status)
        addressing_restore(&saved, wire->ifindex);
    addressing_destroy(&saved);
    return status;
}

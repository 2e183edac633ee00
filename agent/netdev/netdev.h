/* Reading and changing one of the kernel's network interfaces. */
#ifndef AGENT_NETDEV_NETDEV_H
#define AGENT_NETDEV_NETDEV_H

#include <net/if.h>

#include "lib/endpoint.h"

#define NETDEV_ALIAS_SIZE 256

struct netdev {
    int ifindex;
    char name[IFNAMSIZ];
    char kind[IFNAMSIZ]; /* Such as "veth"; empty for hardware. */
    char qdisc[IFNAMSIZ];
    char alias[NETDEV_ALIAS_SIZE];
    bool is_ethernet;
    unsigned flags;
    uint64_t mac;
    uint32_t mtu;
    uint32_t max_mtu;
    uint32_t gso_max_size;
    uint32_t carrier_changes;
    int peer;               /* A veth's other end. */
    bool peer_is_elsewhere; /* In another network namespace. */
};

/* What is zero or NULL stays as it is. */
struct netdev_change {
    const char *name;
    const char *alias;
    uint64_t mac;
    uint32_t mtu;
    unsigned flags;
    unsigned flags_mask;
};

int netdev_read(int ifindex, struct netdev *netdev);
int netdev_find(const char *name, struct netdev *netdev);
int netdev_change(int ifindex, const struct netdev_change *change);
int netdev_delete(int ifindex);

/* Both ends start down. 'mac' is for the first. */
int netdev_create_veth(const char *name, const char *peer_name, uint64_t mac, uint32_t mtu);

/* /proc/sys/net/FAMILY/conf/NAME/SETTING. Reading gives a negative errno if it fails. */
int netdev_read_setting(const char *name, const char *family, const char *setting);
int netdev_write_setting(const char *name, const char *family, const char *setting, int value);

/* 'command' is one of the structures in <linux/ethtool.h>. */
int netdev_ethtool(const struct netdev *netdev, void *command);

/* The interface by which the kernel would send to 'endpoint', or a negative errno. */
int netdev_towards(const struct endpoint *endpoint);

#endif

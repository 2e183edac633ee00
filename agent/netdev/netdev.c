#include "agent/netdev/netdev.h"

#include <linux/sockios.h>
#include <linux/veth.h>
#include <net/ethernet.h>
#include <net/if_arp.h>
#include <netinet/in.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "agent/netdev/netlink.h"
#include "lib/wire.h"

static void copy_text(const struct nlattr *attribute, char *text, size_t size)
{
    snprintf(text, size, "%s", attribute ? mnl_attr_get_str(attribute) : "");
}

static uint32_t get_number(const struct nlattr *attribute)
{
    return attribute ? mnl_attr_get_u32(attribute) : 0;
}

static int parse_link(const struct nlmsghdr *message, void *context)
{
    const struct ifinfomsg *link = mnl_nlmsg_get_payload(message);
    const struct nlattr *attributes[IFLA_MAX + 1];
    const struct nlattr *info[IFLA_INFO_MAX + 1];
    struct netdev *netdev = context;

    netlink_parse(message, sizeof *link, attributes, IFLA_MAX);
    netlink_parse_nested(attributes[IFLA_LINKINFO], info, IFLA_INFO_MAX);
    *netdev = (struct netdev){
        .ifindex = link->ifi_index,
        .is_ethernet = link->ifi_type == ARPHRD_ETHER,
        .flags = link->ifi_flags,
        .mtu = get_number(attributes[IFLA_MTU]),
        .max_mtu = get_number(attributes[IFLA_MAX_MTU]),
        .gso_max_size = get_number(attributes[IFLA_GSO_MAX_SIZE]),
        .carrier_changes = get_number(attributes[IFLA_CARRIER_CHANGES]),
        .peer = get_number(attributes[IFLA_LINK]),
        .peer_is_elsewhere = attributes[IFLA_LINK_NETNSID],
    };
    copy_text(attributes[IFLA_IFNAME], netdev->name, sizeof netdev->name);
    copy_text(attributes[IFLA_QDISC], netdev->qdisc, sizeof netdev->qdisc);
    copy_text(attributes[IFLA_IFALIAS], netdev->alias, sizeof netdev->alias);
    copy_text(info[IFLA_INFO_KIND], netdev->kind, sizeof netdev->kind);
    if (attributes[IFLA_ADDRESS]) {
        struct wire_reader address = {.data = mnl_attr_get_payload(attributes[IFLA_ADDRESS]),
                                      .size = mnl_attr_get_payload_len(attributes[IFLA_ADDRESS])};

        netdev->mac = wire_get(&address, ETH_ALEN);
    }
    return MNL_CB_OK;
}

static struct ifinfomsg *start(struct netlink_request *request, uint16_t type, uint16_t flags,
                               int ifindex)
{
    struct ifinfomsg *link = netlink_start(request, type, flags, sizeof *link);

    link->ifi_index = ifindex;
    return link;
}

int netdev_read(int ifindex, struct netdev *netdev)
{
    struct netlink_request request;

    start(&request, RTM_GETLINK, 0, ifindex);
    return netlink_call(request.message, parse_link, netdev);
}

int netdev_find(const char *name, struct netdev *netdev)
{
    struct netlink_request request;

    if (strlen(name) >= IFNAMSIZ)
        return -ENODEV;
    start(&request, RTM_GETLINK, 0, 0);
    mnl_attr_put_strz(request.message, IFLA_IFNAME, name);
    return netlink_call(request.message, parse_link, netdev);
}

static void put_change(struct nlmsghdr *message, const struct netdev_change *change)
{
    uint8_t mac[ETH_ALEN];

    if (change->name)
        mnl_attr_put_strz(message, IFLA_IFNAME, change->name);
    if (change->alias)
        mnl_attr_put_str(message, IFLA_IFALIAS, change->alias);
    if (change->mtu)
        mnl_attr_put_u32(message, IFLA_MTU, change->mtu);
    if (change->mac) {
        wire_put(&(struct wire_writer){.data = mac, .size = sizeof mac}, change->mac, sizeof mac);
        mnl_attr_put(message, IFLA_ADDRESS, sizeof mac, mac);
    }
}

int netdev_change(int ifindex, const struct netdev_change *change)
{
    struct netlink_request request;
    struct ifinfomsg *link = start(&request, RTM_SETLINK, 0, ifindex);

    link->ifi_flags = change->flags & change->flags_mask;
    link->ifi_change = change->flags_mask;
    put_change(request.message, change);
    return netlink_call(request.message, NULL, NULL);
}

int netdev_delete(int ifindex)
{
    struct netlink_request request;

    start(&request, RTM_DELLINK, 0, ifindex);
    return netlink_call(request.message, NULL, NULL);
}

int netdev_create_veth(const char *name, const char *peer_name, uint64_t mac, uint32_t mtu)
{
    struct netlink_request request;

    start(&request, RTM_NEWLINK, NLM_F_CREATE | NLM_F_EXCL, 0);
    struct nlmsghdr *message = request.message;
    put_change(message, &(struct netdev_change){.name = name, .mac = mac, .mtu = mtu});

    struct nlattr *info = mnl_attr_nest_start(message, IFLA_LINKINFO);
    mnl_attr_put_strz(message, IFLA_INFO_KIND, "veth");
    struct nlattr *data = mnl_attr_nest_start(message, IFLA_INFO_DATA);
    struct nlattr *peer = mnl_attr_nest_start(message, VETH_INFO_PEER);
    mnl_nlmsg_put_extra_header(message, sizeof(struct ifinfomsg));
    put_change(message, &(struct netdev_change){.name = peer_name, .mtu = mtu});
    mnl_attr_nest_end(message, peer);
    mnl_attr_nest_end(message, data);
    mnl_attr_nest_end(message, info);
    return netlink_call(message, NULL, NULL);
}

static FILE *open_setting(const char *name, const char *family, const char *setting,
                          const char *mode)
{
    char path[128];

    snprintf(path, sizeof path, "/proc/sys/net/%s/conf/%s/%s", family, name, setting);
    return fopen(path, mode);
}

int netdev_read_setting(const char *name, const char *family, const char *setting)
{
    FILE *file = open_setting(name, family, setting, "re");
    char line[16];

    if (!file)
        return -errno;

    int value = fgets(line, sizeof line, file) ? (int)strtol(line, NULL, 10) : -EIO;
    fclose(file);
    return value;
}

int netdev_write_setting(const char *name, const char *family, const char *setting, int value)
{
    FILE *file = open_setting(name, family, setting, "we");

    if (!file)
        return -errno;
    fprintf(file, "%d\n", value);
    return fclose(file) ? -errno : 0;
}

static int parse_route(const struct nlmsghdr *message, void *ifindex)
{
    const struct nlattr *attributes[RTA_MAX + 1];

    netlink_parse(message, sizeof(struct rtmsg), attributes, RTA_MAX);
    *(int *)ifindex = get_number(attributes[RTA_OIF]);
    return MNL_CB_OK;
}

int netdev_ethtool(const struct netdev *netdev, void *command)
{
    struct ifreq request = {.ifr_data = command};
    int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return -errno;
    memcpy(request.ifr_name, netdev->name, IFNAMSIZ);

    int status = ioctl(fd, SIOCETHTOOL, &request) < 0 ? -errno : 0;
    close(fd);
    return status;
}

int netdev_towards(const struct endpoint *endpoint)
{
    const struct sockaddr_in *ipv4 = (const void *)&endpoint->address;
    const struct sockaddr_in6 *ipv6 = (const void *)&endpoint->address;
    struct netlink_request request;
    struct rtmsg *route = netlink_start(&request, RTM_GETROUTE, 0, sizeof *route);
    int ifindex = 0;

    route->rtm_family = endpoint->address.ss_family;
    if (route->rtm_family == AF_INET)
        mnl_attr_put(request.message, RTA_DST, sizeof ipv4->sin_addr, &ipv4->sin_addr);
    else if (route->rtm_family != AF_INET6)
        return -EAFNOSUPPORT;
    else if (ipv6->sin6_scope_id)
        return ipv6->sin6_scope_id;
    else
        mnl_attr_put(request.message, RTA_DST, sizeof ipv6->sin6_addr, &ipv6->sin6_addr);

    int status = netlink_call(request.message, parse_route, &ifindex);
    return status ? status : ifindex;
}

#include "agent/datapath/ebpf/tc.h"

#include <arpa/inet.h>
#include <libmnl/libmnl.h>
#include <linux/if_ether.h>
#include <linux/pkt_cls.h>
#include <linux/pkt_sched.h>
#include <linux/rtnetlink.h>
#include <net/if.h>
#include <string.h>

#define FILTER_PRIORITY 0xe9c /* Filters with lower numbers see a frame first. */
#define FILTER_HANDLE 1
#define INGRESS TC_H_MAKE(TC_H_CLSACT, TC_H_MIN_INGRESS)
#define EGRESS TC_H_MAKE(TC_H_CLSACT, TC_H_MIN_EGRESS)
#define CLSACT_HANDLE TC_H_MAKE(TC_H_CLSACT, 0)

union message {
    struct nlmsghdr header;
    char bytes[8192];
};

struct mnl_socket *tc_open(void)
{
    return mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC);
}

/* Returns the request's own header, which is 'size' bytes long. */
static void *begin(union message *request, uint16_t type, uint16_t flags, size_t size)
{
    struct nlmsghdr *header = mnl_nlmsg_put_header(request);

    header->nlmsg_type = type;
    header->nlmsg_flags = NLM_F_REQUEST | NLM_F_ACK | flags;
    return mnl_nlmsg_put_extra_header(header, size);
}

static struct tcmsg *begin_tc(union message *request, uint16_t type, uint16_t flags, int ifindex,
                              uint32_t parent, const char *kind)
{
    struct tcmsg *tc = begin(request, type, flags, sizeof *tc);

    tc->tcm_ifindex = ifindex;
    tc->tcm_parent = parent;
    if (kind)
        mnl_attr_put_strz(&request->header, TCA_KIND, kind);
    return tc;
}

/* Sends the request and reads all of the answer, over it. */
static int transact(struct mnl_socket *netlink, union message *message, mnl_cb_t on_reply,
                    void *context)
{
    ssize_t result = mnl_socket_sendto(netlink, message, message->header.nlmsg_len);

    while (result > 0) {
        result = mnl_socket_recvfrom(netlink, message, sizeof *message);
        if (result > 0)
            result = mnl_cb_run(message, result, 0, 0, on_reply, context);
    }
    return result < 0 ? -errno : 0;
}

int tc_add_hook(struct mnl_socket *netlink, int ifindex)
{
    union message request;

    begin_tc(&request, RTM_NEWQDISC, NLM_F_CREATE | NLM_F_EXCL, ifindex, TC_H_CLSACT, "clsact")
        ->tcm_handle = CLSACT_HANDLE;

    int result = transact(netlink, &request, NULL, NULL);
    return result == -EEXIST ? 0 : result;
}

static struct tcmsg *begin_filter(union message *request, uint16_t type, uint16_t flags,
                                  int ifindex)
{
    struct tcmsg *tc = begin_tc(request, type, flags, ifindex, INGRESS, "bpf");

    tc->tcm_handle = FILTER_HANDLE;
    tc->tcm_info = TC_H_MAKE(FILTER_PRIORITY << 16, htons(ETH_P_ALL));
    return tc;
}

int tc_attach(struct mnl_socket *netlink, int ifindex, int program, uint16_t class_id, bool replace)
{
    union message request;
    struct nlattr *options;
    int result;

    begin_filter(&request, RTM_NEWTFILTER, NLM_F_CREATE | (replace ? NLM_F_REPLACE : NLM_F_EXCL),
                 ifindex);
    options = mnl_attr_nest_start(&request.header, TCA_OPTIONS);
    mnl_attr_put_u32(&request.header, TCA_BPF_FD, program);
    mnl_attr_put_strz(&request.header, TCA_BPF_NAME, "epc");
    mnl_attr_put_u32(&request.header, TCA_BPF_FLAGS, TCA_BPF_FLAG_ACT_DIRECT);
    mnl_attr_put_u32(&request.header, TCA_BPF_FLAGS_GEN, TCA_CLS_FLAGS_SKIP_HW);
    mnl_attr_put_u32(&request.header, TCA_BPF_CLASSID, class_id);
    mnl_attr_nest_end(&request.header, options);
    result = transact(netlink, &request, NULL, NULL);
    return result == -EEXIST && !replace ? 0 : result;
}

static int note_filter(const struct nlmsghdr *reply UNUSED, void *found)
{
    *(bool *)found = true;
    return MNL_CB_OK;
}

static bool may_have_filters(struct mnl_socket *netlink, int ifindex, uint32_t parent)
{
    union message request;
    bool found = false;

    begin_tc(&request, RTM_GETTFILTER, NLM_F_DUMP, ifindex, parent, NULL);
    return transact(netlink, &request, note_filter, &found) || found;
}

int tc_detach(struct mnl_socket *netlink, int ifindex)
{
    union message request;
    int result;

    begin_filter(&request, RTM_DELTFILTER, 0, ifindex);
    result = transact(netlink, &request, NULL, NULL);
    if (result || may_have_filters(netlink, ifindex, INGRESS) ||
        may_have_filters(netlink, ifindex, EGRESS))
        return result;
    begin_tc(&request, RTM_DELQDISC, 0, ifindex, TC_H_CLSACT, "clsact")->tcm_handle = CLSACT_HANDLE;
    return transact(netlink, &request, NULL, NULL);
}

/* The least MTU is too small for IPv6, which then leaves the interface alone. Neither a redirect
 * nor a write to a tap looks at the MTU. */
int tc_raise_silently(struct mnl_socket *netlink, int ifindex)
{
    union message request;
    struct ifinfomsg *link;
    int result;

    begin_tc(&request, RTM_NEWQDISC, NLM_F_CREATE | NLM_F_REPLACE, ifindex, TC_H_ROOT, "noqueue");
    result = transact(netlink, &request, NULL, NULL);
    if (result)
        return result;

    link = begin(&request, RTM_SETLINK, 0, sizeof *link);
    link->ifi_index = ifindex;
    link->ifi_change = IFF_UP | IFF_NOARP | IFF_MULTICAST;
    link->ifi_flags = IFF_UP | IFF_NOARP;
    mnl_attr_put_u32(&request.header, IFLA_MTU, ETH_MIN_MTU);
    return transact(netlink, &request, NULL, NULL);
}

static int read_stats(const struct nlattr *attribute, void *stats)
{
    if (mnl_attr_get_type(attribute) == IFLA_STATS_LINK_64)
        memcpy(stats, mnl_attr_get_payload(attribute),
               MIN(mnl_attr_get_payload_len(attribute), sizeof(struct rtnl_link_stats64)));
    return MNL_CB_OK;
}

static int on_stats(const struct nlmsghdr *reply, void *stats)
{
    return mnl_attr_parse(reply, sizeof(struct if_stats_msg), read_stats, stats);
}

int tc_read_tx_drops(struct mnl_socket *netlink, int ifindex, uint64_t *drops)
{
    union message request;
    struct if_stats_msg *query = begin(&request, RTM_GETSTATS, 0, sizeof *query);
    struct rtnl_link_stats64 stats = {0};
    int result;

    query->ifindex = ifindex;
    query->filter_mask = IFLA_STATS_FILTER_BIT(IFLA_STATS_LINK_64);
    result = transact(netlink, &request, on_stats, &stats);
    if (!result)
        *drops = stats.tx_dropped;
    return result;
}

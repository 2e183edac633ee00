#include "agent/datapath/ebpf/tc.h"

#include <arpa/inet.h>
#include <linux/if_ether.h>
#include <linux/pkt_cls.h>
#include <linux/pkt_sched.h>
#include <net/if.h>
#include <string.h>

#include "agent/netdev/netlink.h"

#define FILTER_PRIORITY 0xe9c /* Filters with lower numbers see a frame first. */
#define FILTER_HANDLE 1
#define INGRESS TC_H_MAKE(TC_H_CLSACT, TC_H_MIN_INGRESS)
#define EGRESS TC_H_MAKE(TC_H_CLSACT, TC_H_MIN_EGRESS)
#define CLSACT_HANDLE TC_H_MAKE(TC_H_CLSACT, 0)

static struct tcmsg *begin_tc(struct netlink_request *request, uint16_t type, uint16_t flags,
                              int ifindex, uint32_t parent, const char *kind)
{
    struct tcmsg *tc = netlink_start(request, type, flags, sizeof *tc);

    tc->tcm_ifindex = ifindex;
    tc->tcm_parent = parent;
    if (kind)
        mnl_attr_put_strz(request->message, TCA_KIND, kind);
    return tc;
}

int tc_add_hook(int ifindex)
{
    struct netlink_request request;

    begin_tc(&request, RTM_NEWQDISC, NLM_F_CREATE | NLM_F_EXCL, ifindex, TC_H_CLSACT, "clsact")
        ->tcm_handle = CLSACT_HANDLE;

    int result = netlink_call(request.message, NULL, NULL);
    return result == -EEXIST ? 0 : result;
}

static struct tcmsg *begin_filter(struct netlink_request *request, uint16_t type, uint16_t flags,
                                  int ifindex, enum tc_rank rank)
{
    struct tcmsg *tc = begin_tc(request, type, flags, ifindex, INGRESS, "bpf");

    tc->tcm_handle = FILTER_HANDLE;
    tc->tcm_info = TC_H_MAKE((FILTER_PRIORITY + rank) << 16, htons(ETH_P_ALL));
    return tc;
}

int tc_attach(int ifindex, enum tc_rank rank, int program, uint16_t class_id, bool replace)
{
    struct netlink_request request;
    struct nlattr *options;
    int result;

    begin_filter(&request, RTM_NEWTFILTER, NLM_F_CREATE | (replace ? NLM_F_REPLACE : NLM_F_EXCL),
                 ifindex, rank);
    options = mnl_attr_nest_start(request.message, TCA_OPTIONS);
    mnl_attr_put_u32(request.message, TCA_BPF_FD, program);
    mnl_attr_put_strz(request.message, TCA_BPF_NAME, "epc");
    mnl_attr_put_u32(request.message, TCA_BPF_FLAGS, TCA_BPF_FLAG_ACT_DIRECT);
    mnl_attr_put_u32(request.message, TCA_BPF_FLAGS_GEN, TCA_CLS_FLAGS_SKIP_HW);
    mnl_attr_put_u32(request.message, TCA_BPF_CLASSID, class_id);
    mnl_attr_nest_end(request.message, options);
    result = netlink_call(request.message, NULL, NULL);
    return result == -EEXIST && !replace ? 0 : result;
}

static int note_program(const struct nlmsghdr *reply, void *id)
{
    const struct nlattr *attributes[TCA_OPTIONS + 1];
    const struct nlattr *option;

    netlink_parse(reply, sizeof(struct tcmsg), attributes, TCA_OPTIONS);
    if (!attributes[TCA_OPTIONS])
        return MNL_CB_OK;
    mnl_attr_for_each_nested(option, attributes[TCA_OPTIONS])
    {
        if (mnl_attr_get_type(option) == TCA_BPF_ID)
            *(uint32_t *)id = mnl_attr_get_u32(option);
    }
    return MNL_CB_OK;
}

uint32_t tc_find_program(int ifindex)
{
    struct netlink_request request;
    uint32_t id = 0;

    begin_filter(&request, RTM_GETTFILTER, 0, ifindex, TC_FIRST);
    netlink_call(request.message, note_program, &id);
    return id;
}

static int note_filter(const struct nlmsghdr *reply UNUSED, void *found)
{
    *(bool *)found = true;
    return MNL_CB_OK;
}

static bool may_have_filters(int ifindex, uint32_t parent)
{
    struct netlink_request request;
    bool found = false;

    begin_tc(&request, RTM_GETTFILTER, NLM_F_DUMP, ifindex, parent, NULL);
    return netlink_call(request.message, note_filter, &found) || found;
}

int tc_detach(int ifindex)
{
    struct netlink_request request;
    int result;

    begin_filter(&request, RTM_DELTFILTER, 0, ifindex, TC_FIRST);
    result = netlink_call(request.message, NULL, NULL);
    if (result || may_have_filters(ifindex, INGRESS) || may_have_filters(ifindex, EGRESS))
        return result;
    begin_tc(&request, RTM_DELQDISC, 0, ifindex, TC_H_CLSACT, "clsact")->tcm_handle = CLSACT_HANDLE;
    return netlink_call(request.message, NULL, NULL);
}

/* The least MTU is too small for IPv6, which then leaves the interface alone. Neither a redirect
 * nor a write to a tap looks at the MTU. */
int tc_raise_silently(int ifindex)
{
    struct netlink_request request;
    struct ifinfomsg *link;
    int result;

    begin_tc(&request, RTM_NEWQDISC, NLM_F_CREATE | NLM_F_REPLACE, ifindex, TC_H_ROOT, "noqueue");
    result = netlink_call(request.message, NULL, NULL);
    if (result)
        return result;

    link = netlink_start(&request, RTM_SETLINK, 0, sizeof *link);
    link->ifi_index = ifindex;
    link->ifi_change = IFF_UP | IFF_NOARP | IFF_MULTICAST;
    link->ifi_flags = IFF_UP | IFF_NOARP;
    mnl_attr_put_u32(request.message, IFLA_MTU, ETH_MIN_MTU);
    return netlink_call(request.message, NULL, NULL);
}

static int on_stats(const struct nlmsghdr *reply, void *stats)
{
    const struct nlattr *attributes[IFLA_STATS_LINK_64 + 1];
    const struct nlattr *link;

    netlink_parse(reply, sizeof(struct if_stats_msg), attributes, IFLA_STATS_LINK_64);
    link = attributes[IFLA_STATS_LINK_64];
    if (link)
        memcpy(stats, mnl_attr_get_payload(link),
               MIN(mnl_attr_get_payload_len(link), sizeof(struct rtnl_link_stats64)));
    return MNL_CB_OK;
}

int tc_read_tx_drops(int ifindex, uint64_t *drops)
{
    struct netlink_request request;
    struct if_stats_msg *query = netlink_start(&request, RTM_GETSTATS, 0, sizeof *query);
    struct rtnl_link_stats64 stats = {0};
    int result;

    query->ifindex = ifindex;
    query->filter_mask = IFLA_STATS_FILTER_BIT(IFLA_STATS_LINK_64);
    result = netlink_call(request.message, on_stats, &stats);
    if (!result)
        *drops = stats.tx_dropped;
    return result;
}

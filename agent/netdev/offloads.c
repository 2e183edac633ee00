#include "agent/netdev/offloads.h"

#include <linux/ethtool.h>
#include <stdlib.h>
#include <string.h>

#include "agent/netdev/netlink.h"

#define MAX_FEATURES 256
#define N_BLOCKS (MAX_FEATURES / 32)
#define FULL_GSO_SIZE 65536

static const char *const plain_features[] = {
    "tx-checksum-ip-generic",  "tx-tcp-segmentation",          "tx-tcp6-segmentation",
    "tx-tcp-ecn-segmentation", "tx-tcp-mangleid-segmentation",
};

/* Queueing disciplines that never segment; tbf and cake are the usual ones that do. */
static const char *const passing_qdiscs[] = {
    "noqueue",    "clsact", "ingress",  "htb", "hfsc", "prio",  "pfifo", "bfifo",
    "pfifo_fast", "fq",     "fq_codel", "sfq", "red",  "netem", "mq",
};

static bool is_among(const char *name, const char *const *names, size_t n_names)
{
    for (size_t i = 0; i < n_names; i++) {
        if (!strcmp(name, names[i]))
            return true;
    }
    return false;
}

/* Features have fixed names, but the kernel numbers them as it likes. The caller frees them. */
static int read_feature_names(const struct netdev *netdev, struct ethtool_gstrings **names)
{
    struct ethtool_sset_info *count = xcalloc(1, sizeof *count + sizeof count->data[0]);

    count->cmd = ETHTOOL_GSSET_INFO;
    count->sset_mask = 1 << ETH_SS_FEATURES;

    int status = netdev_ethtool(netdev, count);
    uint32_t n_features = count->data[0];
    free(count);
    *names = xcalloc(1, sizeof **names + (size_t)n_features * ETH_GSTRING_LEN);
    (*names)->cmd = ETHTOOL_GSTRINGS;
    (*names)->string_set = ETH_SS_FEATURES;
    (*names)->len = n_features;
    if (!status && n_features > MAX_FEATURES)
        status = -E2BIG;
    return status ? status : netdev_ethtool(netdev, *names);
}

static const char *feature_name(const struct ethtool_gstrings *names, uint32_t feature)
{
    return (const char *)names->data + (size_t)feature * ETH_GSTRING_LEN;
}

/* The lowest level that has this feature on; OFFLOAD_NONE if it is no concern of ours. */
static enum offload_level level_of(const char *name)
{
    if (is_among(name, plain_features, ARRAY_SIZE(plain_features)))
        return OFFLOAD_PLAIN;
    if (!strcmp(name, "tx-checksum-sctp") || !strcmp(name, "tx-gso-list") ||
        (strstr(name, "-segmentation") && strcmp(name, "tx-generic-segmentation") != 0))
        return OFFLOAD_ALL;
    return OFFLOAD_NONE;
}

static bool has_every_offload(const struct netdev *netdev)
{
    struct ethtool_gfeatures *state =
        xcalloc(1, sizeof *state + N_BLOCKS * sizeof state->features[0]);
    struct ethtool_gstrings *names;

    state->cmd = ETHTOOL_GFEATURES;
    state->size = N_BLOCKS;

    bool has_all = !read_feature_names(netdev, &names) && !netdev_ethtool(netdev, state);
    for (uint32_t i = 0; has_all && i < names->len; i++) {
        const struct ethtool_get_features_block *block = &state->features[i / 32];
        bool is_off = (block->available & ~block->active) >> i % 32 & 1;

        has_all = !is_off || level_of(feature_name(names, i)) == OFFLOAD_NONE;
    }
    free(names);
    free(state);
    return has_all;
}

struct qdisc_check {
    int ifindex;
    bool segments;
};

static int check_qdisc(const struct nlmsghdr *message, void *context)
{
    const struct tcmsg *qdisc = mnl_nlmsg_get_payload(message);
    const struct nlattr *attributes[TCA_MAX + 1];
    struct qdisc_check *check = context;

    netlink_parse(message, sizeof *qdisc, attributes, TCA_MAX);
    if (qdisc->tcm_ifindex == check->ifindex && attributes[TCA_KIND] &&
        !is_among(mnl_attr_get_str(attributes[TCA_KIND]), passing_qdiscs,
                  ARRAY_SIZE(passing_qdiscs)))
        check->segments = true;
    return MNL_CB_OK;
}

static bool has_segmenting_qdisc(const struct netdev *netdev)
{
    struct qdisc_check check = {.ifindex = netdev->ifindex};
    struct netlink_request request;

    /* Spares the usual case a dump of every interface's. */
    if (!strcmp(netdev->qdisc, "noqueue") || !strcmp(netdev->qdisc, "noop"))
        return false;

    struct tcmsg *wanted = netlink_start(&request, RTM_GETQDISC, NLM_F_DUMP, sizeof *wanted);
    wanted->tcm_ifindex = netdev->ifindex;
    return netlink_call(request.message, check_qdisc, &check) || check.segments;
}

bool offloads_pass_through(const struct netdev *netdev)
{
    return !strcmp(netdev->kind, "veth") && netdev->gso_max_size >= FULL_GSO_SIZE &&
           has_every_offload(netdev) && !has_segmenting_qdisc(netdev);
}

int offloads_set(const struct netdev *netdev, enum offload_level level)
{
    struct ethtool_sfeatures *change =
        xcalloc(1, sizeof *change + N_BLOCKS * sizeof change->features[0]);
    struct ethtool_gstrings *names;
    int status = read_feature_names(netdev, &names);

    for (uint32_t i = 0; !status && i < names->len; i++) {
        enum offload_level needed = level_of(feature_name(names, i));
        uint32_t bit = 1u << i % 32;

        change->features[i / 32].valid |= needed != OFFLOAD_NONE ? bit : 0;
        change->features[i / 32].requested |= needed <= level ? bit : 0;
    }
    change->cmd = ETHTOOL_SFEATURES;
    change->size = DIV_ROUND_UP(names->len, 32);
    if (!status)
        status = netdev_ethtool(netdev, change);
    free(names);
    free(change);
    return status;
}

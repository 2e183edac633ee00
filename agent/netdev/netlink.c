#include "agent/netdev/netlink.h"

#include <arpa/inet.h>
#include <event2/event.h>
#include <linux/filter.h>
#include <stdlib.h>
#include <string.h>

#define REPLY_SIZE 32768
#define MAX_NOTICES_PER_WAKE 256

/* Notices about links, queueing disciplines and addresses all have the interface at this byte. */
#define IFINDEX_OFFSET (sizeof(struct nlmsghdr) + offsetof(struct ifinfomsg, ifi_index))
_Static_assert(offsetof(struct ifinfomsg, ifi_index) == offsetof(struct tcmsg, tcm_ifindex), "");
_Static_assert(offsetof(struct ifinfomsg, ifi_index) == offsetof(struct ifaddrmsg, ifa_index), "");

void *netlink_start(struct netlink_request *request, uint16_t type, uint16_t flags,
                    size_t header_size)
{
    request->message = mnl_nlmsg_put_header(request->buffer);
    request->message->nlmsg_type = type;
    request->message->nlmsg_flags = flags;
    return mnl_nlmsg_put_extra_header(request->message, header_size);
}

int netlink_call(struct nlmsghdr *message, mnl_cb_t visit, void *context)
{
    /* A socket for each call: nothing left over from a failed one can confuse the next. */
    struct mnl_socket *socket = mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC);
    _Alignas(struct nlmsghdr) char reply[REPLY_SIZE];
    int result = MNL_CB_OK;

    if (!socket)
        return -errno;
    message->nlmsg_flags |= NLM_F_REQUEST | NLM_F_ACK;
    if (mnl_socket_sendto(socket, message, message->nlmsg_len) < 0)
        result = MNL_CB_ERROR;
    while (result == MNL_CB_OK) {
        ssize_t size = mnl_socket_recvfrom(socket, reply, sizeof reply);

        result = size < 0 ? MNL_CB_ERROR : mnl_cb_run(reply, size, 0, 0, visit, context);
    }

    int status = result == MNL_CB_ERROR ? -errno : 0;
    mnl_socket_close(socket);
    return status;
}

struct attribute_table {
    const struct nlattr **attributes;
    unsigned max;
};

static int store_attribute(const struct nlattr *attribute, void *context)
{
    const struct attribute_table *table = context;

    if (mnl_attr_get_type(attribute) <= table->max)
        table->attributes[mnl_attr_get_type(attribute)] = attribute;
    return MNL_CB_OK;
}

void netlink_parse(const struct nlmsghdr *message, size_t header_size,
                   const struct nlattr **attributes, unsigned max)
{
    memset(attributes, 0, (max + 1) * sizeof *attributes);
    mnl_attr_parse(message, header_size, store_attribute,
                   &(struct attribute_table){attributes, max});
}

void netlink_parse_nested(const struct nlattr *nest, const struct nlattr **attributes, unsigned max)
{
    memset(attributes, 0, (max + 1) * sizeof *attributes);
    if (nest)
        mnl_attr_parse_nested(nest, store_attribute, &(struct attribute_table){attributes, max});
}

struct netlink_monitor {
    struct mnl_socket *socket;
    struct event *readable;
    netlink_change_fn *changed;
    void *context;
};

static void on_readable(evutil_socket_t fd, short what UNUSED, void *argument)
{
    struct netlink_monitor *monitor = argument;
    int ifindexes[MAX_NOTICES_PER_WAKE];
    size_t n_ifindexes = 0;

    /* One change makes several notices, so gather them and report each interface once. */
    for (int i = 0; i < MAX_NOTICES_PER_WAKE; i++) {
        struct {
            struct nlmsghdr header;
            struct ifinfomsg link;
        } start = {0};
        size_t seen = 0;

        if (recv(fd, &start, sizeof start, 0) < 0 && errno != ENOBUFS)
            break;
        while (seen < n_ifindexes && ifindexes[seen] != start.link.ifi_index)
            seen++;
        if (seen == n_ifindexes)
            ifindexes[n_ifindexes++] = start.link.ifi_index;
    }
    for (size_t i = 0; i < n_ifindexes; i++)
        monitor->changed(monitor->context, ifindexes[i]);
}

/* In a lab all switches share a namespace, and none should wake for the others' interfaces. */
static int attach_filter(int fd, const int *ifindexes, size_t n_ifindexes)
{
    struct sock_filter *code = xcalloc(2 * n_ifindexes + 2, sizeof *code);
    struct sock_fprog filter = {.filter = code};

    code[filter.len++] = (struct sock_filter)BPF_STMT(BPF_LD | BPF_W | BPF_ABS, IFINDEX_OFFSET);
    for (size_t i = 0; i < n_ifindexes; i++) {
        code[filter.len++] =
            (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, htonl(ifindexes[i]), 0, 1);
        code[filter.len++] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, UINT32_MAX);
    }
    code[filter.len++] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, 0);

    int result = setsockopt(fd, SOL_SOCKET, SO_ATTACH_FILTER, &filter, sizeof filter);
    free(code);
    return result;
}

int netlink_monitor_create(struct event_base *events, const int *ifindexes, size_t n_ifindexes,
                           netlink_change_fn *changed, void *context,
                           struct netlink_monitor **monitor, struct epc_error *error)
{
    const unsigned groups = RTMGRP_LINK | RTMGRP_TC | RTMGRP_IPV4_IFADDR | RTMGRP_IPV6_IFADDR;
    struct mnl_socket *socket = mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC | SOCK_NONBLOCK);

    if (!socket || attach_filter(mnl_socket_get_fd(socket), ifindexes, n_ifindexes) ||
        mnl_socket_bind(socket, groups, MNL_SOCKET_AUTOPID)) {
        int status = error_from_errno(error, "cannot watch the interfaces");

        if (socket)
            mnl_socket_close(socket);
        return status;
    }
    *monitor = xmalloc(sizeof **monitor);
    **monitor = (struct netlink_monitor){
        .socket = socket,
        .readable = or_abort(event_new(events, mnl_socket_get_fd(socket), EV_READ | EV_PERSIST,
                                       on_readable, *monitor)),
        .changed = changed,
        .context = context,
    };
    event_add((*monitor)->readable, NULL);
    return 0;
}

void netlink_monitor_destroy(struct netlink_monitor *monitor)
{
    if (!monitor)
        return;
    event_free(monitor->readable);
    mnl_socket_close(monitor->socket);
    free(monitor);
}

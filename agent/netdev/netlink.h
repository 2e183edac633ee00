/* Requests to the kernel over rtnetlink, and notice of changes to chosen interfaces. */
#ifndef AGENT_NETDEV_NETLINK_H
#define AGENT_NETDEV_NETLINK_H

#include <libmnl/libmnl.h>
#include <linux/rtnetlink.h>

#include "lib/util.h"

#define NETLINK_REQUEST_SIZE 4096

struct event_base;

struct netlink_request {
    _Alignas(struct nlmsghdr) char buffer[NETLINK_REQUEST_SIZE];
    struct nlmsghdr *message;
};

/* Starts a request and gives its zeroed family header, of 'header_size' bytes. */
void *netlink_start(struct netlink_request *request, uint16_t type, uint16_t flags,
                    size_t header_size);

/* Sends a request and waits for its end. 'visit', which may be NULL, sees each reply, and must not
 * make a request itself. */
int netlink_call(struct nlmsghdr *message, mnl_cb_t visit, void *context);

/* Fills 'attributes', by type up to 'max', from those behind a family header or in a nest. */
void netlink_parse(const struct nlmsghdr *message, size_t header_size,
                   const struct nlattr **attributes, unsigned max);
void netlink_parse_nested(const struct nlattr *nest, const struct nlattr **attributes,
                          unsigned max);

/* Something about an interface may have changed: its link, queueing discipline or addresses. An
 * 'ifindex' of 0 means any, because notices were lost. */
typedef void netlink_change_fn(void *context, int ifindex);

struct netlink_monitor;

int netlink_monitor_create(struct event_base *events, const int *ifindexes, size_t n_ifindexes,
                           netlink_change_fn *changed, void *context,
                           struct netlink_monitor **monitor, struct epc_error *error);
void netlink_monitor_destroy(struct netlink_monitor *monitor);

#endif

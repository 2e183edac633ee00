#include "agent/netdev/addressing.h"

#include <stdlib.h>
#include <string.h>

#include "agent/netdev/netlink.h"
#include "lib/log.h"

/* Where a message about an address, route or neighbour names its interface; NULL if it does not. */
static uint32_t *find_ifindex(const struct nlmsghdr *message)
{
    void *header = mnl_nlmsg_get_payload(message);
    const struct nlattr *attributes[RTA_MAX + 1];

    if (message->nlmsg_type == RTM_NEWADDR)
        return &((struct ifaddrmsg *)header)->ifa_index;
    if (message->nlmsg_type == RTM_NEWNEIGH)
        return (uint32_t *)&((struct ndmsg *)header)->ndm_ifindex;
    netlink_parse(message, sizeof(struct rtmsg), attributes, RTA_MAX);
    return attributes[RTA_OIF] ? mnl_attr_get_payload(attributes[RTA_OIF]) : NULL;
}

/* Leaves out what the kernel makes or learns again by itself. */
static bool is_worth_saving(const struct nlmsghdr *message)
{
    const struct ifaddrmsg *address = mnl_nlmsg_get_payload(message);
    const struct ndmsg *neighbour = mnl_nlmsg_get_payload(message);
    const struct rtmsg *route = mnl_nlmsg_get_payload(message);

    if (message->nlmsg_type == RTM_NEWADDR)
        return !(address->ifa_flags & IFA_F_DADFAILED);
    if (message->nlmsg_type == RTM_NEWNEIGH)
        return neighbour->ndm_state & NUD_PERMANENT;
    return route->rtm_protocol != RTPROT_KERNEL && !(route->rtm_flags & RTM_F_CLONED);
}

struct dump {
    uint32_t ifindex;
    struct addressing *saved;
};

static int save_message(const struct nlmsghdr *message, void *context)
{
    const struct dump *dump = context;
    const uint32_t *ifindex = find_ifindex(message);

    if (ifindex && *ifindex == dump->ifindex && is_worth_saving(message) &&
        message->nlmsg_len <= NETLINK_REQUEST_SIZE)
        *ARRAY_APPEND(dump->saved->messages, dump->saved->n_messages) =
            xmemdup(message, message->nlmsg_len);
    return MNL_CB_OK;
}

static int save_kind(int ifindex, uint16_t type, size_t header_size, struct addressing *saved)
{
    struct netlink_request request;

    netlink_start(&request, type, NLM_F_DUMP, header_size);
    return netlink_call(request.message, save_message, &(struct dump){ifindex, saved});
}

int addressing_save(int ifindex, struct addressing *saved)
{
    *saved = (struct addressing){0};

    int status = save_kind(ifindex, RTM_GETADDR, sizeof(struct ifaddrmsg), saved);
    if (!status)
        status = save_kind(ifindex, RTM_GETROUTE, sizeof(struct rtmsg), saved);
    if (!status)
        status = save_kind(ifindex, RTM_GETNEIGH, sizeof(struct ndmsg), saved);
    if (status)
        addressing_destroy(saved);
    return status;
}

void addressing_destroy(struct addressing *saved)
{
    for (size_t i = 0; i < saved->n_messages; i++)
        free(saved->messages[i]);
    free(saved->messages);
    *saved = (struct addressing){0};
}

int addressing_list(int ifindex, struct epc_address **addresses, size_t *n_addresses)
{
    struct addressing saved = {0};
    int status = save_kind(ifindex, RTM_GETADDR, sizeof(struct ifaddrmsg), &saved);

    *addresses = NULL;
    *n_addresses = 0;
    for (size_t i = 0; !status && i < saved.n_messages; i++) {
        const struct nlattr *attributes[IFA_MAX + 1];

        netlink_parse(saved.messages[i], sizeof(struct ifaddrmsg), attributes, IFA_MAX);

        const struct nlattr *own = attributes[attributes[IFA_LOCAL] ? IFA_LOCAL : IFA_ADDRESS];
        size_t size = own ? mnl_attr_get_payload_len(own) : 0;
        if (size == 4 || size == 16) {
            struct epc_address *address = ARRAY_APPEND(*addresses, *n_addresses);

            address->size = size;
            memcpy(address->bytes, mnl_attr_get_payload(own), size);
        }
    }
    addressing_destroy(&saved);
    return status;
}

static int replay(const struct nlmsghdr *saved, int ifindex, uint16_t type, uint16_t flags)
{
    struct netlink_request request;
    struct nlmsghdr *message = memcpy(request.buffer, saved, saved->nlmsg_len);

    *find_ifindex(message) = ifindex;
    if (type == RTM_NEWROUTE) /* The others describe its state, and cannot be asked for. */
        ((struct rtmsg *)mnl_nlmsg_get_payload(message))->rtm_flags &= RTNH_F_ONLINK;
    message->nlmsg_type = type;
    message->nlmsg_flags = flags;
    return netlink_call(message, NULL, NULL);
}

void addressing_remove(const struct addressing *saved, int ifindex)
{
    for (size_t i = 0; i < saved->n_messages; i++) {
        if (saved->messages[i]->nlmsg_type == RTM_NEWADDR)
            replay(saved->messages[i], ifindex, RTM_DELADDR, 0);
    }
}

void addressing_restore(const struct addressing *saved, int ifindex)
{
    /* Twice, because a route through a gateway may come before the route to that gateway. */
    for (int pass = 1; pass <= 2; pass++) {
        bool complete = true;

        for (size_t i = 0; i < saved->n_messages; i++) {
            uint16_t type = saved->messages[i]->nlmsg_type;
            int status = replay(saved->messages[i], ifindex, type, NLM_F_CREATE);

            if (!status || status == -EEXIST)
                continue;
            complete = false;
            if (pass == 2)
                log_warning("cannot move %s to the new interface: %s",
                            type == RTM_NEWADDR    ? "an address"
                            : type == RTM_NEWROUTE ? "a route"
                                                   : "a neighbour",
                            strerror(-status));
        }
        if (complete)
            break;
    }
}

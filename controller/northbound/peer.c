#include "controller/northbound/peer.h"

#include <libmnl/libmnl.h>
#include <linux/inet_diag.h>
#include <linux/sock_diag.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <string.h>

#include "lib/util.h"

#define MAX_REPLY 1024

union address {
    struct sockaddr any;
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
};

static void take_address(const union address *address, __be16 *port, __be32 words[4])
{
    if (address->any.sa_family == AF_INET) {
        *port = address->v4.sin_port;
        words[0] = address->v4.sin_addr.s_addr;
    } else {
        *port = address->v6.sin6_port;
        memcpy(words, &address->v6.sin6_addr, sizeof address->v6.sin6_addr);
    }
}

static int describe_other_end(int fd, struct inet_diag_req_v2 *query)
{
    union address own = {0};
    union address peer = {0};

    if (getsockname(fd, &own.any, &(socklen_t){sizeof own}) ||
        getpeername(fd, &peer.any, &(socklen_t){sizeof peer}))
        return -errno;
    *query = (struct inet_diag_req_v2){
        .sdiag_family = own.any.sa_family,
        .sdiag_protocol = IPPROTO_TCP,
        .id.idiag_cookie = {INET_DIAG_NOCOOKIE, INET_DIAG_NOCOOKIE},
    };
    take_address(&peer, &query->id.idiag_sport, query->id.idiag_src);
    take_address(&own, &query->id.idiag_dport, query->id.idiag_dst);
    return 0;
}

int peer_find_user(int fd, uid_t *user)
{
    struct {
        struct nlmsghdr header;
        struct inet_diag_req_v2 query;
    } request = {.header = {.nlmsg_len = sizeof request,
                            .nlmsg_type = SOCK_DIAG_BY_FAMILY,
                            .nlmsg_flags = NLM_F_REQUEST}};
    struct {
        struct nlmsghdr header;
        struct inet_diag_msg found;
        char attributes[MAX_REPLY];
    } reply;
    int status = describe_other_end(fd, &request.query);

    if (status)
        return status;

    /* The kernel has answered by the time that the request is sent. */
    struct mnl_socket *kernel = mnl_socket_open2(NETLINK_SOCK_DIAG, SOCK_CLOEXEC | SOCK_NONBLOCK);
    if (!kernel)
        return -errno;

    bool is_found = mnl_socket_sendto(kernel, &request, sizeof request) > 0 &&
                    mnl_socket_recvfrom(kernel, &reply, sizeof reply) >=
                        (ssize_t)NLMSG_LENGTH(sizeof reply.found) &&
                    reply.header.nlmsg_type == SOCK_DIAG_BY_FAMILY;
    mnl_socket_close(kernel);

    /* A closed socket has no inode and reads as root's; for one that is gone, the kernel offers
     * whoever listens on its port. */
    if (!is_found || !reply.found.idiag_inode || reply.found.idiag_state == TCP_LISTEN)
        return -ENOENT;
    *user = reply.found.idiag_uid;
    return 0;
}

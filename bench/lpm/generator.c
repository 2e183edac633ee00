/* Sends frames to routed addresses as fast as one core can. For each line "BYTES MILLISECONDS" that
 * it reads, it sends for that long, and then prints how many it has sent.
 *
 * usage: generator INTERFACE     in a host of a lab */
#include <linux/if_packet.h>
#include <net/if.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>

#include "bench/lpm/frames.h"
#include "bench/lpm/workload.h"

#define N_KEYS (1 << 21)
#define BURST 64
#define MAX_MILLISECONDS 10000

static size_t send_for(int fd, const struct keys *keys, size_t size, uint64_t milliseconds)
{
    static uint8_t frames[BURST][ETH_FRAME_LEN];
    struct mmsghdr messages[BURST];
    struct iovec pieces[BURST];
    size_t n_sent = 0;

    for (uint64_t end = time_now_ms() + milliseconds; time_now_ms() < end; n_sent += BURST) {
        for (size_t i = 0; i < BURST; i++) {
            frames_write(frames[i], size, keys->host[(n_sent + i) % N_KEYS]);
            pieces[i] = (struct iovec){frames[i], size};
            messages[i].msg_hdr = (struct msghdr){.msg_iov = &pieces[i], .msg_iovlen = 1};
        }
        sendmmsg(fd, messages, BURST, 0);
    }
    return n_sent;
}

int main(int argc, char **argv)
{
    struct route_list list = workload_routes(32, 1, 1);
    struct keys keys = workload_keys(&list, KEYS_ROUTED, N_KEYS);
    struct sockaddr_ll address = {.sll_family = AF_PACKET,
                                  .sll_ifindex = argc == 2 ? if_nametoindex(argv[1]) : 0};
    int fd = socket(AF_PACKET, SOCK_RAW, 0);
    char line[64];

    if (!address.sll_ifindex || bind(fd, (struct sockaddr *)&address, sizeof address) ||
        setsockopt(fd, SOL_PACKET, PACKET_QDISC_BYPASS, &(int){1}, sizeof(int))) {
        perror("usage: generator INTERFACE");
        return 1;
    }
    while (fgets(line, sizeof line, stdin)) {
        char *rest;
        size_t size = strtoul(line, &rest, 10) - ETH_FCS_LEN;
        uint64_t milliseconds = strtoul(rest, NULL, 10);

        printf("%zu\n", send_for(fd, &keys, MAX(MIN(size, ETH_FRAME_LEN), FRAMES_MIN_SIZE),
                                 MIN(milliseconds, MAX_MILLISECONDS)));
        fflush(stdout);
    }
    return 0;
}

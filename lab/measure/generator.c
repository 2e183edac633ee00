/* Sends frames as fast as one core can. For each line "BYTES MILLISECONDS" that
 * it reads, it sends for that long, and then prints how many it has sent.
 *
 * usage: generator INTERFACE FILE     in a host of a lab
 *
 * FILE has the destinations, as 32-bit numbers in this machine's order. They are used in a cycle.
 */
#include <linux/if_packet.h>
#include <net/if.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>

#include "lab/measure/frames.h"
#include "lib/util.h"

#define MAX_FILE (64 << 20)
#define BURST 64
#define MAX_MILLISECONDS 10000

struct keys {
    const uint32_t *list;
    size_t count;
    size_t next;
};

static size_t send_for(int fd, struct keys *keys, size_t size, uint64_t milliseconds)
{
    static uint8_t frames[BURST][ETH_FRAME_LEN];
    struct mmsghdr messages[BURST];
    struct iovec pieces[BURST];
    size_t n_sent = 0;

    for (uint64_t end = time_now_ms() + milliseconds; time_now_ms() < end; n_sent += BURST) {
        for (size_t i = 0; i < BURST; i++) {
            frames_write(frames[i], size, keys->list[keys->next++ % keys->count]);
            pieces[i] = (struct iovec){frames[i], size};
            messages[i].msg_hdr = (struct msghdr){.msg_iov = &pieces[i], .msg_iovlen = 1};
        }
        sendmmsg(fd, messages, BURST, 0);
    }
    return n_sent;
}

int main(int argc, char **argv)
{
    struct sockaddr_ll address = {.sll_family = AF_PACKET,
                                  .sll_ifindex = argc == 3 ? if_nametoindex(argv[1]) : 0};
    int fd = socket(AF_PACKET, SOCK_RAW, 0);
    char line[64];
    size_t file_size;
    char *file;

    if (!address.sll_ifindex || read_file(argv[2], MAX_FILE, &file, &file_size, NULL) ||
        file_size < sizeof(uint32_t) || bind(fd, (struct sockaddr *)&address, sizeof address) ||
        setsockopt(fd, SOL_PACKET, PACKET_QDISC_BYPASS, &(int){1}, sizeof(int))) {
        perror("usage: generator INTERFACE FILE");
        return 1;
    }

    struct keys keys = {(const uint32_t *)file, file_size / sizeof(uint32_t), 0};
    while (fgets(line, sizeof line, stdin)) {
        char *rest;
        size_t size = strtoul(line, &rest, 10) - ETH_FCS_LEN;
        uint64_t milliseconds = strtoul(rest, NULL, 10);

        printf("%zu\n", send_for(fd, &keys, MAX(MIN(size, ETH_FRAME_LEN), FRAMES_MIN_SIZE),
                                 MIN(milliseconds, MAX_MILLISECONDS)));
        fflush(stdout);
    }
    free(file);
    return 0;
}

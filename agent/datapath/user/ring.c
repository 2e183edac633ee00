#include "agent/datapath/user/ring.h"

#include <arpa/inet.h>
#include <linux/filter.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#include "lib/wire.h"
#include "pipeline/try.h"

#define RING_SLOT_SIZE 256             /* Holds a frame of 180 bytes. */
#define FANOUT_IGNORES_OUTGOING 0x4000 /* Since Linux 6.2. */
#define RING_QUEUE_BYTES (4 << 20)     /* In each direction. A limit, not an allocation. */

static int set_option(int fd, int name, int value)
{
    return setsockopt(fd, SOL_PACKET, name, &value, sizeof value);
}

void socket_enlarge_queues(int fd, int bytes)
{
    if (setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &bytes, sizeof bytes))
        setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &bytes, sizeof bytes);
    if (setsockopt(fd, SOL_SOCKET, SO_SNDBUFFORCE, &bytes, sizeof bytes))
        setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &bytes, sizeof bytes);
}

static size_t ring_size(const struct ring *ring)
{
    return (size_t)ring->n_slots * RING_SLOT_SIZE;
}

static int map_slots(struct ring *ring, struct epc_error *error)
{
    unsigned page = sysconf(_SC_PAGESIZE);
    struct tpacket_req request = {page, ring_size(ring) / page, RING_SLOT_SIZE, ring->n_slots};
    void *slots;

    if (set_option(ring->fd, PACKET_VERSION, TPACKET_V2) ||
        set_option(ring->fd, PACKET_COPY_THRESH, 1) ||
        set_option(ring->fd, PACKET_IGNORE_OUTGOING, 1) ||
        setsockopt(ring->fd, SOL_PACKET, PACKET_RX_RING, &request, sizeof request))
        return error_from_errno(error, "cannot set up a packet ring");

    slots = mmap(NULL, ring_size(ring), PROT_READ | PROT_WRITE, MAP_SHARED, ring->fd, 0);
    if (slots == MAP_FAILED)
        return error_from_errno(error, "cannot map a packet ring");
    ring->slots = slots;
    return 0;
}

/* Binding comes last: changing a socket that already receives waits for an RCU grace period. */
static int set_up(struct ring *ring, int ifindex, struct epc_error *error)
{
    struct sockaddr_ll address = {
        .sll_family = AF_PACKET,
        .sll_protocol = ring->n_slots ? htons(ETH_P_ALL) : 0,
        .sll_ifindex = ifindex,
    };

    socket_enlarge_queues(ring->fd, RING_QUEUE_BYTES);
    if (set_option(ring->fd, PACKET_VNET_HDR, 1))
        return error_from_errno(error, "cannot set up a packet socket");
    if (ring->n_slots)
        TRY(map_slots(ring, error));
    if (bind(ring->fd, (struct sockaddr *)&address, sizeof address))
        return error_from_errno(error, "cannot bind a packet socket to interface %d", ifindex);
    return 0;
}

int ring_open(struct ring *ring, int ifindex, unsigned n_slots, struct epc_error *error)
{
    int result;

    *ring = (struct ring){.fd = socket(AF_PACKET, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, 0),
                          .n_slots = n_slots};
    if (ring->fd < 0)
        return error_from_errno(error, "cannot open a packet socket");
    result = set_up(ring, ifindex, error);
    if (result)
        ring_close(ring);
    return result;
}

void ring_close(struct ring *ring)
{
    if (ring->slots)
        munmap(ring->slots, ring_size(ring));
    close(ring->fd);
    *ring = (struct ring){.fd = -1};
}

/* A group does not inherit PACKET_IGNORE_OUTGOING, and its own flag for that is too new to rely on.
 */
static int ignore_outgoing(const struct ring *ring)
{
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, SKF_AD_OFF + SKF_AD_PKTTYPE),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, PACKET_OUTGOING, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, 0),
        BPF_STMT(BPF_RET | BPF_K, UINT32_MAX),
    };
    struct sock_fprog filter = {ARRAY_SIZE(code), code};

    return setsockopt(ring->fd, SOL_SOCKET, SO_ATTACH_FILTER, &filter, sizeof filter);
}

int ring_join(struct ring *ring, int *group, struct epc_error *error)
{
    int mode = PACKET_FANOUT_HASH | (*group < 0 ? PACKET_FANOUT_FLAG_UNIQUEID : 0);
    int setting = mode << 16 | MAX(*group, 0);

    if (ignore_outgoing(ring) ||
        (set_option(ring->fd, PACKET_FANOUT, setting | FANOUT_IGNORES_OUTGOING << 16) &&
         set_option(ring->fd, PACKET_FANOUT, setting)) ||
        getsockopt(ring->fd, SOL_PACKET, PACKET_FANOUT, group, &(socklen_t){sizeof *group}))
        return error_from_errno(error, "cannot share a port among threads");
    *group &= UINT16_MAX;
    return 0;
}

static enum ring_result read_from_queue(struct ring *ring, struct frame *frame)
{
    struct virtio_net_hdr vnet;
    struct iovec parts[] = {{&vnet, sizeof vnet}, {frame->data, OFFLOAD_MAX_FRAME}};
    struct msghdr message = {.msg_iov = parts, .msg_iovlen = ARRAY_SIZE(parts)};
    ssize_t size = recvmsg(ring->fd, &message, 0);

    /* A pending error is reported in place of the frame, once. */
    if (size < 0 && errno == ENETDOWN)
        size = recvmsg(ring->fd, &message, 0);
    if (frame->size > OFFLOAD_MAX_FRAME)
        return RING_TOO_LONG;
    return size == (ssize_t)(sizeof vnet + frame->size) ? RING_FRAME : RING_LOST;
}

static void restore_tag(struct frame *frame, const struct tpacket2_hdr *slot)
{
    struct wire_writer writer;

    frame->data = memmove(frame->data - VLAN_TAG_SIZE, frame->data, ETHERTYPE_OFFSET);
    frame->size += VLAN_TAG_SIZE;
    if (frame->checksum_start)
        frame->checksum_start += VLAN_TAG_SIZE;

    writer = (struct wire_writer){.data = frame->data + ETHERTYPE_OFFSET, .size = VLAN_TAG_SIZE};
    wire_put(&writer, slot->tp_vlan_tpid, 2);
    wire_put(&writer, slot->tp_vlan_tci, 2);
}

enum ring_result ring_receive(struct ring *ring, uint8_t buffer[RING_BUFFER_SIZE],
                              struct packet *packet)
{
    struct tpacket2_hdr *slot = (void *)(ring->slots + ring->next * RING_SLOT_SIZE);
    uint32_t status = __atomic_load_n(&slot->tp_status, __ATOMIC_ACQUIRE);
    enum ring_result result = RING_FRAME;
    struct virtio_net_hdr vnet;
    const uint8_t *start;

    if (!(status & TP_STATUS_USER))
        return RING_EMPTY;

    start = (const uint8_t *)slot + slot->tp_mac;
    memcpy(&vnet, start - sizeof vnet, sizeof vnet);
    packet->frame = (struct frame){.data = buffer + RING_HEADROOM, .size = slot->tp_len};
    offload_from_vnet(packet, &vnet);

    if (status & TP_STATUS_COPY)
        result = read_from_queue(ring, &packet->frame);
    else if (slot->tp_snaplen < slot->tp_len)
        result = RING_LOST;
    else
        memcpy(packet->frame.data, start, slot->tp_len);
    if (status & TP_STATUS_VLAN_VALID)
        restore_tag(&packet->frame, slot);

    __atomic_store_n(&slot->tp_status, TP_STATUS_KERNEL, __ATOMIC_RELEASE);
    ring->next = (ring->next + 1) & (ring->n_slots - 1);
    return result;
}

void socket_clear_error(int fd)
{
    int code;

    getsockopt(fd, SOL_SOCKET, SO_ERROR, &code, &(socklen_t){sizeof code});
}

uint32_t ring_take_drops(struct ring *ring)
{
    struct tpacket_stats stats = {0};

    getsockopt(ring->fd, SOL_PACKET, PACKET_STATISTICS, &stats, &(socklen_t){sizeof stats});
    return stats.tp_drops;
}

#include "agent/datapath/user/ring.h"

#include <arpa/inet.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#include "lib/wire.h"

#define RING_SLOT_SIZE 256 /* Holds a frame of 180 bytes. */
#define RING_SLOTS 512
#define RING_SIZE (RING_SLOT_SIZE * RING_SLOTS)
#define RING_QUEUE_BYTES (4 << 20) /* In each direction. A limit, not an allocation. */

static int set_option(int fd, int name, int value)
{
    return setsockopt(fd, SOL_PACKET, name, &value, sizeof value);
}

/* Only the machine's root may exceed net.core.rmem_max and wmem_max. Others get that much. */
static void enlarge_queue(int fd, int forced_name, int name)
{
    int bytes = RING_QUEUE_BYTES;

    if (setsockopt(fd, SOL_SOCKET, forced_name, &bytes, sizeof bytes))
        setsockopt(fd, SOL_SOCKET, name, &bytes, sizeof bytes);
}

/* Binding comes last: changing a socket that already receives waits for an RCU grace period. */
static int set_up(struct ring *ring, int ifindex, struct epc_error *error)
{
    unsigned page = sysconf(_SC_PAGESIZE);
    struct tpacket_req request = {page, RING_SIZE / page, RING_SLOT_SIZE, RING_SLOTS};
    struct sockaddr_ll address = {
        .sll_family = AF_PACKET,
        .sll_protocol = htons(ETH_P_ALL),
        .sll_ifindex = ifindex,
    };
    void *slots;

    enlarge_queue(ring->fd, SO_RCVBUFFORCE, SO_RCVBUF);
    enlarge_queue(ring->fd, SO_SNDBUFFORCE, SO_SNDBUF);
    if (set_option(ring->fd, PACKET_VERSION, TPACKET_V2) ||
        set_option(ring->fd, PACKET_VNET_HDR, 1) || set_option(ring->fd, PACKET_COPY_THRESH, 1) ||
        set_option(ring->fd, PACKET_IGNORE_OUTGOING, 1) ||
        setsockopt(ring->fd, SOL_PACKET, PACKET_RX_RING, &request, sizeof request))
        return error_from_errno(error, "cannot set up a packet ring");

    slots = mmap(NULL, RING_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED, ring->fd, 0);
    if (slots == MAP_FAILED)
        return error_from_errno(error, "cannot map a packet ring");
    ring->slots = slots;
    if (bind(ring->fd, (struct sockaddr *)&address, sizeof address))
        return error_from_errno(error, "cannot bind a packet socket to interface %d", ifindex);
    return 0;
}

int ring_open(struct ring *ring, int ifindex, struct epc_error *error)
{
    int result;

    *ring = (struct ring){.fd = socket(AF_PACKET, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, 0)};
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
        munmap(ring->slots, RING_SIZE);
    close(ring->fd);
    *ring = (struct ring){.fd = -1};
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
    ring->next = (ring->next + 1) % RING_SLOTS;
    return result;
}

void ring_clear_error(struct ring *ring)
{
    int code;

    getsockopt(ring->fd, SOL_SOCKET, SO_ERROR, &code, &(socklen_t){sizeof code});
}

uint32_t ring_take_drops(struct ring *ring)
{
    struct tpacket_stats stats = {0};

    getsockopt(ring->fd, SOL_PACKET, PACKET_STATISTICS, &stats, &(socklen_t){sizeof stats});
    return stats.tp_drops;
}

#include "agent/datapath/ebpf/tap.h"

#include <arpa/inet.h>
#include <fcntl.h>
#include <linux/if_tun.h>
#include <net/if.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/uio.h>
#include <unistd.h>

#include "lib/wire.h"

#ifndef TUN_F_USO4 /* Since Linux 6.2. */
#define TUN_F_USO4 0x20
#define TUN_F_USO6 0x40
#endif

#define TAP_BUFFER_SIZE (sizeof(struct punt_header) + EBPF_MAX_SLACK + OFFLOAD_MAX_FRAME)

int tap_open(struct tap *tap, struct epc_error *error)
{
    struct ifreq request = {.ifr_name = "epc%d", .ifr_flags = IFF_TAP | IFF_NO_PI | IFF_VNET_HDR};
    unsigned long offloads = TUN_F_CSUM | TUN_F_TSO4 | TUN_F_TSO6 | TUN_F_TSO_ECN;

    *tap = (struct tap){
        .fd = open(TAP_DEVICE, O_RDWR | O_NONBLOCK | O_CLOEXEC),
        .buffer = xmalloc(TAP_BUFFER_SIZE),
    };
    if (tap->fd < 0 || ioctl(tap->fd, TUNSETIFF, &request))
        return error_from_errno(error, "cannot make a tap device with " TAP_DEVICE);
    if (ioctl(tap->fd, TUNSETOFFLOAD, offloads | TUN_F_USO4 | TUN_F_USO6) &&
        ioctl(tap->fd, TUNSETOFFLOAD, offloads))
        return error_from_errno(error, "cannot turn on the offloads of %s", request.ifr_name);
    tap->ifindex = if_nametoindex(request.ifr_name);
    return tap->ifindex ? 0 : error_from_errno(error, "cannot find %s", request.ifr_name);
}

void tap_close(struct tap *tap)
{
    if (tap->fd >= 0)
        close(tap->fd);
    free(tap->buffer);
}

/* The kernel writes the program's dummy tag, if there is one, into what it takes for an Ethernet
 * header. */
static void read_header(struct wire_reader *reader, struct punt_header *header)
{
    struct wire_reader ahead;

    wire_get_bytes(reader, header, ETHERTYPE_OFFSET);
    ahead = *reader;
    if (wire_get(&ahead, 2) == ETH_P_8021Q)
        wire_take(reader, VLAN_TAG_SIZE);
    wire_get_bytes(reader, (uint8_t *)header + ETHERTYPE_OFFSET, sizeof *header - ETHERTYPE_OFFSET);
    wire_take(reader, header->shim.slack);
}

enum tap_result tap_read(struct tap *tap, struct punt_header *header, struct packet *packet)
{
    struct virtio_net_hdr vnet;
    struct iovec parts[] = {{&vnet, sizeof vnet}, {tap->buffer, TAP_BUFFER_SIZE}};
    ssize_t size = readv(tap->fd, parts, ARRAY_SIZE(parts));
    struct wire_reader reader = {.data = tap->buffer};
    struct frame *frame = &packet->frame;

    if (size < (ssize_t)sizeof vnet)
        return size < 0 && errno == EBADFD ? TAP_FAILED : TAP_EMPTY;
    reader.size = size - sizeof vnet;
    if (reader.size >= TAP_BUFFER_SIZE)
        return TAP_TOO_LONG;
    read_header(&reader, header);
    if (reader.overrun || header->shim.ethertype != htons(SHIM_ETHERTYPE))
        return TAP_OTHER;

    *frame = (struct frame){tap->buffer + reader.position, reader.size - reader.position, 0};
    offload_from_vnet(packet, &vnet);
    frame->checksum_start -= MIN(frame->checksum_start, reader.position);
    return TAP_PUNT;
}

int tap_inject(struct tap *tap, uint8_t port, const uint8_t *data, size_t size)
{
    struct virtio_net_hdr vnet = {0};
    struct shim shim = {.in_port = port, .ethertype = htons(SHIM_ETHERTYPE)};
    struct iovec parts[] = {{&vnet, sizeof vnet}, {&shim, sizeof shim}, {(void *)data, size}};

    return writev(tap->fd, parts, ARRAY_SIZE(parts)) < 0 ? -errno : 0;
}

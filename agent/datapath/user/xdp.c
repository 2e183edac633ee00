#include "agent/datapath/user/xdp.h"

#include <bpf/bpf.h>
#include <linux/ethtool.h>
#include <linux/if_link.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>
#include <xdp/xsk.h>

#include "agent/datapath/ebpf/assembler.h"
#include "agent/datapath/link.h"

#define N_CHUNKS 1024 /* In each direction: first those for receiving. */
#define SMALL_CHUNK 2048
#define LARGE_CHUNK 4096
#define CHUNK_OVERHEAD (XDP_PACKET_HEADROOM + ETH_HLEN + VLAN_TAG_SIZE)
#define RECEIVE_BURST 32

/* The kernel frees a queue some time after its last socket has closed. */
#define BIND_TRIES 100
#define BIND_PAUSE_US 10000

struct xdp_queue {
    uint8_t *memory;
    size_t chunk_size;
    struct xsk_umem *umem;
    struct xsk_socket *socket;
    struct xsk_ring_prod fill;
    struct xsk_ring_cons receive;
    struct xsk_ring_prod transmit;
    struct xsk_ring_cons complete;

    uint32_t burst_start;
    uint32_t burst_size;
    uint32_t burst_used;
    uint64_t idle_chunks[N_CHUNKS];
    size_t n_idle_chunks;
    uint64_t drops_taken;
};

static int load_program(int sockets)
{
    struct assembler as = {0};

    asm_load(&as, R2, MEMBER(R1, struct xdp_md, rx_queue_index));
    asm_map(&as, R1, sockets);
    asm_alu_value(&as, BPF_MOV, R3, XDP_DROP);
    asm_call(&as, BPF_FUNC_redirect_map);
    asm_exit(&as);
    asm_finish(&as);

    int program =
        bpf_prog_load(BPF_PROG_TYPE_XDP, "epc_xdp", "Dual MIT/GPL", as.code, as.n_code, NULL);
    asm_clear(&as);
    return program;
}

/* In the driver if it can, and otherwise behind it. */
static int attach(int program, int ifindex)
{
    LIBBPF_OPTS(bpf_link_create_opts, generic, .flags = XDP_FLAGS_SKB_MODE);
    int link = bpf_link_create(program, ifindex, BPF_XDP, NULL);

    return link >= 0 ? link : bpf_link_create(program, ifindex, BPF_XDP, &generic);
}

int xdp_port_open(struct xdp_port *port, int ifindex, struct epc_error *error)
{
    struct ethtool_channels channels = {.cmd = ETHTOOL_GCHANNELS};
    int status = netdev_read(ifindex, &port->netdev);

    port->sockets = port->link = -1;
    if (status)
        return epc_fail(error, status, "interface %d has gone", ifindex);
    if (port->netdev.mtu > LARGE_CHUNK - CHUNK_OVERHEAD)
        return epc_fail(error, -EMSGSIZE,
                        "%s: AF_XDP takes an MTU of up to %d; lower it, or use --io packet",
                        port->netdev.name, LARGE_CHUNK - CHUNK_OVERHEAD - PROGRAM_MAX_GROWTH);
    netdev_ethtool(&port->netdev, &channels);
    port->n_queues = MAX(channels.combined_count + channels.rx_count, 1);
    port->sockets = bpf_map_create(BPF_MAP_TYPE_XSKMAP, "epc_sockets", sizeof(int), sizeof(int),
                                   port->n_queues, NULL);

    int program = port->sockets < 0 ? port->sockets : load_program(port->sockets);
    port->link = program < 0 ? program : attach(program, ifindex);
    if (program >= 0)
        close(program);
    if (port->link >= 0)
        return 0;
    status = port->link;
    xdp_port_close(port);
    return epc_fail(error, status,
                    "%s: cannot attach an XDP program (%s); run as root, or use --io packet",
                    port->netdev.name, strerror(-status));
}

void xdp_port_close(struct xdp_port *port)
{
    if (port->link >= 0)
        close(port->link);
    if (port->sockets >= 0)
        close(port->sockets);
    port->sockets = port->link = -1;
}

static size_t memory_size(const struct xdp_queue *queue)
{
    return queue->chunk_size * 2 * N_CHUNKS;
}

static void close_socket(struct xdp_queue *queue)
{
    xsk_socket__delete(queue->socket);
    xsk_umem__delete(queue->umem);
    queue->socket = NULL;
    queue->umem = NULL;
}

static int open_socket(struct xdp_queue *queue, const struct xdp_port *port, unsigned number)
{
    const struct xsk_umem_config memory = {
        .fill_size = N_CHUNKS, .comp_size = N_CHUNKS, .frame_size = queue->chunk_size};
    const struct xsk_socket_config rings = {
        .rx_size = N_CHUNKS,
        .tx_size = N_CHUNKS,
        .libxdp_flags = XSK_LIBXDP_FLAGS__INHIBIT_PROG_LOAD,
    };
    int status = xsk_umem__create(&queue->umem, queue->memory, memory_size(queue), &queue->fill,
                                  &queue->complete, &memory);

    if (!status)
        status = xsk_socket__create(&queue->socket, port->netdev.name, number, queue->umem,
                                    &queue->receive, &queue->transmit, &rings);
    if (!status)
        status = xsk_socket__update_xskmap(queue->socket, port->sockets);
    if (status)
        close_socket(queue);
    return status;
}

int xdp_queue_open(const struct xdp_port *port, unsigned number, struct xdp_queue **opened,
                   struct epc_error *error)
{
    struct xdp_queue *queue = xcalloc(1, sizeof *queue);
    uint32_t first = 0;
    int status;

    queue->chunk_size = port->netdev.mtu + CHUNK_OVERHEAD > SMALL_CHUNK ? LARGE_CHUNK : SMALL_CHUNK;
    queue->memory = or_abort(aligned_alloc(HUGE_PAGE_SIZE, memory_size(queue)));
    madvise(queue->memory, memory_size(queue), MADV_HUGEPAGE);
    for (int try = 1; (status = open_socket(queue, port, number)) == -EBUSY && try < BIND_TRIES;
         try++)
        usleep(BIND_PAUSE_US);
    if (status) {
        xdp_queue_close(queue);
        return epc_fail(error, status, "%s: cannot open an AF_XDP socket on queue %u: %s",
                        port->netdev.name, number, strerror(-status));
    }
    xsk_ring_prod__reserve(&queue->fill, N_CHUNKS, &first);
    for (size_t i = 0; i < N_CHUNKS; i++) {
        *xsk_ring_prod__fill_addr(&queue->fill, first + i) = i * queue->chunk_size;
        queue->idle_chunks[queue->n_idle_chunks++] = (N_CHUNKS + i) * queue->chunk_size;
    }
    xsk_ring_prod__submit(&queue->fill, N_CHUNKS);
    *opened = queue;
    return 0;
}

void xdp_queue_close(struct xdp_queue *queue)
{
    close_socket(queue);
    free(queue->memory);
    free(queue);
}

int xdp_queue_fd(const struct xdp_queue *queue)
{
    return xsk_socket__fd(queue->socket);
}

/* The fill ring has room for every chunk. */
static void give_back_burst(struct xdp_queue *queue)
{
    uint32_t first = 0;

    xsk_ring_prod__reserve(&queue->fill, queue->burst_size, &first);
    for (uint32_t i = 0; i < queue->burst_size; i++)
        *xsk_ring_prod__fill_addr(&queue->fill, first + i) =
            xsk_ring_cons__rx_desc(&queue->receive, queue->burst_start + i)->addr;
    xsk_ring_cons__release(&queue->receive, queue->burst_size);
    xsk_ring_prod__submit(&queue->fill, queue->burst_size);
    queue->burst_size = queue->burst_used = 0;
}

static const uint8_t *burst_frame(const struct xdp_queue *queue, uint32_t place, size_t *size)
{
    const struct xdp_desc *frame =
        xsk_ring_cons__rx_desc(&queue->receive, queue->burst_start + place);

    *size = frame->len;
    return queue->memory + frame->addr;
}

enum ring_result xdp_receive(struct xdp_queue *queue, uint8_t buffer[RING_BUFFER_SIZE],
                             struct packet *packet)
{
    size_t size;

    if (!queue->burst_size) {
        queue->burst_size =
            xsk_ring_cons__peek(&queue->receive, RECEIVE_BURST, &queue->burst_start);
        if (!queue->burst_size)
            return RING_EMPTY;
        for (uint32_t i = 0; i < queue->burst_size; i++)
            __builtin_prefetch(burst_frame(queue, i, &size));
    }

    const uint8_t *data = burst_frame(queue, queue->burst_used++, &size);
    *packet = (struct packet){
        .frame = {.data = memcpy(buffer + RING_HEADROOM, data, size), .size = size}};
    if (queue->burst_used == queue->burst_size)
        give_back_burst(queue);
    return RING_FRAME;
}

uint32_t xdp_take_drops(struct xdp_queue *queue)
{
    struct xdp_statistics stats = {0};
    uint64_t before = queue->drops_taken;

    if (!getsockopt(xdp_queue_fd(queue), SOL_XDP, XDP_STATISTICS, &stats,
                    &(socklen_t){sizeof stats}))
        queue->drops_taken = stats.rx_dropped + stats.rx_ring_full;
    return queue->drops_taken - before;
}

static void take_back_sent(struct xdp_queue *queue)
{
    uint32_t first = 0;
    uint32_t count = xsk_ring_cons__peek(&queue->complete, N_CHUNKS, &first);

    for (uint32_t i = 0; i < count; i++)
        queue->idle_chunks[queue->n_idle_chunks++] =
            *xsk_ring_cons__comp_addr(&queue->complete, first + i);
    xsk_ring_cons__release(&queue->complete, count);
}

/* Where the kernel copies, one call sends a few frames, and stops at one that is dropped. */
static void kick(const struct xdp_queue *queue, unsigned n_frames)
{
    for (unsigned i = 0; i <= n_frames; i++) {
        if (sendto(xdp_queue_fd(queue), NULL, 0, MSG_DONTWAIT, NULL, 0) >= 0 ||
            (errno != EAGAIN && errno != EBUSY))
            return;
    }
}

int xdp_send(struct xdp_queue *queue, const struct mmsghdr *messages, unsigned count)
{
    unsigned n_sent = 0;
    int cause = 0;

    take_back_sent(queue);
    for (uint32_t place; n_sent < count; n_sent++) {
        const struct iovec *bytes = messages[n_sent].msg_hdr.msg_iov;
        size_t size = bytes->iov_len - sizeof(struct virtio_net_hdr);

        cause = size > queue->chunk_size ? EMSGSIZE : ENOBUFS;
        if (size > queue->chunk_size || !queue->n_idle_chunks ||
            !xsk_ring_prod__reserve(&queue->transmit, 1, &place))
            break;

        uint64_t chunk = queue->idle_chunks[--queue->n_idle_chunks];
        memcpy(queue->memory + chunk, (const struct virtio_net_hdr *)bytes->iov_base + 1, size);
        *xsk_ring_prod__tx_desc(&queue->transmit, place) =
            (struct xdp_desc){.addr = chunk, .len = size};
    }
    xsk_ring_prod__submit(&queue->transmit, n_sent);
    kick(queue, n_sent);
    errno = cause;
    return n_sent ? (int)n_sent : -1;
}

#include "agent/datapath/user/outbox.h"

#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

#include "agent/datapath/link.h"
#include "agent/datapath/user/bundle.h"

#define OUTBOX_MAX_FRAMES 64
#define OUTBOX_MAX_BYTES (96 << 10)

/* How much of a bundle the kernel keeps in one piece. Left to itself it would want 128 KB of
 * contiguous memory for each. */
#define BUNDLE_LINEAR_BYTES 128

struct waiting {
    const struct egress *egress;
    struct iovec bytes; /* A virtio_net_hdr that asks for nothing, and the frame. */
    bool is_segment;    /* Segments are counted together, as the frame that they came from. */
};

struct outbox {
    uint64_t *drops;
    bool lost_segment;
    size_t n_frames;
    size_t n_bytes;
    struct waiting frames[OUTBOX_MAX_FRAMES];
    struct mmsghdr messages[OUTBOX_MAX_FRAMES];
    uint8_t *bytes;
};

struct outbox *outbox_create(uint64_t *drops)
{
    struct outbox *outbox = xcalloc(1, sizeof *outbox);

    outbox->drops = drops;
    outbox->bytes = xmalloc(OUTBOX_MAX_BYTES);
    for (size_t i = 0; i < OUTBOX_MAX_FRAMES; i++)
        outbox->messages[i].msg_hdr.msg_iovlen = 1;
    return outbox;
}

void outbox_destroy(struct outbox *outbox)
{
    free(outbox->bytes);
    free(outbox);
}

static void count_sent(const struct egress *egress, size_t size)
{
    egress->counters->tx_packets++;
    egress->counters->tx_bytes += size;
}

static void count(struct outbox *outbox, const struct egress *egress, size_t size, int result)
{
    if (result == 0)
        count_sent(egress, size);
    else if (result == -EMSGSIZE)
        outbox->drops[DROP_TOO_LONG]++;
    else if (result == -ENETDOWN || result == -ENXIO)
        outbox->drops[DROP_PORT_DOWN]++;
    else
        outbox->drops[DROP_SEND_FAILED]++;
}

static void settle(struct outbox *outbox, struct waiting *frame, int result)
{
    if (!frame->is_segment)
        count(outbox, frame->egress, frame->bytes.iov_len - sizeof(struct virtio_net_hdr), result);
    else if (result)
        outbox->lost_segment = true;
    frame->egress = NULL;
}

/* Sends the frames for the port of the one at 'first', in their order, and strikes them out. */
static void flush_port(struct outbox *outbox, size_t first)
{
    const struct egress *egress = outbox->frames[first].egress;
    struct waiting *frames[OUTBOX_MAX_FRAMES];
    size_t count = 0;

    for (struct waiting *frame = &outbox->frames[first]; frame < outbox->frames + outbox->n_frames;
         frame++) {
        if (frame->egress == egress) {
            outbox->messages[count].msg_hdr.msg_iov = &frame->bytes;
            frames[count++] = frame;
        }
    }
    for (size_t done = 0; done < count;) {
        struct mmsghdr *messages = &outbox->messages[done];
        int sent = egress->xdp ? xdp_send(egress->xdp, messages, count - done)
                               : sendmmsg(egress->fd, messages, count - done, 0);

        if (sent <= 0)
            settle(outbox, frames[done++], -errno);
        for (; sent > 0 && done < count; sent--)
            settle(outbox, frames[done++], 0);
    }
}

void outbox_flush(struct outbox *outbox)
{
    for (size_t i = 0; i < outbox->n_frames; i++) {
        if (outbox->frames[i].egress)
            flush_port(outbox, i);
    }
    outbox->n_frames = 0;
    outbox->n_bytes = 0;
}

static void enqueue(struct outbox *outbox, const struct egress *egress, const uint8_t *data,
                    size_t size, bool is_segment)
{
    size_t total = sizeof(struct virtio_net_hdr) + size;
    uint8_t *copy;

    if (outbox->n_frames == OUTBOX_MAX_FRAMES || outbox->n_bytes + total > OUTBOX_MAX_BYTES)
        outbox_flush(outbox);
    copy = outbox->bytes + outbox->n_bytes;
    memset(copy, 0, sizeof(struct virtio_net_hdr));
    memcpy(copy + sizeof(struct virtio_net_hdr), data, size);
    outbox->n_bytes += total;
    outbox->frames[outbox->n_frames++] = (struct waiting){egress, {copy, total}, is_segment};
}

static int send_parts(const struct egress *egress, struct virtio_net_hdr *vnet, const uint8_t *data,
                      size_t size, uint8_t *trailer)
{
    struct iovec parts[] = {
        {vnet, sizeof *vnet},
        {(void *)data, size},
        {trailer, BUNDLE_TRAILER_SIZE},
    };
    struct msghdr message = {.msg_iov = parts, .msg_iovlen = trailer ? 3 : 2};

    return sendmsg(egress->fd, &message, 0) < 0 ? -errno : 0;
}

int outbox_send_now(const struct egress *egress, const uint8_t *data, size_t size)
{
    int result = send_parts(egress, &(struct virtio_net_hdr){0}, data, size, NULL);

    if (!result)
        count_sent(egress, size);
    return result;
}

struct cutting {
    struct outbox *outbox;
    const struct egress *egress;
};

static void enqueue_segment(void *context, const uint8_t *data, size_t size)
{
    struct cutting *cutting = context;

    enqueue(cutting->outbox, cutting->egress, data, size, true);
}

static int send_offloaded(struct outbox *outbox, const struct egress *egress, struct packet *packet,
                          const struct offload_layout *layout)
{
    const struct frame *frame = &packet->frame;
    struct virtio_net_hdr vnet = {.hdr_len = BUNDLE_LINEAR_BYTES};
    uint8_t trailer[BUNDLE_TRAILER_SIZE];

    if (!link_takes(egress->link, frame->data,
                    MIN(frame->size, layout->payload + packet->segment_size)))
        return -EMSGSIZE;

    outbox_flush(outbox);
    if (offload_to_vnet(packet, layout, &vnet))
        return send_parts(egress, &vnet, frame->data, frame->size, NULL);
    if (bundle_fits(packet, egress->link)) {
        bundle_write_trailer(packet, trailer);
        return send_parts(egress, &vnet, frame->data, frame->size, trailer);
    }
    outbox->lost_segment = false;
    offload_finish(packet, enqueue_segment, &(struct cutting){outbox, egress});
    outbox_flush(outbox);
    return outbox->lost_segment ? -ENOBUFS : 0;
}

void outbox_put(struct outbox *outbox, const struct egress *egress, struct packet *packet)
{
    const struct frame *frame = &packet->frame;
    struct offload_layout layout;

    if (packet->segment_size) {
        if (offload_find_layout(packet, &layout))
            count(outbox, egress, frame->size, send_offloaded(outbox, egress, packet, &layout));
        else
            outbox->drops[DROP_BAD_OFFLOAD]++;
    } else if (link_takes(egress->link, frame->data, frame->size)) {
        offload_finish_checksum(packet);
        enqueue(outbox, egress, frame->data, frame->size, false);
    } else {
        outbox->drops[DROP_TOO_LONG]++;
    }
}

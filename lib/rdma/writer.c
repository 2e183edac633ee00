/* The server's side of a mailbox. */
#include <netinet/in.h>
#include <rdma/fi_rma.h>
#include <stdlib.h>

#include "lib/loop.h"
#include "lib/rdma/fabric.h"
#include "lib/rdma/letter.h"
#include "lib/rdma/mailbox.h"
#include "lib/wire.h"

#define N_BUFFERS 512 /* Writes under way. */
#define CONTACT_MS 10000

enum state {
    STATE_CALLING,
    STATE_GREETING, /* The first write is under way. */
    STATE_READY,
    STATE_BROKEN,
};

struct mailbox_writer {
    struct fabric fabric;
    struct seal seal;
    fi_addr_t peer;
    uint32_t n_slots;
    size_t slot_size;
    uint64_t address;
    uint64_t key;

    enum state state;
    uint64_t contact_until;
    struct event *poll;
    uint8_t *idle[N_BUFFERS];
    size_t n_idle;
};

static void take_completions(struct mailbox_writer *writer)
{
    struct fi_cq_entry done[32];
    ssize_t count;

    while ((count = fi_cq_read(writer->fabric.completions, done, ARRAY_SIZE(done))) > 0) {
        while (count--)
            writer->idle[writer->n_idle++] = done[count].op_context;
    }
    if (count != -FI_EAGAIN)
        writer->state = STATE_BROKEN;
}

static int post(struct mailbox_writer *writer, uint32_t slot, uint64_t ticket, const void *data,
                size_t size)
{
    if (!writer->n_idle)
        return -EAGAIN;

    uint8_t *letter = writer->idle[writer->n_idle - 1];
    letter_write(&writer->seal, slot, ticket, data, size, letter);

    ssize_t status = fi_write(writer->fabric.endpoint, letter, LETTER_OVERHEAD + size,
                              fi_mr_desc(writer->fabric.region), writer->peer,
                              writer->address + slot * writer->slot_size, writer->key, letter);
    if (status && status != -FI_EAGAIN)
        writer->state = STATE_BROKEN;
    writer->n_idle -= !status;
    return !status ? 0 : status == -FI_EAGAIN ? -EAGAIN : -EPIPE;
}

static void on_poll(evutil_socket_t fd UNUSED, short what UNUSED, void *context)
{
    struct mailbox_writer *writer = context;

    take_completions(writer);
    if (writer->state == STATE_CALLING && !post(writer, writer->n_slots, 1, "", 0))
        writer->state = STATE_GREETING;
    if (writer->state == STATE_GREETING && writer->n_idle == N_BUFFERS) {
        fabric_hide(&writer->fabric);
        writer->state = STATE_READY;
    }
    if (writer->state < STATE_READY && time_now_ms() > writer->contact_until)
        writer->state = STATE_BROKEN;
    if (writer->state < STATE_READY || (writer->state == STATE_READY && writer->n_idle < N_BUFFERS))
        loop_timer_start(writer->poll, 1);
}

int mailbox_write(struct mailbox_writer *writer, uint32_t slot, uint64_t ticket, const void *data,
                  size_t size)
{
    if (slot >= writer->n_slots)
        return -EINVAL;
    if (size > writer->slot_size - LETTER_OVERHEAD)
        return -EMSGSIZE;
    if (writer->state == STATE_READY && !writer->n_idle)
        take_completions(writer);
    if (writer->state != STATE_READY)
        return writer->state == STATE_BROKEN ? -EPIPE : -ENOTCONN;
    event_active(writer->poll, EV_TIMEOUT, 0);
    return post(writer, slot, ticket, data, size);
}

/* Or a switch could have the server connect to whatever it likes. */
static bool is_at_far_end(const char *provider, const uint8_t *name, size_t size,
                          const struct endpoint *peer, bool is_local)
{
    struct endpoint named = {0};

    if (!strcmp(provider, "shm"))
        return is_local && strstr((const char *)name, "epc-");
    memcpy(&named.address, name, MIN(size, sizeof named.address));
    ((struct sockaddr_in *)&named.address)->sin_port = 0; /* IPv6 has it in the same place. */
    return size == peer->size && !memcmp(&named.address, &peer->address,
                                         size == sizeof(struct sockaddr_in)
                                             ? offsetof(struct sockaddr_in, sin_zero)
                                             : offsetof(struct sockaddr_in6, sin6_scope_id));
}

static int reach(struct mailbox_writer *writer, int socket, struct wire_reader *reader,
                 struct epc_error *error)
{
    uint8_t name[FABRIC_MAX_NAME] = {0};
    const char *provider = NULL;
    struct endpoint own;
    struct endpoint peer;
    bool is_local;

    for (size_t i = 0, number = wire_get(reader, 1); mailbox_providers[i]; i++)
        provider = i == number ? mailbox_providers[i] : provider;
    writer->n_slots = wire_get(reader, 4);
    writer->slot_size = wire_get(reader, 4);
    writer->address = wire_get(reader, 8);
    writer->key = wire_get(reader, 8);
    wire_get_bytes(reader, writer->seal.key, LETTER_KEY_SIZE);

    size_t name_size = MIN(reader->size - reader->position, sizeof name - 1);
    wire_get_bytes(reader, name, name_size);
    if (reader->overrun || !provider || writer->n_slots > MAILBOX_MAX_SLOTS ||
        writer->slot_size < LETTER_OVERHEAD ||
        writer->slot_size > MAILBOX_MAX_MESSAGE + 2 * LETTER_OVERHEAD)
        return epc_fail(error, -EPROTO, "a malformed description of a mailbox");
    if (fabric_addresses(socket, &own, &peer, &is_local) ||
        !is_at_far_end(provider, name, name_size, &peer, is_local))
        return epc_fail(error, -EACCES, "the mailbox is not at the far end of the channel");

    int status =
        fabric_open(&writer->fabric, provider, &own, N_BUFFERS * writer->slot_size, false, error);
    if (!status && fi_av_insert(writer->fabric.peers, name, 1, &writer->peer, 0, NULL) != 1)
        return epc_fail(error, -EHOSTUNREACH, "libfabric's provider '%s' cannot reach the mailbox",
                        provider);
    return status;
}

int mailbox_writer_open(struct event_base *events, int socket, const uint8_t *description,
                        size_t size, struct mailbox_writer **opened, struct epc_error *error)
{
    struct mailbox_writer *writer = xcalloc(1, sizeof *writer);

    seal_init(&writer->seal);
    writer->poll = loop_timer(events, on_poll, writer);

    int status =
        reach(writer, socket, &(struct wire_reader){.data = description, .size = size}, error);
    if (status) {
        mailbox_writer_close(writer);
        return status;
    }
    for (; writer->n_idle < N_BUFFERS; writer->n_idle++)
        writer->idle[writer->n_idle] = writer->fabric.memory + writer->n_idle * writer->slot_size;
    writer->contact_until = time_now_ms() + CONTACT_MS;
    loop_timer_start(writer->poll, 0);
    *opened = writer;
    return 0;
}

void mailbox_writer_close(struct mailbox_writer *writer)
{
    if (!writer)
        return;
    fabric_close(&writer->fabric);
    seal_destroy(&writer->seal);
    event_free(writer->poll);
    free(writer);
}

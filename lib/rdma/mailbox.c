/* The switch's side of a mailbox. */
#include "lib/rdma/mailbox.h"

#include <sched.h>
#include <stdlib.h>

#include "lib/loop.h"
#include "lib/rdma/fabric.h"
#include "lib/rdma/letter.h"
#include "lib/wire.h"

/* A write gives no sign, so we look: without pause while one is likely, and then every millisecond.
 */
#define SPIN_NS 2000000
#define CONTACT_NS 10000000000

#define NOT_WAITING UINT32_MAX

const char *const mailbox_providers[] = {"verbs", "tcp", "shm", NULL};

enum {
    VERBS,
    TCP,
    SHM
};

struct wait {
    uint32_t slot;
    uint64_t ticket;
};

struct mailbox {
    struct mailbox_config config;
    struct fabric fabric;
    struct seal seal;
    size_t slot_size;
    uint8_t description[64 + FABRIC_MAX_NAME];
    size_t description_size;

    struct event *poll;
    uint64_t spin_until;
    uint64_t contact_until; /* 0 once the writer has made contact. */
    struct wait *waits;
    uint32_t n_waits;
    uint32_t *places; /* Of each slot among the waits. */
    uint64_t n_refusals;
};

void mailbox_cancel(struct mailbox *mailbox, uint32_t slot)
{
    uint32_t place = mailbox->places[slot];

    if (place == NOT_WAITING)
        return;
    mailbox->waits[place] = mailbox->waits[--mailbox->n_waits];
    mailbox->places[mailbox->waits[place].slot] = place;
    mailbox->places[slot] = NOT_WAITING;
}

void mailbox_expect(struct mailbox *mailbox, uint32_t slot, uint64_t ticket)
{
    mailbox_cancel(mailbox, slot);
    mailbox->places[slot] = mailbox->n_waits;
    mailbox->waits[mailbox->n_waits++] = (struct wait){slot, ticket};
    mailbox->spin_until = 0;
    if (mailbox->n_waits == 1)
        loop_timer_start(mailbox->poll, 0);
}

/* The slot may change at any moment, so all but the first glance is at a copy. */
static const uint8_t *open_slot(struct mailbox *mailbox, struct wait wait, uint8_t *copy,
                                size_t *size)
{
    const uint8_t *slot = mailbox->fabric.memory + wait.slot * mailbox->slot_size;

    if (be64toh(__atomic_load_n((const uint64_t *)slot, __ATOMIC_ACQUIRE)) != wait.ticket)
        return NULL;
    memcpy(copy, slot, mailbox->slot_size);

    const uint8_t *message =
        letter_read(&mailbox->seal, wait.slot, wait.ticket, copy, mailbox->slot_size, size);
    mailbox->n_refusals += !message;
    return message;
}

static void on_poll(evutil_socket_t fd UNUSED, short what UNUSED, void *context)
{
    struct mailbox *mailbox = context;
    uint8_t copy[MAILBOX_MAX_MESSAGE + 2 * LETTER_OVERHEAD];
    uint64_t now = time_now_ns();
    bool has_taken = false;
    size_t size;

    /* Some providers let a write land only while the target calls them. */
    fi_cq_read(mailbox->fabric.completions, &(struct fi_cq_entry){0}, 1);
    if (mailbox->contact_until &&
        open_slot(mailbox, (struct wait){mailbox->config.n_slots, 1}, copy, &size)) {
        fabric_hide(&mailbox->fabric);
        mailbox->contact_until = 0;
    }
    for (uint32_t i = mailbox->n_waits; i--;) {
        const uint8_t *message =
            i < mailbox->n_waits ? open_slot(mailbox, mailbox->waits[i], copy, &size) : NULL;

        if (message) {
            uint32_t slot = mailbox->waits[i].slot;

            mailbox_cancel(mailbox, slot);
            mailbox->config.on_message(mailbox->config.context, slot, message, size);
            has_taken = true;
        }
    }
    if (!mailbox->spin_until)
        mailbox->spin_until = now + SPIN_NS;
    if (mailbox->n_waits && now < mailbox->spin_until) {
        if (!has_taken)
            sched_yield(); /* The server may need this core. */
        loop_timer_start(mailbox->poll, 0);
    } else if (mailbox->n_waits || now < mailbox->contact_until) {
        loop_timer_start(mailbox->poll, 1);
    }
}

static int open_fabric(struct mailbox *mailbox, size_t *provider, struct epc_error *error)
{
    const char *wanted = mailbox->config.provider;
    size_t size = (mailbox->config.n_slots + 1) * mailbox->slot_size;
    struct endpoint own;
    struct endpoint peer;
    bool is_local;
    int status = fabric_addresses(mailbox->config.socket, &own, &peer, &is_local);

    if (status)
        return epc_fail(error, status, "the channel has closed");
    status =
        epc_fail(error, -EINVAL, "no provider '%s'; use verbs, tcp or shm", wanted ? wanted : "");
    for (size_t i = 0; status && mailbox_providers[i]; i++) {
        if (wanted ? !strcmp(wanted, mailbox_providers[i]) : is_local == (i == SHM)) {
            fabric_close(&mailbox->fabric);
            status = fabric_open(&mailbox->fabric, mailbox_providers[i], &own, size, true, error);
            *provider = i;
        }
    }
    return status;
}

static void describe(struct mailbox *mailbox, size_t provider)
{
    const struct fabric *fabric = &mailbox->fabric;
    struct wire_writer writer = {.data = mailbox->description, .size = sizeof mailbox->description};

    wire_put(&writer, provider, 1);
    wire_put(&writer, mailbox->config.n_slots, 4);
    wire_put(&writer, mailbox->slot_size, 4);
    wire_put(&writer,
             fabric->info->domain_attr->mr_mode & FI_MR_VIRT_ADDR ? (uintptr_t)fabric->memory : 0,
             8);
    wire_put(&writer, fi_mr_key(fabric->region), 8);
    wire_put_bytes(&writer, mailbox->seal.key, LETTER_KEY_SIZE);
    wire_put_bytes(&writer, fabric->name, fabric->name_size);
    mailbox->description_size = writer.position;
}

int mailbox_open(struct event_base *events, const struct mailbox_config *config,
                 struct mailbox **opened, struct epc_error *error)
{
    if (config->n_slots > MAILBOX_MAX_SLOTS || config->max_message > MAILBOX_MAX_MESSAGE)
        return epc_fail(error, -EINVAL, "the mailbox is too large");

    struct mailbox *mailbox = xmalloc(sizeof *mailbox);
    size_t provider = 0;

    *mailbox = (struct mailbox){
        .config = *config,
        .slot_size = DIV_ROUND_UP(config->max_message + LETTER_OVERHEAD, sizeof(uint64_t)) *
                     sizeof(uint64_t),
        .poll = loop_timer(events, on_poll, mailbox),
        .contact_until = time_now_ns() + CONTACT_NS,
        .waits = xcalloc(config->n_slots, sizeof *mailbox->waits),
        .places = xcalloc(config->n_slots, sizeof *mailbox->places),
    };
    memset(mailbox->places, 0xff, config->n_slots * sizeof *mailbox->places);
    seal_init(&mailbox->seal);
    random_bytes(mailbox->seal.key, LETTER_KEY_SIZE);

    int status = open_fabric(mailbox, &provider, error);
    if (status) {
        mailbox_close(mailbox);
        return status;
    }
    describe(mailbox, provider);
    loop_timer_start(mailbox->poll, 0);
    *opened = mailbox;
    return 0;
}

void mailbox_close(struct mailbox *mailbox)
{
    if (!mailbox)
        return;
    fabric_close(&mailbox->fabric);
    seal_destroy(&mailbox->seal);
    event_free(mailbox->poll);
    free(mailbox->places);
    free(mailbox->waits);
    free(mailbox);
}

const uint8_t *mailbox_description(const struct mailbox *mailbox, size_t *size)
{
    *size = mailbox->description_size;
    return mailbox->description;
}

const char *mailbox_provider(const struct mailbox *mailbox)
{
    return mailbox->fabric.provider;
}

uint64_t mailbox_refusals(const struct mailbox *mailbox)
{
    return mailbox->n_refusals;
}

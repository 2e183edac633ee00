#include "controller/changes.h"

#include <stdlib.h>

struct change {
    Pb__Change message;
    void *owned;
};

void changes_destroy(struct changes *changes)
{
    for (size_t i = 0; i < changes->count; i++) {
        struct change *change = CONTAINER_OF(changes->list[i], struct change, message);

        free(change->owned);
        free(change);
    }
    free(changes->list);
    *changes = (struct changes){0};
}

/* 'body' is the member of the change's union that 'kind' names. */
static void add(struct changes *changes, Pb__Change__KindCase kind, void *body, bool owns)
{
    if (!changes) {
        free(owns ? body : NULL);
        return;
    }

    struct change *change = xmalloc(sizeof *change);
    pb__change__init(&change->message);
    change->message.kind_case = kind;
    change->message.put = body;
    change->owned = owns ? body : NULL;
    *ARRAY_APPEND(changes->list, changes->count) = &change->message;
}

void changes_add_entry(struct changes *changes, bool is_put, Pb__Entry *entry, bool owns)
{
    add(changes, is_put ? PB__CHANGE__KIND_PUT : PB__CHANGE__KIND_REMOVE, entry, owns);
}

void changes_add_port(struct changes *changes, uint8_t index, bool floods)
{
    Pb__PortSettings *settings = xmalloc(sizeof *settings);

    pb__port_settings__init(settings);
    settings->index = index;
    settings->floods = floods;
    add(changes, PB__CHANGE__KIND_PORT, settings, true);
}

void changes_add_host(struct changes *changes, const Pb__HostSettings *settings)
{
    size_t reason_size = strlen(settings->reason) + 1;
    Pb__HostSettings *copy = xmalloc(sizeof *copy + reason_size);

    *copy = *settings;
    copy->reason = memcpy(copy + 1, settings->reason, reason_size);
    add(changes, PB__CHANGE__KIND_HOST, copy, true);
}

void changes_send(const struct changes *changes, uint64_t id, struct channel *channel)
{
    Pb__Batch batch = PB__BATCH__INIT;
    size_t n_sent = 0;

    batch.id = id;
    if (changes->program)
        batch.program = channel_bytes(changes->program->packed, changes->program->packed_size);
    do {
        batch.changes = changes->count ? changes->list + n_sent : NULL;
        batch.n_changes =
            channel_part_length((ProtobufCMessage **)batch.changes, changes->count - n_sent);
        n_sent += batch.n_changes;
        batch.more = n_sent < changes->count;
        CHANNEL_SEND_TO_AGENT(channel, BATCH, batch, &batch);
        batch.program = channel_bytes(NULL, 0);
    } while (batch.more);
}

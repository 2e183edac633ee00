#include "controller/changes.h"

#include <stdlib.h>

void changes_destroy(struct changes *changes)
{
    for (size_t i = 0; i < changes->count; i++)
        free(changes->list[i]);
    free(changes->list);
    *changes = (struct changes){0};
}

/* A change and its body are one allocation. This gives the room for the body. */
static void *add(struct changes *changes, Pb__Change__KindCase kind, size_t body_size)
{
    Pb__Change *change = xmalloc(sizeof *change + body_size);

    pb__change__init(change);
    change->kind_case = kind;
    change->put = (void *)(change + 1);
    *ARRAY_APPEND(changes->list, changes->count) = change;
    return change + 1;
}

/* Copies 'bytes' to '*tail', points it there, and moves '*tail' past them. */
static void move_bytes(ProtobufCBinaryData *bytes, uint8_t **tail)
{
    if (bytes->len)
        bytes->data = memcpy(*tail, bytes->data, bytes->len);
    *tail += bytes->len;
}

void changes_add_entry(struct changes *changes, bool is_put, const Pb__Entry *entry)
{
    size_t n_choices = is_put ? entry->n_choices : 0;
    size_t size = sizeof *entry + entry->key.len + entry->mask.len + strlen(entry->table) + 1;

    if (!changes)
        return;
    for (size_t i = 0; i < n_choices; i++)
        size += sizeof(Pb__Choice *) + sizeof(Pb__Choice) + entry->choices[i]->parameters.len;

    Pb__Entry *copy = add(changes, is_put ? PB__CHANGE__KIND_PUT : PB__CHANGE__KIND_REMOVE, size);
    *copy = *entry;
    copy->base.n_unknown_fields = 0;
    copy->choices = (Pb__Choice **)(copy + 1);
    copy->n_choices = n_choices;

    Pb__Choice *choices = (Pb__Choice *)(copy->choices + n_choices);
    uint8_t *tail = (uint8_t *)(choices + n_choices);
    for (size_t i = 0; i < n_choices; i++) {
        choices[i] = *entry->choices[i];
        copy->choices[i] = &choices[i];
        move_bytes(&choices[i].parameters, &tail);
    }
    move_bytes(&copy->key, &tail);
    move_bytes(&copy->mask, &tail);
    copy->table = memcpy(tail, entry->table, strlen(entry->table) + 1);
}

void changes_add_forget(struct changes *changes, const Pb__Entry *entry)
{
    changes_add_entry(changes, false, entry);
    changes->list[changes->count - 1]->kind_case = PB__CHANGE__KIND_FORGET;
}

void changes_add_port(struct changes *changes, uint8_t index, bool floods)
{
    if (!changes)
        return;

    Pb__PortSettings *settings = add(changes, PB__CHANGE__KIND_PORT, sizeof *settings);
    pb__port_settings__init(settings);
    settings->index = index;
    settings->floods = floods;
}

void changes_add_host(struct changes *changes, const Pb__HostSettings *settings)
{
    size_t reason_size = strlen(settings->reason) + 1;

    if (!changes)
        return;

    Pb__HostSettings *copy = add(changes, PB__CHANGE__KIND_HOST, sizeof *copy + reason_size);
    *copy = *settings;
    copy->reason = memcpy(copy + 1, settings->reason, reason_size);
}

bool changes_drop_entries(struct changes *changes)
{
    size_t n_before = changes->count;

    changes->count = 0;
    for (size_t i = 0; i < n_before; i++) {
        Pb__Change *change = changes->list[i];

        if (change->kind_case == PB__CHANGE__KIND_PUT ||
            change->kind_case == PB__CHANGE__KIND_REMOVE)
            free(change);
        else
            changes->list[changes->count++] = change;
    }
    return changes->count < n_before;
}

void changes_send(const struct changes *changes, Pb__Batch batch, struct channel *channel)
{
    const uint8_t *program = changes->program ? changes->program->packed : NULL;
    size_t program_left = changes->program ? changes->program->packed_size : 0;
    size_t n_sent = 0;

    do {
        batch.program = channel_bytes(program, MIN(program_left, CHANNEL_PART_SIZE));
        program_left -= batch.program.len;
        program = program_left ? program + batch.program.len : NULL;
        batch.changes = changes->count ? changes->list + n_sent : NULL;
        batch.n_changes =
            channel_part_length((ProtobufCMessage **)batch.changes, changes->count - n_sent);
        n_sent += batch.n_changes;
        batch.more = program_left || n_sent < changes->count;
        CHANNEL_SEND_TO_AGENT(channel, BATCH, batch, &batch);
    } while (batch.more);
}

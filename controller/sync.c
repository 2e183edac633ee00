#include "controller/sync.h"

#include <stdlib.h>

#include "controller/controller.h"
#include "controller/reconcile.h"
#include "lib/log.h"
#include "lib/loop.h"

struct sync {
    struct node *node;
    struct channel *channel;

    bool awaits_inventory;
    Pb__Inventory *parts[CHANNEL_MAX_PARTS];
    size_t n_parts;

    struct changes changes;
    Pb__ToAgent **waiting;
    size_t n_waiting;

    uint64_t last_sent;
    uint64_t last_acknowledged;
    char *refusal; /* Of a batch since the last inventory, or NULL. */
    struct event *retry;
    struct backoff backoff;
};

static void on_retry(evutil_socket_t fd UNUSED, short what UNUSED, void *sync)
{
    sync_restart(sync);
}

struct sync *sync_create(struct node *node, struct channel *channel)
{
    struct sync *sync = xmalloc(sizeof *sync);

    *sync = (struct sync){
        .node = node,
        .channel = channel,
        .awaits_inventory = true,
        .retry = loop_timer(node->controller->loop, on_retry, sync),
        .backoff = {.first_ms = SYNC_FIRST_RETRY_MS, .max_ms = SYNC_MAX_RETRY_MS},
    };
    return sync;
}

static void forget_parts(struct sync *sync)
{
    while (sync->n_parts)
        pb__inventory__free_unpacked(sync->parts[--sync->n_parts], NULL);
}

static void forget_waiting(struct sync *sync)
{
    while (sync->n_waiting)
        pb__to_agent__free_unpacked(sync->waiting[--sync->n_waiting], NULL);
}

void sync_destroy(struct sync *sync)
{
    forget_parts(sync);
    forget_waiting(sync);
    changes_destroy(&sync->changes);
    event_free(sync->retry);
    free(sync->waiting);
    free(sync->refusal);
    free(sync);
}

struct changes *sync_changes(struct sync *sync)
{
    if (!sync || sync->awaits_inventory)
        return NULL;
    events_touch(sync->node);
    return &sync->changes;
}

void sync_restart(struct sync *sync)
{
    Pb__InventoryRequest request = PB__INVENTORY_REQUEST__INIT;

    if (!sync || sync->awaits_inventory)
        return;
    changes_destroy(&sync->changes);
    event_del(sync->retry);
    sync->awaits_inventory = true;
    CHANNEL_SEND_TO_AGENT(sync->channel, INVENTORY_REQUEST, inventory_request, &request);
}

int sync_send(struct sync *sync, const Pb__ToAgent *message)
{
    if (!sync)
        return -ENOTCONN;
    if (sync->n_waiting == SYNC_MAX_WAITING)
        return -ENOBUFS;
    *ARRAY_APPEND(sync->waiting, sync->n_waiting) = channel_copy_message(&message->base);
    events_touch(sync->node);
    return 0;
}

void sync_flush(struct sync *sync)
{
    if (sync->awaits_inventory)
        return;
    if (!changes_are_empty(&sync->changes))
        changes_send(&sync->changes, ++sync->last_sent, sync->channel);
    changes_destroy(&sync->changes);
    for (size_t i = 0; i < sync->n_waiting; i++)
        channel_send(sync->channel, &sync->waiting[i]->base);
    forget_waiting(sync);
}

int sync_receive_inventory(struct sync *sync, const Pb__Inventory *part, struct epc_error *error)
{
    if (!sync->awaits_inventory)
        return epc_fail(error, -EPROTO, "an inventory that was not asked for");
    if (sync->n_parts == CHANNEL_MAX_PARTS)
        return epc_fail(error, -E2BIG, "an inventory of more than %d parts", CHANNEL_MAX_PARTS);
    for (size_t i = 0; i < part->n_entries; i++) {
        if (name_check(part->entries[i]->table, NULL))
            return epc_fail(error, -EPROTO, "an inventory with a malformed table name");
    }
    sync->parts[sync->n_parts++] = channel_copy_message(&part->base);
    if (part->more)
        return 0;

    free(sync->refusal);
    sync->refusal = NULL;
    sync->awaits_inventory = false;
    reconcile(sync->node, sync->parts, sync->n_parts, &sync->changes);
    log_debug("%s needs %s%zu changes", sync->node->name,
              sync->changes.program ? "a program and " : "", sync->changes.count);
    sync_flush(sync);
    forget_parts(sync);
    return 0;
}

int sync_receive_ack(struct sync *sync, const Pb__Ack *ack, struct epc_error *error)
{
    if (ack->id != sync->last_acknowledged + 1 || ack->id > sync->last_sent)
        return epc_fail(error, -EPROTO, "an acknowledgement out of order");
    sync->last_acknowledged = ack->id;
    if (*ack->error && !sync->refusal) {
        sync->refusal = xasprintf("refused a batch: %.400s", ack->error);
        log_error("%s %s", sync->node->name, sync->refusal);
        loop_timer_back_off(sync->retry, &sync->backoff);
    } else if (!sync_obstacle(sync)) {
        backoff_reset(&sync->backoff);
    }
    return 0;
}

const char *sync_obstacle(const struct sync *sync)
{
    if (sync->refusal)
        return sync->refusal;
    if (sync->awaits_inventory)
        return "has not sent its inventory";
    if (sync->last_acknowledged != sync->last_sent || !changes_are_empty(&sync->changes))
        return "has not acknowledged a batch";
    return NULL;
}

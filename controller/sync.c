#include "controller/sync.h"

#include <stdlib.h>

#include "controller/controller.h"
#include "controller/entries.h"
#include "controller/reconcile.h"
#include "lib/log.h"
#include "lib/loop.h"

#define AFTER_INVENTORY UINT64_MAX

struct sync {
    struct node *node;
    struct channel *channel;

    bool awaits_inventory;
    Pb__ToController **parts;
    size_t n_parts;

    struct changes changes;
    Pb__ToAgent **waiting;
    size_t n_waiting;

    uint64_t last_sent;
    uint64_t last_acknowledged;
    uint64_t proposed; /* The batch whose refusal leaves the copy in step. */
    uint64_t awaited;  /* The batch that a job waits for, or AFTER_INVENTORY, or 0. */
    bool is_prepared;
    char *refusal; /* Of a batch since the last inventory, or NULL. */
    struct event *retry;
    struct backoff backoff;
};

static void restart(struct sync *sync)
{
    Pb__InventoryRequest request = PB__INVENTORY_REQUEST__INIT;

    if (sync->awaits_inventory)
        return;
    changes_destroy(&sync->changes);
    event_del(sync->retry);
    sync->awaits_inventory = true;
    CHANNEL_SEND_TO_AGENT(sync->channel, INVENTORY_REQUEST, inventory_request, &request);
}

static void on_retry(evutil_socket_t fd UNUSED, short what UNUSED, void *argument)
{
    struct sync *sync = argument;

    if (sync->is_prepared)
        loop_timer_start(sync->retry, SYNC_FIRST_RETRY_MS);
    else
        restart(sync);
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
        pb__to_controller__free_unpacked(sync->parts[--sync->n_parts], NULL);
}

static void forget_waiting(struct sync *sync)
{
    while (sync->n_waiting)
        pb__to_agent__free_unpacked(sync->waiting[--sync->n_waiting], NULL);
}

void sync_destroy(struct sync *sync)
{
    sync->node->recovery = RECOVERY_NONE;
    forget_parts(sync);
    forget_waiting(sync);
    changes_destroy(&sync->changes);
    event_free(sync->retry);
    free(sync->parts);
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

bool sync_has_changes(const struct sync *sync)
{
    return sync && !changes_are_empty(&sync->changes);
}

bool sync_is_in_step(const struct sync *sync)
{
    return sync && !sync->awaits_inventory && !sync->refusal;
}

bool sync_is_prepared(const struct sync *sync)
{
    return sync && sync->is_prepared;
}

void sync_replace(struct sync *sync, struct changes *changes)
{
    if (!sync)
        return;
    /* Changes that have not left are in the old program's terms. */
    if (!sync_is_in_step(sync) || sync_has_changes(sync)) {
        restart(sync);
        return;
    }
    changes_destroy(&sync->changes);
    *sync_changes(sync) = *changes;
    *changes = (struct changes){0};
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

static void send_batch(struct sync *sync, const struct changes *changes, Pb__Step step)
{
    Pb__Batch heading = PB__BATCH__INIT;

    heading.id = ++sync->last_sent;
    heading.step = step;
    sync->node->controller->n_changes_sent += changes->count;
    feed_send_batch(sync->node, changes, heading, sync->channel);
}

/* The apps need their messages to learn the graph. Held frames wait for their entries. */
static void flush_all_but_releases(struct sync *sync)
{
    size_t n_before = sync->n_waiting;

    sync->n_waiting = 0;
    for (size_t i = 0; i < n_before; i++) {
        Pb__ToAgent *message = sync->waiting[i];

        if (message->body_case == PB__TO_AGENT__BODY_RELEASE) {
            sync->waiting[sync->n_waiting++] = message;
        } else {
            channel_send(sync->channel, &message->base);
            pb__to_agent__free_unpacked(message, NULL);
        }
    }
}

void sync_flush(struct sync *sync)
{
    if (sync->node->recovery)
        flush_all_but_releases(sync);
    if (sync->awaits_inventory || (sync->is_prepared && sync_has_changes(sync)))
        return;
    feed_review(sync->node, &sync->changes);
    if (sync_has_changes(sync))
        send_batch(sync, &sync->changes, PB__STEP__STEP_APPLY);
    changes_destroy(&sync->changes);
    leases_sent(&sync->node->leases, sync->last_sent);
    for (size_t i = 0; i < sync->n_waiting; i++)
        channel_send(sync->channel, &sync->waiting[i]->base);
    forget_waiting(sync);
}

void sync_propose(struct sync *sync)
{
    if (sync_has_changes(sync))
        sync->proposed = sync->last_sent + 1;
    sync_flush(sync);
}

void sync_take_back(struct sync *sync)
{
    /* Unless entries with timeouts were put back, which their leases expect to be sent. */
    const struct lease *last = TAILQ_LAST(&sync->node->leases.in_flight, lease_list);

    if (!last || last->state != LEASE_UNSENT)
        changes_destroy(&sync->changes);
}

void sync_prepare(struct sync *sync, const struct changes *changes)
{
    sync_flush(sync);
    send_batch(sync, changes, PB__STEP__STEP_PREPARE);
    sync->proposed = sync->last_sent;
    sync->is_prepared = true;
}

void sync_decide(struct sync *sync, bool commits)
{
    sync->is_prepared = false;
    send_batch(sync, &(struct changes){0},
               commits ? PB__STEP__STEP_COMMIT : PB__STEP__STEP_ABANDON);
    events_touch(sync->node);
}

bool sync_await(struct sync *sync)
{
    sync_flush(sync);
    sync->awaited = sync->awaits_inventory ? AFTER_INVENTORY : sync->last_sent;
    if (sync->awaited == sync->last_acknowledged)
        sync->awaited = 0;
    return sync->awaited;
}

const Pb__Inventory *sync_held_inventory(const struct sync *sync, size_t part)
{
    return part < sync->n_parts ? sync->parts[part]->inventory : NULL;
}

void sync_audit(struct sync *sync)
{
    sync_flush(sync);
    restart(sync);
}

void sync_release(struct sync *sync)
{
    Pb__Inventory *parts[CHANNEL_MAX_PARTS];

    for (size_t i = 0; i < sync->n_parts; i++)
        parts[i] = sync->parts[i]->inventory;
    entries_expire_missing(sync->node, parts, sync->n_parts);
    free(sync->refusal);
    sync->refusal = NULL;
    sync->awaits_inventory = false;
    sync->node->rules_digest = 0;
    reconcile(sync->node, parts, sync->n_parts, &sync->changes);
    sync->node->has_been_sent_to = true;
    sync->node->n_differences = sync->changes.count + !!sync->changes.program;
    log_debug("%s needs %s%zu changes", sync->node->name,
              sync->changes.program ? "a program and " : "", sync->changes.count);
    forget_parts(sync);
    sync_flush(sync);
    if (sync->awaited == AFTER_INVENTORY && !sync_await(sync))
        jobs_hear(sync->node, NULL);
}

static int check_inventory(const struct sync *sync, const Pb__Inventory *part,
                           struct epc_error *error)
{
    if (!sync->awaits_inventory || sync->node->recovery)
        return epc_fail(error, -EPROTO, "an inventory that was not asked for");
    if (sync->n_parts == CHANNEL_MAX_PARTS)
        return epc_fail(error, -E2BIG, "an inventory of more than %d parts", CHANNEL_MAX_PARTS);
    for (size_t i = 0; i < part->n_entries; i++) {
        if (name_check(part->entries[i]->table, NULL))
            return epc_fail(error, -EPROTO, "an inventory with a malformed table name");
    }
    return 0;
}

int sync_receive_inventory(struct sync *sync, Pb__ToController *part, struct epc_error *error)
{
    int status = check_inventory(sync, part->inventory, error);

    *ARRAY_APPEND(sync->parts, sync->n_parts) = part;
    if (status || part->inventory->more)
        return status;
    if (sync->node->has_been_sent_to || !sync->parts[0]->inventory->program_digest) {
        sync_release(sync);
    } else {
        recovery_add(sync->node, sync->parts[0]->inventory);
        sync_flush(sync);
    }
    return 0;
}

int sync_receive_ack(struct sync *sync, const Pb__Ack *ack, struct epc_error *error)
{
    struct epc_error failure;

    if (ack->id != sync->last_acknowledged + 1 || ack->id > sync->last_sent)
        return epc_fail(error, -EPROTO, "an acknowledgement out of order");
    sync->last_acknowledged = ack->id;
    leases_answered(&sync->node->leases, ack->id, !*ack->error);
    if (*ack->error && ack->id != sync->proposed && !sync->refusal) {
        sync->refusal = xasprintf("refused a batch: %.400s", ack->error);
        log_error("%s %s", sync->node->name, sync->refusal);
        loop_timer_back_off(sync->retry, &sync->backoff);
    } else if (!sync_obstacle(sync)) {
        backoff_reset(&sync->backoff);
    }
    if (ack->id != sync->awaited)
        return 0;
    sync->awaited = 0;
    epc_fail(&failure, 0, "refused it: %s", ack->error);
    jobs_hear(sync->node, *ack->error ? failure.message : NULL);
    return 0;
}

const char *sync_obstacle(const struct sync *sync)
{
    if (sync->refusal)
        return sync->refusal;
    if (sync->node->recovery)
        return "is being taken over from an earlier controller";
    if (sync->awaits_inventory)
        return "has not sent its inventory";
    if (sync->is_prepared)
        return "waits for the other nodes to prepare a program";
    if (sync->last_acknowledged != sync->last_sent || !changes_are_empty(&sync->changes))
        return "has not acknowledged a batch";
    return NULL;
}

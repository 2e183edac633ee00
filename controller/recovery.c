#include "controller/recovery.h"

#include <stdlib.h>

#include "controller/controller.h"
#include "controller/sync.h"
#include "lib/log.h"
#include "lib/loop.h"
#include "pipeline/compiler/entry.h"

static bool is_calm(const struct controller *controller)
{
    for (size_t i = 0; i < controller->apps.count; i++) {
        if (controller->apps.list[i]->activity)
            return false;
    }
    return !events_are_pending(&controller->events);
}

static void announce_entry(struct node *node, const Pb__Entry *entry)
{
    const struct table *table = pipeline_find_table(node->pipeline, entry->table);
    struct epc_event event = {.type = EPC_EVENT_ENTRY_FOUND,
                              .node = &node->public,
                              .table = entry->table,
                              .priority = entry->priority};

    if (!table || entry->key.len != table->key_size ||
        entry->mask.len != (table_has_masks(table->model) ? table->key_size : 0) ||
        table_find(table, entry))
        return;

    /* The key's names are the program's, which a callback might replace. */
    struct program *program = program_ref(node->pipeline->program);
    struct epc_value *key = entry_describe_key(
        table->model, entry->key.data, entry->mask.len ? entry->mask.data : NULL, &event.n_key);
    event.key = key;
    events_deliver(&event);
    free(key);
    program_unref(program);
}

static void inherit(struct node *node)
{
    const Pb__Inventory *part;

    node->recovery = RECOVERY_INHERITING;
    events_announce(EPC_EVENT_RECOVERED, node);
    for (size_t i = 0; (part = sync_held_inventory(node->sync, i)); i++) {
        for (size_t j = 0; j < part->n_entries; j++)
            announce_entry(node, part->entries[j]);
    }
}

static void begin_stage(struct recovery *recovery, enum recovery_stage stage)
{
    recovery->stage = stage;
    recovery->deadline = time_now_ms() + RECOVERY_MAX_MS;
    recovery->was_calm = false;
}

static void end_stage(struct controller *controller)
{
    const struct network *network = &controller->network;
    bool has_learned = controller->recovery.stage == RECOVERY_LEARNING;

    begin_stage(&controller->recovery, has_learned ? RECOVERY_INHERITING : RECOVERY_NONE);
    for (size_t slot = 0; slot < network->n_slots; slot++) {
        struct node *node = network->slots[slot];

        if (!node || !node->sync || !node->recovery)
            continue;
        if (!has_learned) {
            node->recovery = RECOVERY_NONE;
            sync_release(node->sync);
        } else if (node->recovery == RECOVERY_LEARNING) {
            inherit(node);
        }
    }
    if (!has_learned)
        log_info("has taken over the network");
}

static void on_timer(evutil_socket_t fd UNUSED, short what UNUSED, void *argument)
{
    struct controller *controller = argument;
    struct recovery *recovery = &controller->recovery;
    bool was_calm = recovery->was_calm;

    recovery->was_calm = is_calm(controller);
    if ((was_calm && recovery->was_calm) || time_now_ms() > recovery->deadline)
        end_stage(controller);
    if (recovery->stage)
        loop_timer_start(recovery->timer, RECOVERY_CALM_MS);
}

void recovery_add(struct node *node, const Pb__Inventory *inventory)
{
    struct recovery *recovery = &node->controller->recovery;

    node->recovery = RECOVERY_LEARNING;
    for (size_t i = 0; i < inventory->n_flooding_ports; i++) {
        if (inventory->flooding_ports[i] && inventory->flooding_ports[i] <= node->public.n_ports)
            node->ports[inventory->flooding_ports[i]].public.floods = true;
    }
    if (!recovery->timer)
        recovery->timer = loop_timer(node->controller->loop, on_timer, node->controller);
    if (!recovery->stage)
        loop_timer_start(recovery->timer, RECOVERY_CALM_MS);
    if (recovery->stage != RECOVERY_LEARNING)
        begin_stage(recovery, RECOVERY_LEARNING);
    recovery->was_calm = false;
}

void recovery_destroy(struct recovery *recovery)
{
    if (recovery->timer)
        event_free(recovery->timer);
}

bool epc_is_recovering(const struct epc_app *app)
{
    return app->controller->recovery.stage == RECOVERY_LEARNING;
}

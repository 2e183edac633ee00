#include "controller/tiers/feed.h"

#include <stdlib.h>

#include "controller/controller.h"
#include "controller/tiers/server.h"
#include "lib/endpoint.h"
#include "lib/log.h"
#include "lib/rdma/mailbox.h"
#include "pipeline/tiers/fast.h"

/* The intent is never behind. */
static const struct pipeline *find_rules(void *controller, const char *name,
                                         uint64_t version UNUSED)
{
    const struct node *node = network_find_name(&((struct controller *)controller)->network, name);

    return node ? node->pipeline : NULL;
}

int feed_init(struct controller *controller, struct epc_error *error)
{
    struct epc_app reader = {.controller = controller,
                             .plugin = &(struct epc_plugin){.name = "tiers"}};
    struct feed *feed = &controller->feed;
    const char *const *known = mailbox_providers;
    struct endpoint endpoint;

    feed->address = epc_setting(&reader, "server", "");
    feed->provider = epc_setting(&reader, "provider", "");
    feed->own = table_server_create(controller->loop, find_rules, controller);
    while (*known && strcmp(*known, feed->provider) != 0)
        known++;
    if (*feed->provider && !*known)
        return epc_fail(error, -EINVAL, "tiers.provider '%s' is unknown; use verbs, tcp or shm",
                        feed->provider);
    if (*feed->address && endpoint_parse(feed->address, &endpoint, error))
        return error_prefix(error, -EINVAL, "tiers.server");
    return 0;
}

void feed_destroy(struct feed *feed)
{
    table_server_destroy(feed->own);
    channel_destroy(feed->channel);
    *feed = (struct feed){0};
}

static void send_rules(const struct node *node, const struct changes *changes)
{
    Pb__Batch heading = PB__BATCH__INIT;

    heading.node = (char *)node->name;
    heading.rules_version = node->rules_version;
    if (node->controller->feed.channel)
        changes_send(changes, heading, node->controller->feed.channel);
}

static void send_all_rules(const struct node *node)
{
    struct changes changes = {.program = node->pipeline->program};

    for (size_t i = 0; node->controller->feed.channel && i < node->pipeline->n_tables; i++) {
        const struct table *table = &node->pipeline->tables[i];

        for (size_t place = 0; table->model->tiers && place < table->count; place++) {
            Pb__Entry *message = table_entry_to_message(table, table->entries[place]);

            changes_add_entry(&changes, true, message);
            free(message);
        }
    }
    send_rules(node, &changes);
    changes_destroy(&changes);
}

static int on_message(void *feed, const ProtobufCMessage *received, struct epc_error *error UNUSED)
{
    const Pb__ToController *message = (const Pb__ToController *)received;

    if (message->body_case == PB__TO_CONTROLLER__BODY_ECHO && !message->echo->is_reply)
        channel_send_echo(((struct feed *)feed)->channel, true);
    return 0;
}

static void on_close(void *context, const char *reason)
{
    struct feed *feed = context;

    log_write(reason ? EPC_LOG_WARNING : EPC_LOG_INFO, "the table server has gone%s%s",
              reason ? ": " : "", reason ? reason : "");
    channel_destroy(feed->channel);
    feed->channel = NULL;
}

int feed_adopt(struct controller *controller, struct channel *channel, const Pb__Hello *hello,
               struct epc_error *error)
{
    static const struct channel_ops ops = {&pb__to_controller__descriptor, on_message, on_close};
    struct feed *feed = &controller->feed;
    Pb__Welcome welcome = PB__WELCOME__INIT;

    if (hello->purpose == PB__PURPOSE__PURPOSE_MISSES) {
        table_server_adopt(feed->own, channel, hello->name);
        return 0;
    }
    if (hello->purpose != PB__PURPOSE__PURPOSE_RULES)
        return epc_fail(error, -EPROTO, "a hello for a purpose that this controller does not know");
    if (!*feed->address)
        return epc_fail(
            error, -EINVAL,
            "the controller is its own table server; start it with --set tiers.server=ADDRESS");
    channel_destroy(feed->channel);
    feed->channel = channel;
    channel_hand_over(channel, &ops, feed);
    welcome.election = controller->election;
    channel_welcome(channel, welcome);
    for (size_t slot = 0; slot < controller->network.n_slots; slot++) {
        const struct node *node = controller->network.slots[slot];

        if (node && node->rules_version)
            send_all_rules(node);
    }
    return 0;
}

void feed_forget_node(struct node *node)
{
    if (!node->rules_version)
        return;
    node->rules_version = 0;
    send_rules(node, &(struct changes){0});
}

static void forget_table(struct changes *changes, const Pb__Table *table)
{
    Pb__Entry all = PB__ENTRY__INIT;

    all.table = table->name;
    changes_add_forget(changes, &all);
}

void feed_review(struct node *node, struct changes *changes)
{
    const struct program *program = node->pipeline->program;
    uint32_t epoch;

    if (node->rules_digest == program->digest)
        return;
    node->rules_digest = program->digest;
    if (!tiers_are_in(program->model)) {
        feed_forget_node(node);
        return;
    }
    random_bytes(&epoch, sizeof epoch);
    node->rules_version = (uint64_t)epoch << 32 | 1;
    send_all_rules(node);
    for (size_t i = 0; i < program->model->n_tables; i++) {
        if (program->model->tables[i]->tiers)
            forget_table(changes, program->model->tables[i]);
    }
}

/* The index of the table with tiers that a change is for, or else the number of tables. */
static size_t tiered_table_of(const Pb__Program *program, const Pb__Change *change)
{
    bool is_entry =
        change->kind_case == PB__CHANGE__KIND_PUT || change->kind_case == PB__CHANGE__KIND_REMOVE;

    for (size_t i = 0; is_entry && i < program->n_tables; i++) {
        if (program->tables[i]->tiers && !strcmp(program->tables[i]->name, change->put->table))
            return i;
    }
    return program->n_tables;
}

void feed_send_batch(struct node *node, const struct changes *changes, Pb__Batch heading,
                     struct channel *channel)
{
    const Pb__Program *program =
        (changes->program ? changes->program : node->pipeline->program)->model;
    size_t n_changed[PROGRAM_MAX_TABLES] = {0};
    struct changes forgets = {0};
    struct changes for_agent = {.program = changes->program}; /* These two borrow. */
    struct changes for_server = {0};

    if (!tiers_are_in(program)) {
        changes_send(changes, heading, channel);
        return;
    }
    for (size_t i = 0; i < changes->count; i++) {
        size_t table = tiered_table_of(program, changes->list[i]);
        struct changes *share = table < program->n_tables ? &for_server : &for_agent;

        /* With a program the agent forgets all, and the server gets all. */
        if (share == &for_server && changes->program)
            continue;
        *ARRAY_APPEND(share->list, share->count) = changes->list[i];
        if (share == &for_server && ++n_changed[table] <= FEED_MAX_FORGOTTEN)
            changes_add_forget(&forgets, changes->list[i]->put);
        else if (share == &for_server && n_changed[table] == FEED_MAX_FORGOTTEN + 1)
            forget_table(&forgets, program->tables[table]);
    }
    for (size_t i = 0; i < forgets.count; i++)
        *ARRAY_APPEND(for_agent.list, for_agent.count) = forgets.list[i];
    if (for_server.count) {
        node->rules_version++;
        send_rules(node, &for_server);
    }
    heading.rules_version = node->rules_version;
    changes_send(&for_agent, heading, channel);
    free(for_agent.list);
    free(for_server.list);
    changes_destroy(&forgets);
}

static struct table_entry *find_rule(const struct table *table, const Pb__EntryCounters *counters)
{
    Pb__Entry identity = PB__ENTRY__INIT;

    identity.key = counters->key;
    identity.mask = counters->mask;
    identity.priority = counters->priority;
    return table_find(table, &identity);
}

void feed_count_hits(struct node *node, const Pb__Hits *hits)
{
    const struct table *table = pipeline_find_table(node->pipeline, hits->table);

    for (size_t i = 0; table && i < hits->n_entries; i++) {
        struct table_entry *rule = find_rule(table, hits->entries[i]);

        if (rule) {
            rule->packets += hits->entries[i]->packets;
            rule->bytes += hits->entries[i]->bytes;
        }
    }
}

Pb__Counters *feed_merge_counters(const struct table *table, Pb__ToController *const *parts,
                                  size_t n_parts)
{
    Pb__Counters *merged = xmemdup(parts[n_parts - 1]->counters, sizeof *merged);

    merged->n_entries = table->count;
    merged->entries =
        xcalloc(table->count, sizeof(Pb__EntryCounters *) + sizeof(Pb__EntryCounters));

    Pb__EntryCounters *all = (Pb__EntryCounters *)(merged->entries + table->count);
    for (size_t i = 0; i < table->count; i++) {
        const struct table_entry *rule = table->entries[i];

        pb__entry_counters__init(merged->entries[i] = &all[i]);
        all[i].key = channel_bytes(rule->key, table->key_size);
        all[i].mask = channel_bytes(rule->mask, rule->mask ? table->key_size : 0);
        all[i].priority = rule->priority;
        all[i].packets = rule->packets;
        all[i].bytes = rule->bytes;
    }
    for (size_t i = 0; i < n_parts; i++) {
        for (size_t j = 0; j < parts[i]->counters->n_entries; j++) {
            const Pb__EntryCounters *held = parts[i]->counters->entries[j];
            const struct table_entry *rule = find_rule(table, held);

            if (rule)
                all[rule->place].tier = MAX(all[rule->place].tier, held->tier);
        }
    }
    return merged;
}

void feed_free_counters(Pb__Counters *counters)
{
    if (counters)
        free(counters->entries);
    free(counters);
}

#include "agent/tiers/cache.h"

#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

#include "lib/channel.h"
#include "lib/log.h"
#include "pipeline/tiers/fast.h"

struct item {
    struct tier_item rank;
    struct table_entry *entry; /* Its counters are what has yet to be added to the hits. */
    struct table_entry *copy;  /* In the fast tier, or NULL. */
    struct item_list *list;    /* That it is in, or NULL. */
    TAILQ_ENTRY(item) in_list;
    uint64_t polled_packets; /* Of the copy. */
    uint64_t polled_bytes;

    uint32_t priority; /* Of the rule, as are the rest. Without one there is no key. */
    uint16_t key_size;
    uint16_t mask_size;
    uint8_t identity[];
};

static void move_to_list(struct item *item, struct item_list *list)
{
    if (item->list)
        TAILQ_REMOVE(item->list, item, in_list);
    item->list = list;
    if (list)
        TAILQ_INSERT_TAIL(list, item, in_list);
}

static Pb__EntryCounters describe_rule(const struct item *item, const uint8_t *identity)
{
    Pb__EntryCounters rule = PB__ENTRY_COUNTERS__INIT;

    rule.key = channel_bytes(identity, item->key_size);
    rule.mask = channel_bytes(identity + item->key_size, item->mask_size);
    rule.priority = item->priority;
    return rule;
}

static void add_to_hits(struct cache *cache, struct item *item)
{
    size_t size = item->key_size + item->mask_size;

    if (item->entry->packets && size &&
        cache->hits.n_entries < CACHE_MAX_HITS + cache->model.size) {
        Pb__EntryCounters *rule = xmalloc(sizeof *rule + size);

        *rule = describe_rule(item, memcpy(rule + 1, item->identity, size));
        rule->packets = item->entry->packets;
        rule->bytes = item->entry->bytes;
        *ARRAY_APPEND(cache->hits.entries, cache->hits.n_entries) = rule;
        item->entry->packets = item->entry->bytes = 0;
    }
}

void cache_clear_hits(struct cache *cache)
{
    while (cache->hits.n_entries)
        free(cache->hits.entries[--cache->hits.n_entries]);
}

/* Returns how many frames have hit the copy since the last time. */
static uint64_t read_copy(struct cache *cache, struct item *item)
{
    uint64_t bytes;
    uint64_t packets =
        cache->datapath->class->count_hits(cache->datapath, cache->fast, item->copy, &bytes);
    uint64_t more = packets - item->polled_packets;

    item->entry->packets += more;
    item->entry->bytes += bytes - item->polled_bytes;
    item->polled_packets = packets;
    item->polled_bytes = bytes;
    cache->counters.fast_hits += more;
    return more;
}

static void uninstall(struct cache *cache, struct item *item)
{
    struct epc_error error;

    move_to_list(item, NULL);
    if (!item->copy)
        return;
    read_copy(cache, item);
    table_remove(cache->fast, item->copy);
    if (cache->datapath->class->remove_entry(cache->datapath, cache->fast, item->copy, &error))
        log_warning("while emptying a fast tier: %s", error.message);
    free(item->copy);
    item->copy = NULL;
}

/* An entry that the data plane has no room for is served from RAM. */
static void install(struct cache *cache, struct item *item)
{
    struct table_entry *copy = table_entry_copy(cache->fast, item->entry);
    struct table_entry *replaced;
    struct epc_error error;
    int status = table_insert(cache->fast, copy, &replaced, &error);

    if (!status &&
        (status = cache->datapath->class->put_entry(cache->datapath, cache->fast, copy, &error)))
        table_remove(cache->fast, copy);
    move_to_list(item, status ? NULL : &cache->installed);
    if (status) {
        log_debug("an entry stays in RAM: %s", error.message);
        free(copy);
        return;
    }
    item->copy = copy;
    item->polled_packets =
        cache->datapath->class->count_hits(cache->datapath, cache->fast, copy, &item->polled_bytes);
}

static void discard(struct cache *cache, struct item *item)
{
    add_to_hits(cache, item);
    free(item->entry);
    free(item);
}

static void evict(struct cache *cache, struct item *item)
{
    uint32_t place = item->entry->place;

    uninstall(cache, item);
    table_remove(&cache->all, item->entry);
    cache->items[place] = cache->items[cache->all.count];
    discard(cache, item);
}

static void on_move(void *context, struct tier_item *rank, enum tier from)
{
    struct item *item = CONTAINER_OF(rank, struct item, rank);
    struct cache *cache = context;

    tier_count_move(&cache->counters, rank, from);
    if (rank->tier == TIER_FAST)
        move_to_list(item, &cache->arriving);
    else if (rank->tier == TIER_RAM)
        uninstall(cache, item);
    else
        evict(cache, item);
}

static void on_want(void *cache)
{
    ((struct cache *)cache)->wants_entry = true;
}

struct cache *cache_create(struct datapath *datapath, struct table *fast)
{
    const Pb__Tiers *tiers = fast->model->tiers;
    struct cache *cache = xmalloc(sizeof *cache);
    struct tier_policy_config policy = {tiers->policy, tiers->fast, tiers->ram, 0,
                                        on_move,       on_want,     cache};

    random_bytes(&policy.seed, sizeof policy.seed);
    *cache = (struct cache){
        .fast = fast,
        .hits = PB__HITS__INIT,
        .datapath = datapath,
        .policy = tier_policy_create(&policy),
        .model = *fast->model,
    };
    cache->hits.table = fast->model->name;
    cache->model.size = tiers->fast + tiers->ram + 1; /* The newcomer is there before one goes. */
    cache->items = xcalloc(cache->model.size, sizeof *cache->items);
    table_init(&cache->all, &cache->model, fast->index);
    TAILQ_INIT(&cache->arriving);
    TAILQ_INIT(&cache->installed);
    return cache;
}

void cache_destroy(struct cache *cache)
{
    for (size_t i = 0; i < cache->all.count; i++)
        free(cache->items[i]);
    table_destroy(&cache->all);
    tier_policy_destroy(cache->policy);
    cache_clear_hits(cache);
    free(cache->hits.entries);
    free(cache->items);
    free(cache);
}

struct table_entry *cache_find(const struct cache *cache, const uint8_t *point)
{
    return cache->all.count ? table_lookup(&cache->all, point) : NULL;
}

void cache_hit(struct cache *cache, struct table_entry *entry)
{
    cache->counters.ram_hits++;
    tier_policy_hit(cache->policy, &cache->items[entry->place]->rank, 1);
}

int cache_open_answer(const struct cache *cache, const Pb__Answer *answer,
                      struct table_entry **entry, struct epc_error *error)
{
    Pb__Choice no_entry = PB__CHOICE__INIT;
    Pb__Choice *miss = answer->miss ? answer->miss : &no_entry;
    Pb__Entry message = PB__ENTRY__INIT;

    if (answer->rule && MAX(answer->rule->key.len, answer->rule->mask.len) > PROGRAM_MAX_KEY)
        return epc_fail(error, -EPROTO, "a rule's key is too long");
    no_entry.action = tiers_no_entry_action(&cache->model);
    message.key = answer->bits;
    message.mask = answer->mask;
    message.choices = answer->rule ? answer->rule->choices : &miss;
    message.n_choices = answer->rule ? answer->rule->n_choices : 1;
    message.group = answer->rule ? answer->rule->group : PB__GROUP__GROUP_SELECT;
    for (size_t i = 0; i < message.n_choices; i++) {
        if (message.choices[i]->action > no_entry.action)
            return epc_fail(error, -EPROTO, "an action that the table does not have");
    }
    return table_entry_from_message(&cache->all, &message, entry, error);
}

static struct item *make_item(const Pb__Answer *answer, struct table_entry *entry)
{
    const Pb__Entry none = PB__ENTRY__INIT;
    const Pb__Entry *rule = answer->rule ? answer->rule : &none;
    struct item *item = xcalloc(1, sizeof *item + rule->key.len + rule->mask.len);

    item->rank.hash = XXH3_64bits_withSeed(answer->bits.data, answer->bits.len,
                                           XXH3_64bits(answer->mask.data, answer->mask.len));
    item->entry = entry;
    item->priority = rule->priority;
    item->key_size = rule->key.len;
    item->mask_size = rule->mask.len;
    if (item->key_size)
        memcpy(item->identity, rule->key.data, item->key_size);
    if (item->mask_size)
        memcpy(item->identity + item->key_size, rule->mask.data, item->mask_size);
    return item;
}

void cache_offer(struct cache *cache, const Pb__Answer *answer, struct table_entry *entry,
                 bool may_keep)
{
    struct item *item = make_item(answer, entry);
    uint64_t n_frames = entry->packets;
    struct table_entry *replaced;

    if (!may_keep || table_find_same(&cache->all, entry) ||
        table_insert(&cache->all, entry, &replaced, NULL)) {
        discard(cache, item);
        return;
    }
    cache->items[entry->place] = item;
    (n_frames ? tier_policy_miss : tier_policy_prefetch)(cache->policy, &item->rank);
    if (item->rank.tier == TIER_SERVER)
        evict(cache, item);
    else if (n_frames > 1)
        tier_policy_hit(cache->policy, &item->rank, n_frames - 1);
}

/* Of the key's bytes, those before the ranges. A rule has two values for each of those. */
static size_t masked_size(const struct cache *cache, const Pb__Entry *rule)
{
    size_t twice = 2 * cache->all.key_size;

    return rule->key.len >= cache->all.key_size && rule->key.len <= twice ? twice - rule->key.len
                                                                          : 0;
}

bool cache_overlaps(const struct cache *cache, const Pb__Entry *rule, const uint8_t *bits,
                    const uint8_t *mask)
{
    for (size_t i = 0, size = masked_size(cache, rule); i < size; i++) {
        if ((rule->key.data[i] ^ bits[i]) & (mask ? mask[i] : 0xff) &
            (i < rule->mask.len ? rule->mask.data[i] : 0xff))
            return false;
    }
    return true;
}

static void forget_item(struct cache *cache, struct item *item)
{
    tier_policy_forget(cache->policy, &item->rank);
    evict(cache, item);
}

void cache_forget(struct cache *cache, const Pb__Entry *rule)
{
    if (rule->key.len && !table_has_masks(&cache->model)) {
        const struct table_entry *entry = table_find(&cache->all, rule);

        if (entry)
            forget_item(cache, cache->items[entry->place]);
        return;
    }
    for (size_t i = cache->all.count; i--;) {
        if (cache_overlaps(cache, rule, cache->items[i]->entry->key, cache->items[i]->entry->mask))
            forget_item(cache, cache->items[i]);
    }
}

void cache_poll(struct cache *cache, size_t count)
{
    for (count = MIN(count, cache->fast->count); count && cache->fast->count; count--) {
        struct item *item = TAILQ_FIRST(&cache->installed);

        move_to_list(item, &cache->installed);
        tier_policy_hit(cache->policy, &item->rank, read_copy(cache, item));
    }
}

void cache_settle(struct cache *cache)
{
    while (!TAILQ_EMPTY(&cache->arriving))
        install(cache, TAILQ_FIRST(&cache->arriving));
    datapath_flush_entries(cache->datapath);
}

void cache_collect(struct cache *cache)
{
    cache_poll(cache, SIZE_MAX);
    for (size_t i = 0; i < cache->all.count; i++)
        add_to_hits(cache, cache->items[i]);
}

void cache_visit(const struct cache *cache,
                 void (*visit)(void *context, const Pb__EntryCounters *rule), void *context)
{
    for (size_t i = 0; i < cache->all.count; i++) {
        const struct item *item = cache->items[i];
        Pb__EntryCounters rule = describe_rule(item, item->identity);

        rule.tier = item->copy ? TIER_FAST : TIER_RAM;
        if (item->key_size)
            visit(context, &rule);
    }
}

size_t cache_policy_bytes(const struct cache *cache)
{
    return tier_policy_bytes(cache->policy);
}

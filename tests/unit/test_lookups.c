/* Every kind of lookup against a plain scan that is written from proto/pipeline.proto alone. */
#include <stdlib.h>

#include "pipeline/bits.h"
#include "tests/unit/random_program.h"
#include "tests/unit/unit.h"

#define N_PROGRAMS 400
#define STEPS_PER_TABLE 300

struct probe {
    uint64_t key[PROGRAM_MAX_KEY / 8];
    uint64_t ranges[PROGRAM_MAX_KEY / 2];
};

struct rule {
    const Pb__Entry *message;
    struct table_entry *entry;
};

struct twin {
    struct table *table;
    struct rule rules[STEPS_PER_TABLE];
    size_t count;
};

/* Stands for a table's operation. */
static bool has_even_end(void *table, const struct table_entry *entry)
{
    return entry->key[((struct table *)table)->key_size - 1] % 2 == 0;
}

static bool matches(struct table *table, const struct rule *rule, const struct probe *probe)
{
    const uint8_t *key = rule->message->key.data;
    const uint64_t *value = probe->ranges;

    for (size_t i = 0; i < table->frame_key_size; i++) {
        uint8_t mask = rule->message->mask.len ? rule->message->mask.data[i] : 0xff;

        if ((((const uint8_t *)probe->key)[i] & mask) != key[i])
            return false;
    }
    for (size_t i = 0; i < table->model->n_keys;
         key += program_key_size(&table->model->keys[i++], 1)) {
        unsigned bits = 8 * DIV_ROUND_UP(table->model->keys[i]->bits, 8);

        if (table->model->keys[i]->match != PB__MATCH__MATCH_RANGE)
            continue;

        uint64_t low = bits_get(key, 0, bits);
        uint64_t high = bits_get(key, bits, bits);
        if (low <= high ? *value < low || *value > high : *value<low && * value> high)
            return false;
        value++;
    }
    return !table->model->operation || has_even_end(table, rule->entry);
}

static int compare(const Pb__Entry *a, const Pb__Entry *b)
{
    int order = a->mask.len ? memcmp(a->mask.data, b->mask.data, a->mask.len) : 0;

    if (a->priority != b->priority)
        return a->priority > b->priority ? 1 : -1;
    return order ? order : memcmp(a->key.data, b->key.data, a->key.len);
}

static struct table_entry *search_both(const struct twin *twin, const struct probe *probe)
{
    struct table *table = twin->table;
    const struct table_query query = {probe->key, probe->ranges,
                                      table->model->operation ? has_even_end : NULL, table};
    const struct rule *best = NULL;

    for (const struct rule *rule = twin->rules; rule < twin->rules + twin->count; rule++) {
        if (matches(table, rule, probe) && (!best || compare(rule->message, best->message) > 0))
            best = rule;
    }
    assert_ptr_equal(table_search(table, &query), best ? best->entry : NULL);
    return best ? best->entry : NULL;
}

static void add_rule(struct twin *twin, const Pb__Entry *message)
{
    struct table_entry *replaced;
    struct table_entry *entry;
    size_t i = 0;

    while (i < twin->count && compare(twin->rules[i].message, message))
        i++;

    struct table_entry *old = i < twin->count ? twin->rules[i].entry : NULL;
    bool fits = old || twin->count < twin->table->model->size;
    assert_ptr_equal(table_find(twin->table, message), old);
    assert_int_equal(table_entry_from_message(twin->table, message, &entry, NULL), 0);
    assert_int_equal(table_insert(twin->table, entry, &replaced, NULL), fits ? 0 : -ENOSPC);
    if (!fits) {
        free(entry);
        return;
    }
    assert_ptr_equal(replaced, old);
    assert_int_equal(entry->packets++, old ? old->packets : 0);
    free(replaced);
    twin->rules[i] = (struct rule){message, entry};
    twin->count += !old;
}

static void remove_rule(struct twin *twin, struct rule *rule)
{
    table_remove(twin->table, rule->entry);
    free(rule->entry);
    assert_null(table_find(twin->table, rule->message));
    *rule = twin->rules[--twin->count];
}

static void draw_probe(uint64_t *seed, const Pb__Table *model, struct probe *probe)
{
    uint8_t *key = (uint8_t *)probe->key;
    uint64_t *range = probe->ranges;

    *probe = (struct probe){0};
    for (size_t i = 0; i < model->n_keys; i++) {
        uint32_t bits = model->keys[i]->bits;
        uint64_t value = seeded_below(seed, 8);

        if (model->keys[i]->match == PB__MATCH__MATCH_RANGE)
            *range++ = (value - 2) & bits_mask(bits);
        if (model->keys[i]->match != PB__MATCH__MATCH_BITS)
            continue;
        bits_put(key, -bits % 8 + seeded_below(seed, 2) * (bits - MIN(bits, 3)), MIN(bits, 3),
                 value);
        key += DIV_ROUND_UP(bits, 8);
    }
}

/* Returns how many lookups have hit. */
static size_t churn(struct randomizer *random, struct table *table)
{
    struct twin twin = {.table = table};
    struct probe probe;
    size_t n_hits = 0;

    for (int step = 0; step < STEPS_PER_TABLE; step++) {
        const struct table_query query = {.key = probe.key, .ranges = probe.ranges};
        bool is_growing = step < 2 * STEPS_PER_TABLE / 3;

        draw_probe(&random->seed, table->model, &probe);
        n_hits += search_both(&twin, &probe) != NULL;
        if (twin.count && seeded_below(&random->seed, 10) < (is_growing ? 3u : 9u))
            remove_rule(&twin, &twin.rules[seeded_below(&random->seed, twin.count)]);
        else
            add_rule(&twin, random_entry(random, table->model, &query));
        search_both(&twin, &probe);
        assert_int_equal(table->count, twin.count);
    }
    return n_hits;
}

static void random_tables_equal_a_scan(void **state UNUSED)
{
    size_t hits[PB__LOOKUP__LOOKUP_INDEX + 1] = {0};
    size_t range_hits = 0;

    for (uint64_t number = 0; number < N_PROGRAMS; number++) {
        struct randomizer random = {.seed = number};
        struct program *program = random_program(&random);
        struct pipeline *pipeline;

        assert_int_equal(pipeline_create(program, NULL, &pipeline, NULL), 0);
        for (size_t i = 0; i < pipeline->n_tables; i++) {
            struct table *table = &pipeline->tables[i];
            size_t n_hits = table->key_size && !table->model->learns ? churn(&random, table) : 0;

            hits[table->model->lookup] += n_hits;
            range_hits += table->n_ranges ? n_hits : 0;
        }
        pipeline_destroy(pipeline);
        program_unref(program);
        randomizer_clear(&random);
    }
    for (size_t i = 0; i < ARRAY_SIZE(hits); i++)
        assert_in_range(hits[i], 5000, SIZE_MAX);
    assert_in_range(range_hits, 5000, SIZE_MAX);
}

/* A table with one key of 32 bits, and a message to change at will. */
struct bench {
    Pb__Key key;
    Pb__Key *keys;
    Pb__Action action;
    Pb__Action *actions;
    Pb__Table model;
    struct table table;
    Pb__Choice choice;
    Pb__Choice *choices;
};

struct rule_bytes {
    Pb__Entry message;
    uint8_t key[8];
    uint8_t mask[8];
};

static void bench_init(struct bench *bench, Pb__Lookup lookup, Pb__Match match)
{
    *bench = (struct bench){
        .key = PB__KEY__INIT,
        .keys = &bench->key,
        .action = PB__ACTION__INIT,
        .actions = &bench->action,
        .model = PB__TABLE__INIT,
        .choice = PB__CHOICE__INIT,
        .choices = &bench->choice,
    };
    bench->key.bits = 32;
    bench->key.match = match;
    bench->model.lookup = lookup;
    bench->model.size = 1 << 20;
    bench->model.keys = &bench->keys;
    bench->model.actions = &bench->actions;
    bench->model.n_keys = bench->model.n_actions = 1;
    table_init(&bench->table, &bench->model, 0);
}

static Pb__Entry *write_rule(struct bench *bench, struct rule_bytes *rule, uint64_t key,
                             uint64_t mask)
{
    size_t size = bench->table.key_size;

    pb__entry__init(&rule->message);
    bits_put(rule->key, 0, 8 * size, key);
    bits_put(rule->mask, 0, 8 * size, mask);
    rule->message.key = (ProtobufCBinaryData){size, rule->key};
    rule->message.mask =
        (ProtobufCBinaryData){table_has_masks(&bench->model) ? size : 0, rule->mask};
    rule->message.choices = &bench->choices;
    rule->message.n_choices = 1;
    return &rule->message;
}

#define N_PREFIXES 5
#define N_ORDERS 120

/* The item at 'place' in the permutation with that number. */
static size_t permuted(size_t order, size_t place)
{
    size_t left[N_PREFIXES] = {0, 1, 2, 3, 4};

    for (size_t i = 0;; order /= N_PREFIXES - i, i++) {
        size_t pick = order % (N_PREFIXES - i);

        if (i == place)
            return left[pick];
        left[pick] = left[N_PREFIXES - i - 1];
    }
}

static void search_addresses(const struct twin *twin)
{
    static const uint32_t addresses[] = {0x0a010203, 0x0a010204, 0x0a010280, 0x0a010303,
                                         0x0b000000};

    for (size_t i = 0; i < ARRAY_SIZE(addresses); i++) {
        struct probe probe = {0};

        bits_put((uint8_t *)probe.key, 0, 32, addresses[i]);
        search_both(twin, &probe);
    }
}

static void nested_prefixes_come_and_go_in_every_order(void **state UNUSED)
{
    static const int lengths[N_PREFIXES] = {0, 8, 24, 25, 32};
    struct rule_bytes prefixes[N_PREFIXES];
    struct bench bench;
    struct twin twin = {.table = &bench.table};

    bench_init(&bench, PB__LOOKUP__LOOKUP_PREFIX, PB__MATCH__MATCH_BITS);
    for (size_t i = 0; i < N_PREFIXES; i++)
        write_rule(&bench, &prefixes[i], 0x0a010203 & ~bits_mask(32 - lengths[i]),
                   ~bits_mask(32 - lengths[i]));
    for (size_t orders = 0; orders < N_ORDERS * N_ORDERS; orders++) {
        for (size_t i = 0; i < N_PREFIXES; i++) {
            add_rule(&twin, &prefixes[permuted(orders / N_ORDERS, i)].message);
            search_addresses(&twin);
        }
        assert_int_equal(twin.count, N_PREFIXES);
        for (size_t i = 0; i < N_PREFIXES; i++) {
            struct rule *rule = twin.rules;

            while (rule->message != &prefixes[permuted(orders % N_ORDERS, i)].message)
                rule++;
            remove_rule(&twin, rule);
            search_addresses(&twin);
        }
    }
    table_destroy(&bench.table);
}

/* Here the twin is an array, so that buckets overflow, grow and shrink. */
static void large_tables_grow_and_shrink(void **state UNUSED)
{
    enum {
        N_KEYS = 30000
    };
    static struct table_entry *present[N_KEYS];
    uint64_t seed = 1;

    for (Pb__Lookup lookup = 0; lookup <= PB__LOOKUP__LOOKUP_INDEX; lookup++) {
        struct bench bench;

        bench_init(&bench, lookup, PB__MATCH__MATCH_BITS);
        for (int step = 0; step < 6 * N_KEYS; step++) {
            uint32_t key = seeded_below(&seed, N_KEYS);
            bool wanted = seeded_below(&seed, 100) < (step < 2 * N_KEYS ? 90u : 2u);
            struct rule_bytes rule;
            const Pb__Entry *message = write_rule(&bench, &rule, key, UINT32_MAX);

            assert_ptr_equal(table_lookup(&bench.table, rule.key), present[key]);
            if (wanted && !present[key]) {
                assert_int_equal(table_add_message(&bench.table, message, &present[key], NULL), 0);
            } else if (!wanted && present[key]) {
                table_remove(&bench.table, present[key]);
                free(present[key]);
                present[key] = NULL;
            }
        }
        for (struct table_entry *entry = table_next(&bench.table, NULL), *next; entry;
             entry = next) {
            next = table_next(&bench.table, entry);
            assert_ptr_equal(present[bits_get(entry->key, 0, 32)], entry);
            present[bits_get(entry->key, 0, 32)] = NULL;
            table_remove(&bench.table, entry);
            free(entry);
        }
        assert_int_equal(bench.table.count, 0);
        table_destroy(&bench.table);
    }
}

static void assert_refused(struct bench *bench, const Pb__Entry *message, const char *cause)
{
    size_t count = bench->table.count;
    struct epc_error error;

    assert_int_not_equal(table_add_message(&bench->table, message, NULL, &error), 0);
    assert_contains(error.message, cause);
    assert_int_equal(bench->table.count, count);
}

static void wrong_entries_are_named(void **state UNUSED)
{
    struct rule_bytes rule;
    struct bench bench;

    bench_init(&bench, PB__LOOKUP__LOOKUP_PREFIX, PB__MATCH__MATCH_BITS);
    assert_refused(&bench, write_rule(&bench, &rule, 0, 0xff00ff00), "is not a prefix");
    write_rule(&bench, &rule, 0, 0)->priority = 1;
    assert_refused(&bench, &rule.message, "takes no priority");
    write_rule(&bench, &rule, 0, 0)->group = PB__GROUP__GROUP_ALL;
    assert_refused(&bench, &rule.message, "takes no groups");
    table_destroy(&bench.table);

    bench_init(&bench, PB__LOOKUP__LOOKUP_INDEX, PB__MATCH__MATCH_BITS);
    assert_refused(&bench, write_rule(&bench, &rule, 1 << 20, 0), "is not below its size");
    table_destroy(&bench.table);

    bench_init(&bench, PB__LOOKUP__LOOKUP_MASKED, PB__MATCH__MATCH_RANGE);
    assert_refused(&bench, write_rule(&bench, &rule, 0, 0xff), "takes no mask");
    for (int i = 0; i < PROGRAM_MAX_CANDIDATES; i++)
        assert_int_equal(
            table_add_message(&bench.table, write_rule(&bench, &rule, i, -1), NULL, NULL), 0);
    assert_refused(&bench, write_rule(&bench, &rule, -1, -1), "differ only in priority, ranges");
    table_destroy(&bench.table);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(random_tables_equal_a_scan),
        cmocka_unit_test(nested_prefixes_come_and_go_in_every_order),
        cmocka_unit_test(large_tables_grow_and_shrink),
        cmocka_unit_test(wrong_entries_are_named),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

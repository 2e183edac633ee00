/* Tables against a linear scan, and bit fields against a loop over bits. */
#include "tests/unit/rig.h"

#include <stdlib.h>

#include "pipeline/bits.h"

#define SIZE 100
#define TABLE(more) "tables: {t: {keys: tcp.dport, size: 100, " more "}}"

struct rule {
    uint8_t key[2];
    uint8_t mask[2];
    uint32_t priority;
    struct table_entry *entry;
};

struct twin {
    struct table *table;
    struct rule rules[SIZE];
    size_t count;
};

static Pb__Entry message_for(const struct table *table, struct rule *rule)
{
    static Pb__Choice choice = PB__CHOICE__INIT;
    static Pb__Choice *choices[] = {&choice};
    Pb__Entry message = PB__ENTRY__INIT;

    message.key = (ProtobufCBinaryData){2, rule->key};
    if (table->model->lookup == PB__LOOKUP__LOOKUP_MASKED)
        message.mask = (ProtobufCBinaryData){2, rule->mask};
    message.priority = rule->priority;
    message.choices = choices;
    message.n_choices = 1;
    return message;
}

static struct table_entry *scan(const struct twin *twin, const uint8_t *key)
{
    const struct rule *best = NULL;

    for (const struct rule *rule = twin->rules; rule < twin->rules + twin->count; rule++) {
        if ((key[0] & rule->mask[0]) != rule->key[0] || (key[1] & rule->mask[1]) != rule->key[1])
            continue;
        if (!best || rule->priority > best->priority ||
            (rule->priority == best->priority && memcmp(rule->mask, best->mask, 2) > 0))
            best = rule;
    }
    return best ? best->entry : NULL;
}

static void add_rule(struct twin *twin, struct rule rule)
{
    Pb__Entry message = message_for(twin->table, &rule);
    struct table_entry *replaced;
    size_t i = 0;

    while (i < twin->count && memcmp(&twin->rules[i], &rule, offsetof(struct rule, entry)) != 0)
        i++;

    struct table_entry *old = i < twin->count ? twin->rules[i].entry : NULL;
    assert_ptr_equal(table_find(twin->table, &message), old);
    assert_int_equal(table_entry_from_message(twin->table, &message, &rule.entry, NULL), 0);
    assert_int_equal(table_insert(twin->table, rule.entry, &replaced, NULL),
                     i < SIZE ? 0 : -ENOSPC);
    if (i == SIZE) {
        free(rule.entry);
        return;
    }
    assert_ptr_equal(replaced, old);
    assert_int_equal(rule.entry->packets, replaced ? replaced->packets : 0);
    rule.entry->packets++;
    free(replaced);
    twin->rules[i] = rule;
    twin->count += !old;
}

static void compare_with_scan(const char *text, bool is_masked)
{
    struct rig *rig = rig_create(text);
    struct twin twin = {.table = rig->pipeline->tables};
    uint64_t seed = 1;

    for (int step = 0; step < 40000; step++) {
        struct rule rule = {.mask = {0xff, 0xff}};
        bool is_growing = step / 1000 % 2 == 0;

        for (int i = 0; i < 2; i++) {
            if (is_masked)
                rule.mask[i] = seeded_below(&seed, i ? 8 : 4);
            rule.key[i] = seeded_below(&seed, 16) & rule.mask[i];
        }
        rule.priority = is_masked ? seeded_below(&seed, 3) : 0;
        if (!twin.count || seeded_below(&seed, 10) < (is_growing ? 7u : 3u)) {
            add_rule(&twin, rule);
        } else {
            struct rule *victim = &twin.rules[seeded_below(&seed, twin.count)];

            table_remove(twin.table, victim->entry);
            free(victim->entry);
            *victim = twin.rules[--twin.count];
        }

        uint8_t key[] = {seeded_below(&seed, 16), seeded_below(&seed, 16)};
        assert_ptr_equal(table_lookup(twin.table, key), scan(&twin, key));
        assert_int_equal(twin.table->count, twin.count);
    }
    rig_destroy(rig);
}

static void exact_table_equals_a_scan(void **state UNUSED)
{
    compare_with_scan(TABLE("actions: {a: }"), false);
}

static void masked_table_equals_a_scan(void **state UNUSED)
{
    compare_with_scan(TABLE("actions: {a: }, lookup: masked"), true);
}

static void masks_are_limited_and_entries_checked(void **state UNUSED)
{
    struct rig *rig = rig_create("tables: {t: {keys: tcp.dport, actions: {a: }, lookup: masked}}");
    struct table *table = rig->pipeline->tables;
    struct rule rule = {0};
    Pb__Entry message = message_for(table, &rule);

    for (int i = 0; i < PROGRAM_MAX_MASKS; i++, rule.mask[0]++)
        assert_int_equal(table_add_message(table, &message, NULL, NULL), 0);
    rule.mask[1] = 2;
    assert_int_equal(table_add_message(table, &message, NULL, NULL), -ENOSPC);
    rule.key[1] = 1;
    assert_int_equal(table_add_message(table, &message, NULL, NULL), -EINVAL);
    message.mask.len = 1;
    assert_null(table_find(table, &message));
    assert_int_equal(table_add_message(table, &message, NULL, NULL), -EINVAL);
    rig_destroy(rig);
}

static void learning_table_is_bounded_and_keeps_busy_flows(void **state UNUSED)
{
    struct rig *rig = rig_create(TABLE("learns: true"));
    struct table *table = rig->pipeline->tables;

    for (int flow = 256; flow < 5000; flow++) {
        for (int busy = 0; busy < 10; busy++)
            table_learn(table, (uint8_t[]){0, busy})->packets++;
        assert_int_equal(table_learn(table, (uint8_t[]){flow >> 8, flow})->packets++, 0);
        assert_in_range(table->count, 1, SIZE);
    }
    for (int busy = 0; busy < 10; busy++)
        assert_int_equal(table_lookup(table, (uint8_t[]){0, busy})->packets, 5000 - 256);
    assert_int_equal(pipeline_count_entries(rig->pipeline), 0);

    struct rule rule = {.key = {0xff}};
    Pb__Entry message = message_for(table, &rule);
    message.n_choices = 0;
    assert_int_equal(table_add_message(table, &message, NULL, NULL), -EPERM);
    rig_destroy(rig);
}

static void bit_fields_equal_a_loop_over_bits(void **state UNUSED)
{
    uint64_t seed = 1;

    for (unsigned offset = 0; offset < 16; offset++) {
        for (unsigned length = 1; length <= 64; length++) {
            size_t size = DIV_ROUND_UP(offset + length, 8);
            uint8_t *bytes = xmalloc(size);
            uint8_t expected[10];
            uint64_t value = seeded_next(&seed);
            uint64_t old = 0;

            for (size_t i = 0; i < size; i++)
                bytes[i] = expected[i] = seeded_next(&seed);
            for (unsigned bit = offset; bit < offset + length; bit++) {
                old = old << 1 | (expected[bit / 8] >> (7 - bit % 8) & 1);
                expected[bit / 8] &= ~(0x80 >> bit % 8);
                expected[bit / 8] |= (value >> (offset + length - 1 - bit) & 1) << (7 - bit % 8);
            }
            assert_int_equal(bits_get(bytes, offset, length), old);
            bits_put(bytes, offset, length, value);
            assert_memory_equal(bytes, expected, size);
            free(bytes);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(exact_table_equals_a_scan),
        cmocka_unit_test(masked_table_equals_a_scan),
        cmocka_unit_test(masks_are_limited_and_entries_checked),
        cmocka_unit_test(learning_table_is_bounded_and_keeps_busy_flows),
        cmocka_unit_test(bit_fields_equal_a_loop_over_bits),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

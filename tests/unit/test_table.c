/* The limits of tables, those that learn, hashes, and bit fields against a loop over bits. */
#include "tests/unit/rig.h"

#include <stdlib.h>

#include "pipeline/bits.h"
#include "pipeline/hash.h"

#define SIZE 100
#define TABLE(more) "tables: {t: {keys: tcp.dport, size: 100, " more "}}"

struct rule {
    uint8_t key[2];
    uint8_t mask[2];
    uint32_t priority;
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

static void hashes_give_their_published_values(void **state UNUSED)
{
    static const uint8_t rfc_1071[] = {0x00, 0x01, 0xf2, 0x03, 0xf4, 0xf5, 0xf6, 0xf7};

    assert_int_equal(hash_compute(PB__ALGORITHM__ALGORITHM_CRC32, (const uint8_t *)"123456789", 9),
                     0xcbf43926);
    assert_int_equal(hash_compute(PB__ALGORITHM__ALGORITHM_INTERNET, rfc_1071, sizeof rfc_1071),
                     0x220d);
    /* RFC 1624's example, which the older formula gets wrong. */
    assert_int_equal(hash_adjust(&(Pb__Adjust)PB__ADJUST__INIT, 0xdd2f, 0x5555, 0x3285, false), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(masks_are_limited_and_entries_checked),
        cmocka_unit_test(learning_table_is_bounded_and_keeps_busy_flows),
        cmocka_unit_test(hashes_give_their_published_values),
        cmocka_unit_test(bit_fields_equal_a_loop_over_bits),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

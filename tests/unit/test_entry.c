/* Values and entries as people and apps write them. */
#include "tests/unit/rig.h"

#include <stdlib.h>

#include "pipeline/compiler/entry_file.h"
#include "pipeline/compiler/entry_line.h"
#include "pipeline/compiler/value.h"

static void values_read_and_print_as_people_write_them(void **state UNUSED)
{
    static const struct {
        const char *text;
        uint32_t bits;
        Pb__Format format;
        const char *bytes, *mask, *printed;
    } cases[] = {
        {"4095", 12, PB__FORMAT__FORMAT_DECIMAL, "0fff", "0fff", "4095"},
        {"0X88B5", 16, PB__FORMAT__FORMAT_HEX, "88b5", "ffff", "0x88b5"},
        {"0b10/0b110", 3, PB__FORMAT__FORMAT_DECIMAL, "02", "06", "2/0x06"},
        {"18446744073709551616", 72, PB__FORMAT__FORMAT_DECIMAL, "010000000000000000",
         "ffffffffffffffffff", "0x010000000000000000"},
        {"10.128.0.0/9", 32, PB__FORMAT__FORMAT_IPV4, "0a800000", "ff800000", "10.128.0.0/9"},
        {"10.0.0.1/255.0.0.255", 32, PB__FORMAT__FORMAT_IPV4, "0a000001", "ff0000ff",
         "10.0.0.1/255.0.0.255"},
        {"2-0-0-0-AB-0/40", 48, PB__FORMAT__FORMAT_MAC, "02000000ab00", "ffffffffff00",
         "02:00:00:00:ab:00/ff:ff:ff:ff:ff:00"},
        {"FD00::/65", 128, PB__FORMAT__FORMAT_IPV6, "fd000000000000000000000000000000",
         "ffffffffffffffff8000000000000000", "fd00::/65"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        uint8_t bytes[16], mask[16], expected[RIG_MAX_FRAME];
        char text[VALUE_MAX_TEXT];

        assert_int_equal(value_parse_masked(cases[i].text,
                                            &(struct value_type){.bits = cases[i].bits}, bytes,
                                            mask, NULL),
                         0);
        assert_memory_equal(bytes, expected, rig_unhex(cases[i].bytes, expected));
        assert_memory_equal(mask, expected, rig_unhex(cases[i].mask, expected));
        value_format(bytes, mask, cases[i].bits, cases[i].format, text);
        assert_string_equal(text, cases[i].printed);
    }
}

static void doubtful_values_are_refused(void **state UNUSED)
{
    static const char *const cases[][2] = {
        {"", "not a number"},
        {"-1", "not a number"},
        {"0x", "not a number"},
        {"10.0.0", "not a number or an address"},
        {"4294967296", "does not fit in 32 bits"},
        {"010", "ambiguous"},
        {"::1", "an address of 128 bits"},
        {"10.0.0.1/8", "bits set outside its mask"},
        {"10.0.0.0/33", "not a prefix length"},
        {"10.0.0.0/", "not a prefix length"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        uint8_t bytes[4], mask[4];
        struct epc_error error;

        assert_int_equal(
            value_parse_masked(cases[i][0], &(struct value_type){.bits = 32}, bytes, mask, &error),
            -EINVAL);
        assert_contains(error.message, cases[i][1]);
    }
}

static void entries_take_bytes_as_well_as_text(void **state UNUSED)
{
    struct rig *rig = rig_create("tables: {t: {keys: [vlan.id, ipv4.dst], lookup: masked,"
                                 " actions: {a: {parameters: {n: 4, path: 512}}}}}");
    const Pb__Table *table = rig->pipeline->tables[0].model;
    struct epc_value key = {.name = "vlan.id", .bytes = "\x01\x02", .size = 2};
    struct epc_value parameters[] = {{.name = "path", .bytes = "\x07\x08", .size = 3},
                                     {.name = "n", .text = "2"}};
    struct epc_action action = {.name = "a", .parameters = parameters, .n_parameters = 2};
    struct epc_entry entry = {.match = &key, .n_match = 1, .actions = &action, .n_actions = 1};
    struct epc_error error;
    Pb__Entry *message;
    size_t count;

    assert_int_equal(entry_compile(table, &entry, &message, NULL), 0);
    assert_memory_equal(message->mask.data, "\x0f\xff\0\0\0\0", 6);
    assert_int_equal(message->choices[0]->parameters.len, 3);
    assert_memory_equal(message->choices[0]->parameters.data, "\x02\x07\x08", 3);

    struct epc_value *values =
        entry_describe_key(table, message->key.data, message->mask.data, &count);
    free(message);
    assert_int_equal(count, 1);
    assert_string_equal(values[0].text, "258");
    assert_memory_equal(values[0].bytes, key.bytes, 2);
    free(values);

    key.bytes = "\x10\x00";
    assert_int_equal(entry_compile(table, &entry, &message, &error), -EINVAL);
    assert_contains(error.message, "key 'vlan.id': the value does not fit in 12 bits");
    key.size = 1;
    assert_int_equal(entry_compile(table, &entry, &message, &error), -EINVAL);
    assert_contains(error.message, "it takes 2 bytes, not 1");
    rig_destroy(rig);
}

#define EVERY_KIND                                                                                 \
    "define: {web: 80}\n"                                                                          \
    "tables: {t: {keys: {ipv4.dst: masked, tcp.dport: range, ipv4.ttl < 2: masked}, groups: "      \
    "true, choices: 2,\n"                                                                          \
    "  actions: {deny: , say: {parameters: {word: 32 text, weight: 8}}}}}"

static void lines_read_back_as_they_are_written(void **state UNUSED)
{
    static const char *const cases[][2] = {
        {"ipv4.dst=10.0.0.0/8 tcp.dport=1000-2000 priority=5 do=deny", NULL},
        {"ipv4.ttl < 2=1 tcp.dport=!=22 idle_timeout=1500ms hard_timeout=60s", NULL},
        {"tcp.dport=!=5-9 group=failover do=deny watch=3 do=say word=hi weight=0", NULL},
        {"tcp.dport=!=0", "tcp.dport=>=1"},
        {"\ttcp.dport=<web  idle_timeout=2 # so", "tcp.dport=0-79 idle_timeout=2s"},
        {"tcp.dport=any do=say word=0x00000001 weight=7",
         "ipv4.dst=any do=say word=0x00000001 weight=7"},
    };
    struct rig *rig = rig_create(EVERY_KIND);
    const Pb__Table *table = rig->pipeline->tables[0].model;

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct epc_error error;
        Pb__Entry *message;

        if (entry_from_line(table, cases[i][0], strlen(cases[i][0]), &message, NULL, &error))
            fail_msg("%s", error.message);

        char *line = entry_to_line(table, message);
        assert_string_equal(line, cases[i][cases[i][1] != NULL]);
        free(line);
        free(message);
    }
    rig_destroy(rig);
}

static void files_of_entries_have_two_forms_and_exact_errors(void **state UNUSED)
{
    static const char *const cases[][2] = {
        {"\xef\xbb\xbf# a=b\r\n\r\ntcp.dport=1 do=deny\r\n", NULL},
        {"# a\r\rtcp.dport=1 do=deny\r", NULL},
        {"entries:\n\n- {tcp.dport: '>= 1', do: deny}\n", NULL},
        {"tcp.dport=1 do=deny\n  tcp.dport=9-2 do=deny",
         "f:2:13: table 't': key 'tcp.dport': 9-2 ends"},
        {"tcp.dport=<0 do=deny", "f:1:11: table 't': key 'tcp.dport': no value is '<0'"},
        {"tcp.dport=1 deny", "f:1:13: expected NAME=VALUE"},
        {"tcp.dport=1", "f:1:1: an entry needs 'do'"},
        {"- {tcp.dport: wbe, do: deny}",
         "f:1:15: table 't': key 'tcp.dport': unknown constant 'wbe'; did you mean 'web'?"},
        {"- {do: {say: {word: hello, weight: 1}}}",
         "f:1:21: table 't': action 'say': parameter 'word': 'hello' does not fit"},
    };
    struct rig *rig = rig_create(EVERY_KIND);

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct entry_list list;
        struct epc_error error = {0};
        int status = entry_list_parse(rig->pipeline->tables[0].model, "f", cases[i][0],
                                      strlen(cases[i][0]), true, &list, &error);

        assert_int_equal(status, cases[i][1] ? -EINVAL : 0);
        assert_int_equal(list.count, !status);
        if (cases[i][1])
            assert_contains(error.message, cases[i][1]);
        else
            assert_int_equal(list.lines[0], 3);
        entry_list_destroy(&list);
    }
    rig_destroy(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(values_read_and_print_as_people_write_them),
        cmocka_unit_test(doubtful_values_are_refused),
        cmocka_unit_test(entries_take_bytes_as_well_as_text),
        cmocka_unit_test(lines_read_back_as_they_are_written),
        cmocka_unit_test(files_of_entries_have_two_forms_and_exact_errors),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* A wrong pipeline gets file, line, column and cause. */
#include "tests/unit/rig.h"

#include <stdio.h>
#include <stdlib.h>

#define DO(instruction) "tables:\n  t:\n    do: " instruction "\n"
#define HEADER(body) "headers:\n  h:\n    " body "\n"
#define ENTRY(entry)                                                                               \
    "tables:\n  t:\n    keys: [tcp.dport]\n    size: 1\n"                                          \
    "    actions: {send: {parameters: {port: 8}}, deny: }\n    entries:\n      - " entry "\n"

static void assert_refused(const char *first, const char *second, const char *message)
{
    struct program *program;
    struct epc_error error;

    if (!rig_compile((const char *[]){first, second, NULL}, &program, &error))
        fail_msg("accepted: %s", first);
    assert_contains(error.message, message);
}

static void assert_all_refused(const char *const (*cases)[2], size_t count)
{
    for (size_t i = 0; i < count; i++)
        assert_refused(cases[i][0], NULL, cases[i][1]);
}

static void misspelt_names_get_the_nearest(void **state UNUSED)
{
    static const char *const cases[][2] = {
        {"tabels: {}", "a.yaml:1:1: unknown key 'tabels'; did you mean 'tables'?"},
        {"for: host", "a.yaml:1:6: unknown group 'host'; did you mean 'hosts'?"},
        {"tables: {t: {phase: late}}",
         "1:21: unknown phase 'late'; expected one of: ingress, user"},
        {DO("output tpc.dport"), "a.yaml:3:16: unknown header 'tpc'; did you mean 'tcp'?"},
        {DO("'output tcp.dprt'"), "a.yaml:3:21: unknown field 'dprt'; did you mean 'dport'?"},
        {DO("output inport"), "a.yaml:3:16: unknown name 'inport'; did you mean 'in_port'?"},
        {DO("ouput 1"), "a.yaml:3:9: unknown instruction 'ouput'; did you mean 'output'?"},
        {DO("output lenght(tcp)"), "3:16: unknown function 'lenght'; did you mean 'length'?"},
        {HEADER("fields: {a: 32 ipv5}"), "3:20: unknown format 'ipv5'; did you mean 'ipv4'?"},
        {HEADER("{fields: {a: 8}, after: {ethertyp: 1}}"), "did you mean 'ethertype'?"},
        {HEADER("{fields: {a: 8}, after: {upd.dport: 1}}"), "did you mean 'udp.dport'?"},
        {HEADER("{fields: {a: 8}, after: upd}"), "3:29: unknown header 'upd'; did you mean 'udp'?"},
        {"headers: {vlna: {repeat: 3}}", "1:11: unknown header 'vlna'; did you mean 'vlan'?"},
        {ENTRY("{tcp.port: 1, do: deny}"),
         "7:10: unknown key 'tcp.port'; did you mean 'tcp.dport'"},
        {ENTRY("{tcp.dport: 1, do: denny}"), "unknown action 'denny'; did you mean 'deny'?"},
        {ENTRY("{tcp.dport: 1, do: {send: {prt: 1}}}"), "unknown parameter 'prt'; did you mean"},
    };

    assert_all_refused(cases, ARRAY_SIZE(cases));
}

static void wrong_headers_are_explained(void **state UNUSED)
{
    static const char *const cases[][2] = {
        {HEADER("fields: {a: 4, b: 8}"), "3:13: the fields take 12 bits, which is not whole bytes"},
        {HEADER("fields: {a: 0}"), "3:17: expected a size from 1"},
        {HEADER("fields: {a: 16 mac}"), "3:17: format 'mac' has 48 bits"},
        {HEADER("fields: {a: 4, b: ipv6, c: 4}"), "3:20: 'b' has more than 64 bits"},
        {HEADER("fields: {a: 2 x 8, b: 8}"), "3:14: only the last field"},
        {HEADER("fields: {my-field: 8}"), "3:14: 'my-field' is not a name"},
        {HEADER("length: 4"), "2:3: header 'h' needs 'fields'"},
        {HEADER("{fields: {a: 16}, length: 1}"), "3:31: this is always less than the 2 bytes"},
        {HEADER("{fields: {a: 8}, length: ipv4.ttl}"), "3:30: the parser sees only the fields of"},
        {HEADER("{fields: {a: 8}, repeat: 99}"), "3:30: expected a number from 1 to 16"},
        {HEADER("{fields: {a: 8}, after: {ip_protocol: 256}}"), "3:43: 256 does not fit in 8 bits"},
        {HEADER("{fields: {a: 8}, after: {ethertype: 0800}}"), "3:41: '0800' is ambiguous"},
        {HEADER("{fields: {a: 8}, after: {tcp.dport: 1, udp.dport: 1}}"), "no one header has all"},
        {HEADER("fields: {a: 8}") DO("output h.a"), "6:9: 'h' is never in a frame"},
        {"headers:\n"
         "  a: {after: {ethertype: 1}, repeat: 16, fields: {t: 16}, next: {ethertype: t}}\n"
         "  b: {after: {ethertype: 2}, repeat: 16, fields: {t: 16}, next: {ethertype: t}}\n" DO(
             "output tcp.dport"),
         "the parser needs more than 256 nodes; lower the 'repeat' of"},
    };

    assert_all_refused(cases, ARRAY_SIZE(cases));
}

static void wrong_instructions_are_explained(void **state UNUSED)
{
    static const char *const cases[][2] = {
        {DO("ipv4.ttl = 256"), "3:20: 256 does not fit in 8 bits"},
        {DO("output ipv4.ttl == 256"), "3:28: 256 does not fit in the field's 8 bits"},
        {DO("output 1 < ipv4.ttl < 3"), "3:29: comparisons do not chain"},
        {DO("output (1 + 2"), "3:22: expected ')'"},
        {DO("output 1 2"), "3:18: unexpected '2'"},
        {DO("{if tcp.dport = 1: flood}"), "3:23: unexpected '='; compare with '=='"},
        {DO("output ipv6.src + 1"), "a field of 128 bits is too wide here"},
        {DO("ipv6.src = 1"), "3:20: a field of 128 bits takes only a field or parameter"},
        {DO("in_port = 1"), "3:9: only metadata, or a field"},
        {DO("output vlan[2].id"), "3:21: expected 'last' or a number below 2"},
        {DO("output tcp.options[40]"), "3:28: 'options' has elements 0 to 39"},
        {DO("drop"), "expected a name for the reason"},
        {DO("{output: 1}"), "3:10: only 'if', 'elif' and 'else' take a colon"},
        {DO("[flood, {else: flood}]"), "3:18: this branch follows no 'if'"},
        {DO("insert ipv4 at 14 length 4"),
         "an inserted 'ipv4' has at least 20 bytes and at most 60"},
        {"define: {a: b + 1, b: a}", "1:10: 'a' is defined in terms of itself"},
        {"tables: {t: {when: !tcp }}", "1:20: YAML reads '!' here as a tag"},
    };

    assert_all_refused(cases, ARRAY_SIZE(cases));
}

static void wrong_tables_are_explained(void **state UNUSED)
{
    static const char *const cases[][2] = {
        {"# only: a comment", "a.yaml:1:1: the file is empty"},
        {"tables: {t: {miss: flood}}", "1:14: 'miss' does not belong in a table without 'keys'"},
        {"tables: {t: {keys: tcp, do: flood}}",
         "1:25: 'do' does not belong in a table with entries"},
        {"tables: {t: {keys: tcp, choices: 2}}", "1:10: 'spread' and 'choices' above 1 need each"},
        {"tables: {t: {keys: [tcp, tcp]}}", "1:26: key 'tcp' is given twice"},
        {"tables: {t: {keys: {a: ipv6.src, b: ipv6.src, c: ipv6.src, d: ipv6.src, e: tcp}}}",
         "1:73: the keys take more than 64 bytes"},
        {ENTRY("{tcp.dport: 65536, do: deny}"),
         "7:9: table 't': key 'tcp.dport': 65536 does not fit"},
        {ENTRY("{tcp.dport: 0/1, do: deny}"), "only a key of a table with 'lookup: masked' takes"},
        {ENTRY("{tcp.dport: in_port, do: deny}"), "7:21: 'in_port' is not a constant"},
        {ENTRY("{do: deny}"), "7:9: table 't': key 'tcp.dport' needs a value"},
        {ENTRY("{tcp.dport: 1}"), "7:9: an entry needs 'do'"},
        {ENTRY("{tcp.dport: 1, do: send}"), "action 'send': parameter 'port' needs a value"},
        {ENTRY("{tcp.dport: 1, do: [deny, deny]}"),
         "an entry has 2 actions, and 'choices' allows 1"},
        {ENTRY("{tcp.dport: 1, do: deny}\n      - {tcp.dport: 0x1, do: deny}"),
         "8:9: table 't' already has an entry with this match"},
        {ENTRY("{tcp.dport: 1, do: deny}\n      - {tcp.dport: 2, do: deny}"),
         "8:9: table 't' is full"},
    };

    assert_all_refused(cases, ARRAY_SIZE(cases));
}

static void clashes_name_both_files(void **state UNUSED)
{
    assert_refused(DO("flood"), DO("flood"),
                   "b.yaml:2:3: table 't' is already defined at a.yaml:2:3");
    assert_refused(HEADER("fields: {a: 8}"), HEADER("fields: {b: 8}"),
                   "b.yaml:2:3: header 'h' is already defined at a.yaml:2:3");
    assert_refused("headers: {g: {fields: {a: 8}, after: {ethernet.type: 9}}}",
                   HEADER("{fields: {a: 8}, after: {ethertype: 9}}"),
                   "b.yaml:3:41: 'h' clashes with 'g', which follows 'ethernet' on the same "
                   "condition at a.yaml:1:54");
    assert_refused(HEADER("{fields: {a: 8}, after: {ipv4.protocol: 6}}"), NULL,
                   "protocols/tcp.yaml");
    assert_refused("metadata: {h: 8}", "metadata: {g: 8}\ndefine: {g: 1}",
                   "b.yaml:2:10: name 'g' is already defined at b.yaml:1:12");

    const char *files[] = {"define: {x: 1}", "define: {x: 2}", DO("output x"), NULL};
    struct program *program;
    struct epc_error error;
    assert_int_equal(rig_compile(files, &program, &error), -EINVAL);
    assert_string_equal(error.message,
                        "c.yaml:3:16: 'x' is defined both at a.yaml:1 and at b.yaml:1");
}

static void assert_repetition_refused(const char *start, const char *piece, const char *message)
{
    char *text;
    size_t size;
    FILE *stream = open_memstream(&text, &size);

    fputs(start, stream);
    for (int i = 0; i < 5000; i++)
        fputs(piece, stream);
    assert_int_equal(fclose(stream), 0);
    assert_refused(text, NULL, message);
    free(text);
}

static void sizes_and_depths_are_bounded(void **state UNUSED)
{
    assert_repetition_refused("define:\n  a: ", "(", "nested more than 64 deep");
    assert_repetition_refused("define:\n  a: ", "not ", "nested more than 64 deep");
    assert_repetition_refused("define:\n  a: tcp", " + tcp", "at most 128 terms");
    assert_repetition_refused(DO(""), "      - flood\n", "at most 256 instructions");
    assert_repetition_refused(DO("\n      - if tcp:"), "      - elif udp:\n",
                              "at most 256 instructions");
}

/* Whatever the damage, the result is a program or a message that starts with a place. */
static void damaged_files_never_crash_the_compiler(void **state UNUSED)
{
    static const char *const paths[] = {"apps/routing/host.yaml", "apps/routing/switch.yaml",
                                        "apps/routing/pofsr.yaml", "apps/topo/probes.yaml"};
    uint64_t seed = 1;
    int n_accepted = 0;

    for (int round = 0; round < 1000; round++) {
        const char *path = paths[round % ARRAY_SIZE(paths)];
        struct program *program;
        struct epc_error error;
        char *text;
        size_t size;

        assert_int_equal(read_file(path, 1 << 20, &text, &size, NULL), 0);
        size_t length = 1 + seeded_below(&seed, 1 + seeded_below(&seed, 12));
        size_t target = seeded_below(&seed, size - length);
        if (seeded_below(&seed, 2))
            memmove(text + target, text + seeded_below(&seed, size - length), length);
        else
            memmove(text + target, text + target + length, size + 1 - target - length);

        const char *files[] = {text, path == paths[2] ? NULL : paths[2], NULL};
        if (rig_compile(files, &program, &error)) {
            assert_memory_equal(error.message, "a.yaml:", strlen("a.yaml:"));
        } else {
            program_unref(program);
            n_accepted++;
        }
        free(text);
    }
    assert_in_range(n_accepted, 100, 900);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(misspelt_names_get_the_nearest),
        cmocka_unit_test(wrong_headers_are_explained),
        cmocka_unit_test(wrong_instructions_are_explained),
        cmocka_unit_test(wrong_tables_are_explained),
        cmocka_unit_test(clashes_name_both_files),
        cmocka_unit_test(sizes_and_depths_are_bounded),
        cmocka_unit_test(damaged_files_never_crash_the_compiler),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

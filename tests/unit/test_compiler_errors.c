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

static void fir_len_must_suit_its_table(void **state UNUSED)
{
    static const char *const cases[][2] = {
        {"tables: {t: {fir_len: 8, keys: [ipv4.dst]}}", "1:23: 'fir_len' needs a 'prefix' table"},
        {"tables: {t: {fir_len: 8, keys: [in_port, ipv4.dst], lookup: prefix}}", "with one key"},
        {"tables: {t: {fir_len: 25, keys: [ipv4.dst], lookup: prefix}}", "1 to 24"},
        {"tables: {t: {fir_len: 9, keys: [ipv4.ttl], lookup: prefix}}", "1 to 8"},
    };

    assert_all_refused(cases, ARRAY_SIZE(cases));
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
        {HEADER("fields: {a: 4, b: 136, c: 4}"), "3:20: 'b' has more than 128 bits"},
        {HEADER("fields: {a: 2 x 8, b: 8}"), "3:14: only the last field"},
        {HEADER("fields: {my-field: 8}"), "3:14: 'my-field' is not a name"},
        {HEADER("length: 4"), "2:3: header 'h' needs 'fields'"},
        {HEADER("{fields: {a: 16}, length: 1}"), "3:31: this is always less than the 2 bytes"},
        {HEADER("{fields: {a: 8}, length: peek(8)}"),
         "3:30: a header's length cannot depend on 'peek'"},
        {HEADER("{fields: {a: 8}, repeat: 99}"), "3:30: expected a number from 1 to 32"},
        {HEADER("{fields: {a: 8}, after: {ip_protocol: 256}}"), "3:43: 256 does not fit in 8 bits"},
        {HEADER("{fields: {a: 8}, after: {ethertype: 0800}}"), "3:41: '0800' is ambiguous"},
        {HEADER("{fields: {a: 8}, after: {tcp.dport: 1, udp.dport: 1}}"), "no one header has all"},
        {HEADER("fields: {a: 8}") DO("output h.a"), "6:9: 'h' is never in a frame"},
        {HEADER("{fields: {a: 8}, after: [udp, {h.a: 1}]}"),
         "3:41: 'h' follows 'h' and leads back"},
        {HEADER("{fields: {t: 16}, after: {udp.dport: 9}, next: {ethertype: t}}"),
         "in a cycle with no bound"},
        {HEADER("{fields: {a: 8 = 256}}"), "3:22: 256 does not fit in 8 bits"},
        {HEADER("{fields: {a: 8}, checksum: a}"), "3:32: 'a' must have 16 bits"},
        {HEADER("{fields: {a: 8}, within: tcp}"), "clashes with 'tcp_option'"},
        {HEADER("{fields: {a: 8}, define: {b: c, c: b}}"), "nested more than 64 deep"},
        {HEADER("{fields: {a: 8}, sets: {ipv4.ttl: a}}"), "3:29: the parser sets only metadata"},
    };

    assert_all_refused(cases, ARRAY_SIZE(cases));
}

static void wrong_instructions_are_explained(void **state UNUSED)
{
    static const char *const cases[][2] = {
        {DO("ipv4.ttl = 256"), "3:20: 256 does not fit in 8 bits"},
        {DO("output ipv4.ttl == 256"), "3:28: 256 does not fit in 8 bits"},
        {DO("output 1 < ipv4.ttl < 3"), "3:29: comparisons do not chain"},
        {DO("output ipv4.src == 10.0.0.0/8"), "3:28: a prefix is not a value"},
        {DO("output ipv6.src != fd00::/8"), "3:28: a prefix is not a value"},
        {"define: {net: 10.0.0.0/8}\n" DO("output ipv4.src in net"), "1:15: a prefix is not"},
        {DO("output tcp.dport not 80"), "3:30: expected 'in'"},
        {DO("output tcp.dport in [80, 443"), "expected ']'"},
        {DO("\n    - if tcp:\n    - drop all"), "4:7: this branch is empty"},
        {DO("\n    - if tcp: []\n    - else:\n    - drop all"), "5:7: this branch is empty"},
        {DO("eth.dst = 1"), "did you mean 'ethernet'?"},
        {DO("ip.ttl = 1"), "did you mean 'ipv4'?"},
        {DO("output (1 + 2"), "3:22: expected ')'"},
        {DO("output 1 2"), "3:18: unexpected '2'"},
        {DO("{if tcp.dport = 1: flood}"), "3:23: unexpected '='; compare with '=='"},
        {DO("output ipv6.src + 1"), "a value of 128 bits is too wide here"},
        {DO("ipv4.src = ipv6.src"), "3:20: a value of 128 bits does not fit in 32 bits"},
        {DO("in_port = 1"), "3:9: only a field, metadata or a register"},
        {DO("output vlan[3].id"), "3:21: expected a number below 3"},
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
        {"tables: {t: {keys: tcp, choices: 2}}", "1:13: entries with several actions need"},
        {"tables: {t: {keys: [tcp, tcp]}}", "1:26: key 'tcp' is given twice"},
        {"define: {x: ipv6.src}\n"
         "tables: {t: {keys: {a: x, b: x, c: x, d: x, e: x, f: x, g: x, h: x, i: tcp}}}",
         "2:69: the keys take more than 128 bytes"},
        {"tables: {t: {keys: {ipv4.dst: lmp}}}", "1:31: unknown lookup 'lmp'; did you mean 'lpm'?"},
        {"tables: {t: {keys: {ipv6.dst: range}}}", "1:21: a range has at most 64 bits"},
        {"tables: {t: {keys: [tcp, udp], lookup: index}}", "an index is a table's only key"},
        {"tables: {t: {when: hash(tcp)}}", "1:20: hash() works only in an action"},
        {"tables: {s: , t: {do: goto s}}", "1:28: 'goto' leads only to a later table"},
        {"tables: {t: {do: goto s}, s: {phase: egress}}",
         "only to a later table of the same phase"},
        {"meters: {m: }\n" DO("meter m"), "4:9: 'm' needs a 'rate'"},
        {"counters: {hits: 4}\n" DO("count hit[1]"), "unknown counter 'hit'; did you mean 'hits'?"},
        {"registers: {r: 4 x 8}\n" DO("r[4] = 1"), "4:11: 'r' has cells 0 to 3"},
        {ENTRY("{tcp.dport: 1-5, do: deny}"), "is declared as {tcp.dport: range}"},
        {ENTRY("{tcp.dport: 1, do: deny, idle_timeout: 5kB}"), "7:48: expected a time"},
        {ENTRY("{tcp.dport: 65536, do: deny}"),
         "7:21: table 't': key 'tcp.dport': 65536 does not fit"},
        {ENTRY("{tcp.dport: 0/1, do: deny}"),
         "only a key with a 'prefix' or 'masked' lookup takes"},
        {ENTRY("{tcp.dport: in_port, do: deny}"),
         "7:21: table 't': key 'tcp.dport': unknown constant"},
        {ENTRY("{do: deny}"), "7:9: table 't': key 'tcp.dport' needs a value"},
        {ENTRY("{tcp.dport: 1}"), "7:9: an entry needs 'do'"},
        {ENTRY("{tcp.dport: 1, do: send}"), "action 'send': parameter 'port' needs a value"},
        {ENTRY("{tcp.dport: 1, do: [deny, deny]}"),
         "3:5: entries with several actions need 'spread' or 'groups'"},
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
    assert_repetition_refused("define:\n  a: tcp", " + tcp", "at most 256 terms");
    assert_repetition_refused(DO(""), "      - flood\n", "at most 1024 instructions");
    assert_repetition_refused(DO("\n      - if tcp: []"), "      - elif udp: []\n",
                              "at most 1024 instructions");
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
        cmocka_unit_test(fir_len_must_suit_its_table),
        cmocka_unit_test(wrong_headers_are_explained),
        cmocka_unit_test(wrong_instructions_are_explained),
        cmocka_unit_test(wrong_tables_are_explained),
        cmocka_unit_test(clashes_name_both_files),
        cmocka_unit_test(sizes_and_depths_are_bounded),
        cmocka_unit_test(damaged_files_never_crash_the_compiler),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* Lookups, jumps, copies and state, from YAML to what happens to a frame. */
#include "tests/unit/rig.h"

#include <stdlib.h>

#include "pipeline/compiler/compiler.h"

#define TELNET RIG_A_TO_B RIG_TELNET
#define SEND "actions: {send: {parameters: {port: 8}, do: output port}}"
#define MILLISECOND UINT64_C(1000000)

static void assert_sends(const char *table, const char *frame, const char *outcome)
{
    char *text = xasprintf("tables: {t: {" SEND ", %s}}", table);
    struct rig *rig = rig_create(text);

    assert_outcome(rig, RIG_TO_HOST, frame, outcome);
    rig_destroy(rig);
    free(text);
}

static void every_lookup_finds_its_entry(void **state UNUSED)
{
#define WRONG ", do: {send: {port: 101}}}"
#define RIGHT ", do: {send: {port: 102}}}"
    static const char *const tables[] = {
        "keys: [ipv4.protocol, ethertype], entries: [{ipv4.protocol: udp, ethertype: ipv4" WRONG
        ", {ipv4.protocol: tcp, ethertype: ipv4" RIGHT "]",
        "keys: {ipv4.dst: lpm, tcp: exact}, entries: [{ipv4.dst: 10.0.0.0/8, tcp: true" WRONG
        ", {ipv4.dst: 10.0.0.0/30, tcp: 1" RIGHT ", {ipv4.dst: 10.0.0.0/31, tcp: 1" WRONG "]",
        "keys: tcp.dport, lookup: prefix, entries: [{tcp.dport: 16/12" RIGHT
        ", {tcp.dport: any" WRONG "]",
        "keys: ipv4.ttl, lookup: index, entries: [{ipv4.ttl: 63" WRONG ", {ipv4.ttl: 64" RIGHT "]",
        "keys: [tcp.dport, ipv4.src, tcp.sport], lookup: range, entries: ["
        "{tcp.dport: '!= 23', priority: 9" WRONG ", {tcp.sport: < 1000, priority: 8" WRONG
        ", {tcp.dport: 20-23, tcp.sport: '>= 1000', ipv4.src: 10.0.0.0/8, priority: 7" RIGHT
        ", {priority: 6" WRONG "]",
        "keys: tcp, operands: {by: 8, rest: 8}, operation: tcp.dport % by == rest, entries: ["
        "{by: 5, rest: 2, priority: 1" WRONG ", {by: 7, rest: 2" RIGHT "]",
        "keys: tcp, entries: {tcp: 1, group: failover, do: [{send: {port: 105}, watch: 105}, "
        "{send: {port: 102}, watch: 102}]}",
    };

    for (size_t i = 0; i < ARRAY_SIZE(tables); i++)
        assert_sends(tables[i], TELNET, "output 2");
}

static void ndn_names_in_entries_equal_the_hash_of_the_frames(void **state UNUSED)
{
    struct rig *rig = rig_create(
        "metadata: {name: 48, word: 32}\n"
        "tables:\n"
        "  read:\n"
        "    do:\n"
        "    - name = hash(bytes(ndn_component, 0, end(ndn_component[1]) - start(ndn_component)))\n"
        "    - word = hash(bytes(ndn_component[1], 2, ndn_component[1].size))\n"
        "  route: {keys: [name, word], " SEND ", entries: {name: /a/b%63, word: hash(bc)" RIGHT
        "}\n");

    assert_outcome(rig, 1, RIG_A_TO_B "8624 050c 070a 080161 08026263 080164", "output 2");
    assert_outcome(rig, 1, RIG_A_TO_B "8624 050c 070a 080162 08026263 080164", "drop no_output");
    rig_destroy(rig);
}

static void expressions_have_their_values(void **state UNUSED)
{
    static const char *const truths[] = {
        "tcp.dport / 5 == 4 and tcp.dport % 5 == 3 and tcp.dport / 0 == 0",
        "(tcp.dport nor 0xf0) & 0xff == 8 and -tcp.dport + 24 == 1",
        "tcp.dport in 23-30 and not tcp.dport in 24-30 and ipv4.src in 10.0.0.0/31",
        "tcp.dport in [22, 23] and tcp.dport not in [1-22, 24] and not tcp.dport not in 23",
        "ipv4.dst in [10.1.0.0/16, 10.0.0.2] and ipv6.src not in [fd00::/8, fe80::/10]",
        "min(tcp.dport, 9) == 9 and max(tcp.dport, 9) == 23 and end(tcp) == 54",
        "ipv4.protocol == tcp and ethertype == ipv4 and 1.5ms == 1500000 and 2KiB == 2048",
        "bits(tcp, 96, 4) == 5 and bytes(frame, start(tcp) + 2, 2) == 23 and ipv4.ttl == '@'",
        "port_up(101) and not port_up(105) and not port_up(7) and port_index(102) == 2",
        "crc32(bytes(ipv4, 12, 4)) == crc32(ipv4.src) and crc32('a') == 0xe8b7be43",
    };

    for (size_t i = 0; i < ARRAY_SIZE(truths); i++) {
        char *text = xasprintf("tables: {t: {do: {\"if %s\": flood}}}", truths[i]);
        struct rig *rig = rig_create(text);

        assert_outcome(rig, RIG_TO_HOST, TELNET, "flood");
        rig_destroy(rig);
        free(text);
    }
}

static void goto_reaches_a_table_or_an_entry(void **state UNUSED)
{
    struct rig *rig =
        rig_create("tables:\n"
                   "  first: {do: {if tcp: goto hops entry tcp.dport - 20, elif udp: goto hops}}\n"
                   "  skipped: {do: drop not_skipped}\n"
                   "  hops: {by_goto: true, lookup: index, keys: in_index, " SEND ",\n"
                   "         entries: [{in_index: 1" WRONG ", {in_index: 3" RIGHT "]}\n");

    assert_outcome(rig, 1, TELNET, "output 2");
    assert_outcome(rig, 1, RIG_A_TO_B "0800" RIG_IPV4("0000", "11") RIG_UDP, "output 1");
    assert_outcome(rig, 1, RIG_A_TO_B "9000", "drop not_skipped");
    rig_destroy(rig);
}

static void clones_leave_as_the_frame_then_stood(void **state UNUSED)
{
    struct rig *rig = rig_create(
        "tables: {t: {do: [clone to 103, ethertype = 0x9001, clone to controller, reply]}}");

    assert_outcome(rig, RIG_TO_HOST, RIG_A_TO_B "9000", "output 1");
    assert_frame(rig, RIG_MAC_A RIG_MAC_B "9001");
    assert_string_equal(rig_run_copy(rig), "output 3");
    assert_frame(rig, RIG_A_TO_B "9000");
    assert_string_equal(rig_run_copy(rig), "packet_in");
    assert_frame(rig, RIG_A_TO_B "9001");
    assert_string_equal(rig_run_copy(rig), "none");
    rig_destroy(rig);
}

static void output_uses_up_a_label_and_any_host_accepts_the_frame(void **state UNUSED)
{
    struct rig *node = rig_create("apps/routing/pofsr.yaml", "apps/routing/switch.yaml",
                                  "tables: {t: {do: reply}}");
    struct rig *host = rig_create("apps/routing/pofsr.yaml", "apps/routing/host.yaml");

    assert_outcome(node, RIG_TO_HOST, RIG_A_TO_B "88b5 0002 0000 9000 0302 aa", "output 1");
    assert_frame(node, RIG_MAC_A RIG_MAC_B "88b5 0102 0001 9000 0302 aa");
    assert_string_equal(rig_run_bytes(host, RIG_TO_SWITCH, node->frame, node->size), "output 0");
    assert_frame(host, RIG_MAC_A RIG_MAC_B "9000 aa");
    rig_destroy(host);
    rig_destroy(node);
}

static void registers_and_counters_outlive_the_frame(void **state UNUSED)
{
    struct rig *rig =
        rig_create("registers: {last: 4 x 16, left: 8}\ncounters: {seen: 3}\n"
                   "tables: {t: {do: ['last[in_index] = tcp.dport + last[1]', left -= 1,\n"
                   "                  'count seen[in_index]', 'count seen[1 << in_index + 61]']}}");
    volatile uint64_t *const *cells = rig->registers->cells;

    rig_run(rig, 1, TELNET);
    rig_run(rig, 2, TELNET);
    rig_run(rig, 2, TELNET);
    assert_int_equal(cells[0][2], 46);
    assert_int_equal(cells[1][0] & 0xff, 253);
    assert_int_equal(cells[2][0], 0);
    assert_int_equal(cells[2][4], 2);
    assert_int_equal(cells[2][5], 108);
    rig_destroy(rig);
}

/* Offers a frame of 54 bytes every millisecond for a second. */
static int count_passing(const char *meter, const char *instruction)
{
    char *text = xasprintf("meters: {m: %s}\nmetadata: {red: 1}\n"
                           "tables: {t: {do: [%s, {if not red: flood}]}}",
                           meter, instruction);
    struct rig *rig = rig_create(text);
    int count = 0;

    for (uint64_t i = 0; i < 1000; i++) {
        rig->arrival.time_ns = (5000 + i) * MILLISECOND;
        count += !strcmp(rig_run(rig, 1, TELNET), "flood");
    }
    rig_destroy(rig);
    free(text);
    return count;
}

static void meters_pass_their_rate_and_burst(void **state UNUSED)
{
    assert_int_equal(count_passing("{rate: 100pps, burst: 20}", "meter m"), 120);
    assert_int_equal(count_passing("{rate: 100pps}", "meter m into red"), 110);
    assert_int_equal(count_passing("{rate: 43.2kbit, burst: 540}", "meter m"), 110);
    assert_int_equal(count_passing("{burst: 1}", "meter m rate 43200"), 100);
    assert_int_equal(count_passing("{rate: 1Gbit}", "meter m"), 1000);
    assert_int_equal(count_passing("{rate: 0}", "meter m"), 0);
}

static struct rig *create_with(const char *text, struct compiler_options options, bool inserts)
{
    struct source *source;
    struct program *program;

    assert_int_equal(source_parse("a.yaml", text, strlen(text), &source, NULL), 0);
    assert_int_equal(source_inserts(source), inserts);
    assert_int_equal(compiler_compile_with(&source, 1, &options, &program, NULL), 0);
    source_destroy(source);
    return rig_from_program(program);
}

static void file_that_is_held_back_skips_the_first_hop(void **state UNUSED)
{
    struct rig *rig = create_with("tables: {t: {when: tcp, do: {if ipv4: [push vlan, flood]}}}",
                                  (struct compiler_options){.held_back = 1}, true);

    assert_outcome(rig, RIG_TO_HOST, TELNET, "drop no_output");
    assert_outcome(rig, RIG_TO_SWITCH, TELNET, "flood");
    assert_outcome(rig, RIG_TO_SWITCH, RIG_A_TO_B "0800" RIG_IPV4("0000", "11"), "drop no_output");
    rig_destroy(rig);
}

static void tools_leave_slots_for_the_users_headers(void **state UNUSED)
{
    struct rig *rig =
        create_with("define: {a: 1}", (struct compiler_options){.kept_layers = 2}, false);

    assert_in_range(rig->pipeline->program->model->n_slots, 2, PROGRAM_MAX_SLOTS - 128);
    rig_destroy(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_lookup_finds_its_entry),
        cmocka_unit_test(ndn_names_in_entries_equal_the_hash_of_the_frames),
        cmocka_unit_test(expressions_have_their_values),
        cmocka_unit_test(goto_reaches_a_table_or_an_entry),
        cmocka_unit_test(clones_leave_as_the_frame_then_stood),
        cmocka_unit_test(output_uses_up_a_label_and_any_host_accepts_the_frame),
        cmocka_unit_test(registers_and_counters_outlive_the_frame),
        cmocka_unit_test(meters_pass_their_rate_and_burst),
        cmocka_unit_test(file_that_is_held_back_skips_the_first_hop),
        cmocka_unit_test(tools_leave_slots_for_the_users_headers),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

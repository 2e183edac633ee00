/* What the pipeline language means, seen by running frames. */
#include "tests/unit/rig.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "lib/wire.h"
#include "pipeline/compiler/compiler.h"

#define TELNET RIG_A_TO_B RIG_TELNET
#define ABC "headers: {h: {after: {ethertype: 1}, fields: {a: 8, b: 8, c: 8, result: 64}}}\n"

static struct rig *create_doing(const char *declarations, const char *instructions)
{
    char *text = xasprintf("%stables:\n  t:\n    do: %s\n", declarations, instructions);
    struct rig *rig = rig_create(text);

    free(text);
    return rig;
}

static void assert_computes(const char *expression, uint64_t expected)
{
    char *instruction = xasprintf("h.result = %s", expression);
    struct rig *rig = create_doing(ABC, instruction);

    rig_run(rig, RIG_TO_SWITCH, RIG_A_TO_B "0001 07 03 00 ffffffffffffffff");

    uint64_t result = wire_get(&(struct wire_reader){.data = rig->frame + 17, .size = 8}, 8);
    if (result != expected)
        fail_msg("%s gave %" PRIu64 ", not %" PRIu64, expression, result, expected);
    rig_destroy(rig);
    free(instruction);
}

static void operators_have_pythons_precedence(void **state UNUSED)
{
    assert_computes("h.a + h.b * 2", 13);
    assert_computes("(h.a + h.b) * 2", 20);
    assert_computes("h.a - h.b - 1", 3);
    assert_computes("h.b - h.a", UINT64_MAX - 3);
    assert_computes("1 << h.b + 1", 16);
    assert_computes("h.a << 65 >> 1", 7);
    assert_computes("h.a & 6 == 6", 1);
    assert_computes("h.a ^ h.b | 8 & 12", 12);
    assert_computes("h.a & ~h.b", 4);
    assert_computes("not h.a == 3", 1);
    assert_computes("h.a or h.b and h.c", 1);
    assert_computes("!h.c && (h.c || h.b)", 1);
    assert_computes("(h.a < 7) + 2 * (h.a <= 7) + 4 * (h.a > 3) + 8 * (h.a >= 8) + 16 * (h.a != 7)",
                    6);
    assert_computes("h.a + 1 if h.c else h.b + 2 if h.a > h.b else 9", 5);
    assert_computes("2 * (1 if h.a else 2) + (2 + 3) * 0b100", 22);
    assert_computes("10.0.0.1 + 00:00:00:00:01:00", 0x0a000101);
}

static void built_in_names_describe_the_node_and_frame(void **state UNUSED)
{
    assert_computes("switch_id", 7);
    assert_computes("in_index * 1000 + in_port", 2102);
    assert_computes("in_role == to_switch and in_trusted and in_floods and not first_hop", 1);
    assert_computes("frame_length", 25);
    assert_computes("start(h) * 100 + length(h)", 1411);
    assert_computes("port_number(h.b) + port_number(200) + port_floods(h.b)", 103);
}

static void one_branch_runs(void **state UNUSED)
{
    struct rig *rig = create_doing(ABC, "\n"
                                        "      - if h.a == 1:\n"
                                        "          - if not h.b: h.c = 1\n"
                                        "          - else: h.c = 2\n"
                                        "      - elif h.a < 3: h.c = 3\n"
                                        "      - else: [h.c = 1, h.c <<= 2]\n"
                                        "      - if h.b == 9: drop nine\n"
                                        "      - output_index h.c");

    assert_outcome(rig, 1, RIG_A_TO_B "0001 010000 0000000000000000", "output 1");
    assert_outcome(rig, 1, RIG_A_TO_B "0001 010100 0000000000000000", "output 2");
    assert_outcome(rig, 1, RIG_A_TO_B "0001 020000 0000000000000000", "output 3");
    assert_outcome(rig, 1, RIG_A_TO_B "0001 030000 0000000000000000", "output 4");
    assert_outcome(rig, 1, RIG_A_TO_B "0001 030900 0000000000000000", "drop nine");
    rig_destroy(rig);
}

static void every_ending_has_its_verdict(void **state UNUSED)
{
    static const char *const cases[][2] = {
        {"output 102", "output 2"},
        {"output 2", "drop no_such_port"},
        {"output_index 256", "drop no_such_port"},
        {"output 105", "drop port_down"},
        {"[output 101, flood]", "flood"},
        {"[flood, packet_in, drop late]", "packet_in"},
        {"ipv4.ttl -= 1", "drop no_output"},
        {"[remove ethernet, remove ipv4, remove tcp, flood]", "drop bad_edit"},
        {"[insert vlan at 55, flood]", "drop bad_edit"},
        {"[insert ipv4 at 0 length ipv4.ttl, flood]", "drop bad_edit"},
        {"[insert ipv6_options at 0 length 256, flood]", "flood"},
        {"[insert ipv6_options at 0 length 253, insert vlan at 0, flood]", "drop bad_edit"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct rig *rig = create_doing("", cases[i][0]);

        assert_outcome(rig, RIG_TO_HOST, TELNET, cases[i][1]);
        rig_destroy(rig);
    }
}

static void headers_and_the_checksum_follow_edits(void **state UNUSED)
{
    struct rig *rig = create_doing("", "[insert vlan after ethernet, insert udp after arp,"
                                       " vlan.id = tcp.dport, remove ipv4, tcp.sport = 1]");

    rig->checksum_start = 34;
    rig_run(rig, RIG_TO_HOST, TELNET);
    assert_frame(rig, RIG_A_TO_B "0800 0017 0000 0001 0017 00000001 00000000 5002 ffff 0000 0000");
    assert_int_equal(rig->checksum_start, 18);
    rig->checksum_start = 20;
    rig_run(rig, RIG_TO_HOST, TELNET);
    assert_int_equal(rig->checksum_start, 0);
    rig_destroy(rig);
}

static void wide_fields_and_arrays_are_assigned(void **state UNUSED)
{
    struct rig *rig = create_doing(
        "metadata: {saved: ipv6}\n"
        "headers: {h: {after: {ip_protocol: 253}, fields: {i: 8, words: 3 x 16}, length: 7}}\n",
        "[saved = ipv6.src, ipv6.src = ipv6.dst, ipv6.dst = saved, 'h.words[0] = h.words[h.i]']");

    rig_run(rig, RIG_TO_HOST, RIG_A_TO_B "86dd" RIG_IPV6("fd") "02 1111 2222 3333");
    assert_frame(rig, RIG_A_TO_B "86dd 60000000 0000 fd 40 fd000000000000000000000000000002"
                                 "fd000000000000000000000000000001 02 3333 2222 3333");
    rig_destroy(rig);
}

static void phases_order_tables_and_output_skips_to_egress(void **state UNUSED)
{
    struct rig *rig = rig_create("tables:\n"
                                 "  e: {phase: egress, do: ipv4.ttl = ipv4.ttl * 10 + 4}\n"
                                 "  f: {phase: forward, do: drop skipped}\n"
                                 "  u: {do: ipv4.ttl = ipv4.ttl * 10 + 2}\n",
                                 "tables:\n"
                                 "  v: {do: [flood, ipv4.ttl += 1]}\n"
                                 "  i: {phase: ingress, do: ipv4.ttl = 1}\n");

    assert_outcome(rig, RIG_TO_HOST, TELNET, "flood");
    assert_int_equal(rig->frame[22], 134);
    rig_destroy(rig);
}

static void masked_entries_take_priority_then_the_longest_prefix(void **state UNUSED)
{
    struct rig *rig = rig_create(
        "tables:\n"
        "  routes:\n"
        "    keys: [ipv4.dst, {role: in_role}]\n"
        "    lookup: masked\n"
        "    actions: {send: {parameters: {port: 12}, do: output port}}\n"
        "    entries:\n"
        "      - {ipv4.dst: 10.0.0.0/8, do: {send: {port: 101}}}\n"
        "      - {ipv4.dst: 10.0.0.0/30, do: {send: {port: 102}}}\n"
        "      - {ipv4.dst: any, role: to_switch, priority: 1, do: {send: {port: 103}}}\n"
        "    miss: {send: {port: 104}}\n");

    assert_outcome(rig, RIG_TO_HOST, TELNET, "output 2");
    assert_outcome(rig, RIG_TO_SWITCH, TELNET, "output 3");
    assert_outcome(rig, RIG_TO_HOST,
                   RIG_A_TO_B "0800 4500 0028 00000000 40060000 00000000 0a000004", "output 1");
    assert_outcome(rig, RIG_TO_HOST, RIG_A_TO_B "1234", "output 4");
    rig_destroy(rig);
}

static void flows_spread_by_weight(void **state UNUSED)
{
    struct rig *rig = rig_create("tables:\n"
                                 "  t:\n"
                                 "    keys: tcp.dport\n"
                                 "    choices: 2\n"
                                 "    spread: [ipv4.src, tcp.sport]\n"
                                 "    actions: {a: output 101, b: output 102}\n"
                                 "    entries: [{tcp.dport: 23, do: [a, {b: , weight: 3}]}]\n");
    uint8_t frame[RIG_MAX_FRAME];
    size_t size = rig_unhex(TELNET, frame);
    int counts[RIG_N_PORTS] = {0};

    for (int port = 0; port < 4000; port++) {
        frame[34] = port >> 8;
        frame[35] = port;
        rig_run_bytes(rig, RIG_TO_HOST, frame, size);
        counts[rig->verdict.port]++;
    }
    assert_in_range(counts[1], 900, 1100);
    assert_int_equal(counts[1] + counts[2], 4000);
    rig_destroy(rig);
}

static void file_extends_the_stock_headers(void **state UNUSED)
{
    struct rig *rig = create_doing("headers:\n"
                                   "  tunnel:\n"
                                   "    after: {udp.dport: [53, 54], udp.sport: 0x0300/0xff00}\n"
                                   "    fields: {kind: 3, port: 13}\n"
                                   "  ipv4: {after: {tunnel.kind: 1}, repeat: 2}\n",
                                   "{'if ipv4[1].ttl == 64': output tunnel.port}");

    assert_outcome(rig, 1,
                   RIG_A_TO_B "0800" RIG_IPV4("0000", "11") RIG_UDP "2066" RIG_IPV4("0000", "06"),
                   "output 2");
    assert_outcome(rig, 1,
                   RIG_A_TO_B
                   "0800" RIG_IPV4("0000", "11") "0400 0035 0000 0000 2066" RIG_IPV4("0000", "06"),
                   "drop no_output");
    rig_destroy(rig);
}

static void unused_header_still_claims_its_frames(void **state UNUSED)
{
    struct rig *rig = create_doing("headers:\n"
                                   "  rest: {after: udp, fields: {port: 8}}\n"
                                   "  dns: {after: {udp.dport: 53}, fields: {id: 16}}\n",
                                   "{if rest: output rest.port}");

    assert_outcome(rig, 1, RIG_A_TO_B "0800" RIG_IPV4("0000", "11") RIG_UDP "6666",
                   "drop no_output");
    assert_outcome(rig, 1, RIG_A_TO_B "0800" RIG_IPV4("0000", "11") "0001 0002 0000 0000 6666",
                   "output 2");
    rig_destroy(rig);
}

static void files_own_names_come_first(void **state UNUSED)
{
    struct rig *rig = rig_create("metadata: {mark: 8, shared: 8}\n"
                                 "tables: {a: {do: [mark = 1, shared = 100]}}",
                                 "metadata: {mark: 8}\n"
                                 "tables: {b: {do: [mark += 2, output shared + mark]}}");

    assert_outcome(rig, RIG_TO_HOST, TELNET, "output 2");
    rig_destroy(rig);
}

static void file_says_which_nodes_it_is_for(void **state UNUSED)
{
    static const struct {
        const char *text;
        bool s1, any_switch, h1, any_host;
    } cases[] = {
        {"tables: {t: {}}", 1, 1, 0, 0},
        {"{for: hosts, tables: {t: {}}}", 0, 0, 1, 1},
        {"{for: both, tables: {t: {}}}", 1, 1, 1, 1},
        {"{for: [s1, h2], tables: {t: {}}}", 1, 0, 0, 0},
        {"{for: [switches, h1], tables: {t: {}}}", 1, 1, 1, 0},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct source *source;

        assert_int_equal(source_parse("f", cases[i].text, strlen(cases[i].text), &source, NULL), 0);
        assert_int_equal(source_is_for(source, false, "s1"), cases[i].s1);
        assert_int_equal(source_is_for(source, false, NULL), cases[i].any_switch);
        assert_int_equal(source_is_for(source, true, "h1"), cases[i].h1);
        assert_int_equal(source_is_for(source, true, NULL), cases[i].any_host);
        assert_true(source_has_phase(source, PB__PHASE__PHASE_USER));
        assert_false(source_has_phase(source, PB__PHASE__PHASE_FORWARD));
        source_destroy(source);
    }
}

static void reload_keeps_the_tables_that_stay(void **state UNUSED)
{
    struct rig *old = rig_create("examples/firewall.yaml");
    struct rig *same = rig_create("examples/firewall.yaml");
    struct rig *news[] = {
        rig_create("tables: {first: {}}", "examples/firewall.yaml"),
        rig_create("tables: {firewall: {keys: tcp.sport, actions: {deny: drop firewall},"
                   " entries: {tcp.sport: 23, do: deny}}}"),
    };

    assert_int_equal(old->pipeline->program->digest, same->pipeline->program->digest);
    rig_add(old, "firewall", "tcp.dport=25", "deny", "");
    rig_run(old, RIG_TO_HOST, TELNET);
    for (size_t i = 0; i < ARRAY_SIZE(news); i++) {
        struct pipeline *next;

        assert_int_equal(pipeline_create(news[i]->pipeline->program, old->pipeline, &next, NULL),
                         0);
        assert_int_equal(pipeline_count_entries(next), i ? 1 : 2);
        if (!i)
            assert_int_equal(table_lookup(&next->tables[1], (uint8_t[]){0, 23})->bytes, 54);
        pipeline_destroy(next);
        rig_destroy(news[i]);
    }
    rig_destroy(same);
    rig_destroy(old);
}

/* So that the manual cannot drift from the language. */
static void manuals_examples_compile(void **state UNUSED)
{
    char *manual;
    size_t size;
    int count = 0;

    assert_int_equal(read_file("docs/pipelines.md", 1 << 20, &manual, &size, NULL), 0);
    for (char *text = manual; (text = strstr(text, "```yaml\n")); count++) {
        char *example = text + strlen("```yaml\n");

        text = strstr(example, "```");
        *text++ = '\0';
        rig_destroy(rig_create("apps/routing/pofsr.yaml", example));
    }
    assert_true(count >= 4);
    free(manual);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(operators_have_pythons_precedence),
        cmocka_unit_test(built_in_names_describe_the_node_and_frame),
        cmocka_unit_test(one_branch_runs),
        cmocka_unit_test(every_ending_has_its_verdict),
        cmocka_unit_test(headers_and_the_checksum_follow_edits),
        cmocka_unit_test(wide_fields_and_arrays_are_assigned),
        cmocka_unit_test(phases_order_tables_and_output_skips_to_egress),
        cmocka_unit_test(masked_entries_take_priority_then_the_longest_prefix),
        cmocka_unit_test(flows_spread_by_weight),
        cmocka_unit_test(file_extends_the_stock_headers),
        cmocka_unit_test(unused_header_still_claims_its_frames),
        cmocka_unit_test(files_own_names_come_first),
        cmocka_unit_test(file_says_which_nodes_it_is_for),
        cmocka_unit_test(reload_keeps_the_tables_that_stay),
        cmocka_unit_test(manuals_examples_compile),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

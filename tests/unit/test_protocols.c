/* The stock protocols, and the parser that is made from them. */
#include "tests/unit/rig.h"

#include <stdio.h>
#include <stdlib.h>

#include "pipeline/compiler/entry.h"

#define OPTIONS(next) next "00 000000000000"
#define LONG_OPTIONS(next) next "01 000000000000 0000000000000000"
#define AUTHENTICATION(next) next "02 0000 00000100 00000001 aabbccdd"

/* A pipeline that hands back the values of 'keys' in each frame. */
static struct rig *create_reader(const char *keys)
{
    char *text = xasprintf("tables: {t: {keys: [%s], miss: packet_in}}", keys);
    struct rig *rig = rig_create(text);

    free(text);
    return rig;
}

static void assert_reads(const char *keys, const char *after_addresses, const char *expected)
{
    struct rig *rig = create_reader(keys);
    char text[1024];
    size_t count;

    snprintf(text, sizeof text, RIG_A_TO_B "%s", after_addresses);
    assert_outcome(rig, RIG_TO_HOST, text, "packet_in");

    struct epc_value *values =
        entry_describe_key(rig->pipeline->tables[0].model, rig->verdict.key, NULL, &count);
    for (size_t i = 0, used = 0; i < count; i++)
        used += sprintf(text + used, "%s%s", i ? " " : "", values[i].text);
    assert_string_equal(text, expected);
    free(values);
    rig_destroy(rig);
}

static void fields_are_where_the_standards_put_them(void **state UNUSED)
{
    assert_reads("ethernet.dst, ethernet.src, ethernet.type", "1234",
                 "02:00:00:00:00:0b 02:00:00:00:00:0a 0x1234");
    assert_reads(
        "ipv4.src, ipv4.dst, ipv4.ttl, ipv4.dont_fragment, tcp.sport, tcp.dport, tcp.flags",
        RIG_TELNET, "10.0.0.1 10.0.0.2 64 1 1000 23 0x02");
    assert_reads("ipv6.src, ipv6.dst, ipv6.hop_limit, udp.sport, udp.dport",
                 "86dd" RIG_IPV6("11") RIG_UDP, "fd00::1 fd00::2 64 1000 53");
    assert_reads("icmp.type, icmp.id, icmp.sequence",
                 "0800" RIG_IPV4("0000", "01") "0800 0000 0005 0006", "8 5 6");
    assert_reads("arp.operation, arp.sender_ip, arp.target_mac",
                 "0806 0001 0800 0604 0002" RIG_MAC_A "0a000001" RIG_MAC_B "0a000002",
                 "2 10.0.0.1 02:00:00:00:00:0b");
}

static void tags_repeat_up_to_their_bound(void **state UNUSED)
{
    const char *keys = "vlan.id, vlan.priority, 'vlan[1].id', 'vlan[last].id', tcp";

    assert_reads(keys, RIG_TELNET, "0 0 0 0 1");
    assert_reads(keys, "8100 a005" RIG_TELNET, "5 5 0 5 1");
    assert_reads(keys, "88a8 0004 8100 0005 8100 0fff" RIG_TELNET, "5 0 4095 4095 1");
    assert_reads(keys, "8100 0005 8100 0006 8100 0007 8100 0008" RIG_TELNET, "5 0 6 7 0");
}

/* P2 */
static void options_are_skipped_and_later_fragments_have_no_ports(void **state UNUSED)
{
    static const char *const cases[][2] = {
        {"0800 4600 002c 0001 0000 4006 0000 0a000001 0a000002 01010100" RIG_TCP, "23 0"},
        {"0800 4400 002c 0001 0000 4006 0000 0a000001 0a000002" RIG_TCP, "0 1"},
        {"0800" RIG_IPV4("2000", "06") RIG_TCP, "23 0"},
        {"0800" RIG_IPV4("0001", "06") RIG_TCP, "0 0"},
        {"86dd" RIG_IPV6("00") OPTIONS("3c") LONG_OPTIONS("2b") OPTIONS("06") RIG_TCP, "23 0"},
        {"86dd" RIG_IPV6("2c") "06 00 0001 00000001" RIG_TCP, "23 0"},
        {"86dd" RIG_IPV6("2c") "06 00 0008 00000001" RIG_TCP, "0 0"},
        {"86dd" RIG_IPV6("2c") "3c 00 0008 00000001" OPTIONS("06") RIG_TCP, "0 0"},
        {"86dd" RIG_IPV6("33") AUTHENTICATION("06") RIG_TCP, "23 0"},
        {"86dd" RIG_IPV6("00") OPTIONS("2c") "33 00 0001 00000001" AUTHENTICATION("3c")
             OPTIONS("06") RIG_TCP,
         "23 0"},
        {"0800" RIG_IPV4("0000", "00") OPTIONS("06") RIG_TCP, "0 0"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
        assert_reads("tcp.dport, truncated", cases[i][0], cases[i][1]);
}

static void header_is_present_exactly_when_all_of_it_fits(void **state UNUSED)
{
    static const size_t ends[] = {14, 18, 58, 74, 82, 106};
    struct rig *rig =
        create_reader("ethernet, vlan, ipv6, ipv6_options, ipv6_fragment, tcp, truncated");
    uint8_t frame[RIG_MAX_FRAME];
    size_t whole =
        rig_unhex(RIG_A_TO_B "8100 0005 86dd" RIG_IPV6("00")
                      LONG_OPTIONS("2c") "06 00 0001 00000001"
                                         "03e8 0017 00000001 00000000 6002 ffff 0000 0000 01010100",
                  frame);

    assert_int_equal(whole, 106);
    for (size_t size = 0; size <= whole; size++) {
        rig_run_bytes(rig, RIG_TO_HOST, frame, size);
        for (size_t i = 0; i < ARRAY_SIZE(ends); i++)
            assert_int_equal(rig->verdict.key[i], size >= ends[i]);
        assert_int_equal(rig->verdict.key[ARRAY_SIZE(ends)], size < whole);
    }
    rig_destroy(rig);
}

static void parser_stops_at_its_depth(void **state UNUSED)
{
    struct rig *rig = create_reader("udp, truncated");
    uint8_t frame[RIG_MAX_FRAME] = {0};
    size_t options = rig_unhex(RIG_A_TO_B "86dd" RIG_IPV6("00") "11", frame) - 1;

    for (size_t words = 1; words < 100; words++) {
        bool fits = options + 8 * words + 8 <= PROGRAM_PARSE_DEPTH;

        frame[options + 1] = words - 1;
        rig_run_bytes(rig, RIG_TO_HOST, frame, sizeof frame);
        assert_int_equal(rig->verdict.key[0], fits);
        assert_int_equal(rig->verdict.key[1], !fits);
    }
    rig_destroy(rig);
}

static void parser_has_only_the_nodes_that_tables_need(void **state UNUSED)
{
    static const struct {
        const char *keys;
        size_t n_nodes;
    } cases[] = {{"in_port", 1}, {"vlan.id", 5}, {"ipv4.dst", 7}, {"udp.dport", 12}};

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct rig *rig = create_reader(cases[i].keys);

        assert_int_equal(rig->pipeline->program->model->n_parser, cases[i].n_nodes);
        rig_destroy(rig);
    }
}

static void lengths_keep_padding_from_being_parsed(void **state UNUSED)
{
#define IPV4_OF(length) "0800 4500" length "0001 0000 4006 0000 0a000001 0a000002" RIG_TCP
    assert_reads("ipv4, tcp, truncated", IPV4_OF("0028"), "1 1 0");
    assert_reads("ipv4, tcp, truncated", IPV4_OF("0027"), "1 0 1");
    assert_reads("ipv4, tcp, truncated", IPV4_OF("0013"), "0 0 1");
}

static void tunnels_and_quotations_are_inner_layers(void **state UNUSED)
{
#define UDP_TO(port) "0800" RIG_IPV4("0000", "11") "03e8" port "0000 0000"
    static const char *const cases[][2] = {
        {RIG_TELNET, "23 0"},
        {"8847 00001040 00002140" RIG_IPV4("0000", "06") RIG_TCP, "23 0"},
        {"0030 aaaa03 000000" RIG_TELNET, "23 0"},
        {"0800" RIG_IPV4("0000", "04") RIG_IPV4("0000", "06") RIG_TCP, "0 23"},
        {"0800" RIG_IPV4("0000", "01") "0300 0000 00000000" RIG_IPV4("0000", "06") RIG_TCP, "0 23"},
        {"86dd" RIG_IPV6("3a") "0100 0000 00000000" RIG_IPV6("06") RIG_TCP, "0 23"},
        {"0800" RIG_IPV4("0000", "2f") "2000 6558 00000007" RIG_A_TO_B RIG_TELNET, "0 23"},
        {UDP_TO("12b5") "08000000 00000700" RIG_A_TO_B RIG_TELNET, "0 23"},
        {UDP_TO("17c1") "0100 6558 00000700 01020300" RIG_A_TO_B RIG_TELNET, "0 23"},
        {"22f3 0005 0001 0002" RIG_A_TO_B RIG_TELNET, "0 23"},
        {"8903 0060" RIG_A_TO_B RIG_TELNET, "0 23"},
        {"0800" RIG_IPV4("0000", "04") RIG_IPV4("0000", "04") RIG_IPV4("0000", "06") RIG_TCP,
         "0 0"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
        assert_reads("tcp.dport, inner.tcp.dport", cases[i][0], cases[i][1]);
}

static void options_are_found_and_never_hide_what_follows(void **state UNUSED)
{
#define WITH_OPTIONS(ihl, options)                                                                 \
    "0800 4" ihl "00 0000 0001 0000 4006 0000 0a000001 0a000002" options
    const char *keys = "count(ipv4_option), 'ipv4_option[type == 148]', tcp.dport";

    assert_reads(keys, RIG_TELNET, "0 0 23");
    assert_reads(keys, WITH_OPTIONS("7", "01 94040000 070304") RIG_TCP, "3 1 23");
    assert_reads(keys, WITH_OPTIONS("6", "07ff9404") RIG_TCP, "1 0 23");
    assert_reads(keys, WITH_OPTIONS("6", "07009404") RIG_TCP, "1 0 23");
    assert_reads(keys, WITH_OPTIONS("8", "010101010101010101010101") RIG_TCP, "8 0 23");
    assert_reads(
        "'tcp_option[kind == 2].mss'",
        WITH_OPTIONS("5", "") "03e8 0017 00000001 00000000 7002 ffff 0000 0000 01 030307 020405b4",
        "1460");
    assert_reads(
        "'geneve_option[1].class', inner.tcp.dport",
        UDP_TO("17c1") "0300 6558 00000700 01020301 aabbccdd 0abc0000" RIG_A_TO_B RIG_TELNET,
        "0x0abc 23");
}

static void other_architectures_are_parsed(void **state UNUSED)
{
#define XID(last) "00000010 00000000 000000000000000000000000000000" last "7f7f7f7f"
#define INTEREST "05 0f 0707 080161 08026263 0a04 00000001"
    const char *keys =
        "ndn.type, ndn_name.size, count(ndn_component), {n: 'ndn_component[1].size'}, truncated";

    assert_reads(keys, "8624" INTEREST, "5 7 2 2 0");
    assert_reads(keys, UDP_TO("18db") "64 fd001a 520100 fd03400105 5011" INTEREST, "5 7 2 2 0");
    assert_reads(keys, "8624 64 16 520101 5011" INTEREST, "0 0 0 0 0");
    assert_reads("xia.hop_limit, count(xia_node), 'xia_node[1].id_low'",
                 "c0de 01 00 0000 40 01 01 7e" XID("01") XID("02"),
                 "64 2 0x00000000000000000000000000000002");
    assert_reads("trill.hop_count, trill.ingress", "22f3 0005 0001 0002", "5 2");
    assert_reads("fabricpath.ftag, fabricpath.ttl", "8903 0060", "1 32");
}

static void unaligned_labels_and_probes_are_parsed(void **state UNUSED)
{
    struct rig *rig =
        rig_create("headers: {paper_pofsr: {after: {ethertype: 0x9000}}, paper_srprobe: {after: "
                   "{ethertype: 0x9001}}}\n"
                   "tables:\n  t:\n    do:\n"
                   "    - if paper_srprobe: output paper_srprobe_node[last].in_port\n"
                   "    - else: [output paper_pofsr.label, 'remove bits(paper_pofsr, 4, 8)']\n");

    assert_outcome(rig, 1, RIG_A_TO_B "9000 066670", "output 2");
    assert_frame(rig, RIG_A_TO_B "9000 0670");
    assert_outcome(rig, 1, RIG_A_TO_B "9001 12 09 016601 026702 000000", "output 3");
    rig_destroy(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(fields_are_where_the_standards_put_them),
        cmocka_unit_test(tags_repeat_up_to_their_bound),
        cmocka_unit_test(options_are_skipped_and_later_fragments_have_no_ports),
        cmocka_unit_test(header_is_present_exactly_when_all_of_it_fits),
        cmocka_unit_test(lengths_keep_padding_from_being_parsed),
        cmocka_unit_test(tunnels_and_quotations_are_inner_layers),
        cmocka_unit_test(options_are_found_and_never_hide_what_follows),
        cmocka_unit_test(other_architectures_are_parsed),
        cmocka_unit_test(unaligned_labels_and_probes_are_parsed),
        cmocka_unit_test(parser_stops_at_its_depth),
        cmocka_unit_test(parser_has_only_the_nodes_that_tables_need),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

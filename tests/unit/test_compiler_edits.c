/* The instructions that edit a frame, and the checksums that follow them. */
#include "tests/unit/rig.h"

#include <stdlib.h>

#include "pipeline/bits.h"

#define ETHERNET_SIZE 14
#define SHIM                                                                                       \
    "headers: {shim: {after: {ethertype: 0x1234}, fields: {type: 16, n: 8 = 7}, next: "            \
    "{ethertype: type}}}\n"
#define TELNET_DATA RIG_IPV4("4000", "06") RIG_TCP

static struct rig *create_doing(const char *declarations, const char *instructions)
{
    char *text = xasprintf("%stables:\n  t:\n    do: %s\n", declarations, instructions);
    struct rig *rig = rig_create("apps/routing/pofsr.yaml", text);

    free(text);
    return rig;
}

static void assert_edits(const char *declarations, const char *instructions, const char *before,
                         const char *after)
{
    struct rig *rig = create_doing(declarations, instructions);

    assert_outcome(rig, RIG_TO_HOST, before, "drop no_output");
    assert_frame(rig, after);
    rig_destroy(rig);
}

static void push_and_pop_mend_the_ethertypes(void **state UNUSED)
{
    static const char *const cases[][2] = {
        {RIG_A_TO_B "0800 aa", RIG_A_TO_B "1234 0800 07 aa"},
        {RIG_A_TO_B "88b5 0001 0000 0800 0200 aa",
         RIG_A_TO_B "88b5 0001 0000 1234 0200 0800 07 aa"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        assert_edits(SHIM, "push shim", cases[i][0], cases[i][1]);
        assert_edits(SHIM, "pop shim", cases[i][1], cases[i][0]);
        assert_edits(SHIM, "pop shim", cases[i][0], cases[i][0]);
    }
    assert_edits(SHIM, "pop shim", RIG_A_TO_B "8100 0005 1234 0800 07 aa",
                 RIG_A_TO_B "8100 0005 0800 aa");
}

static void push_and_pop_keep_a_label_stack_whole(void **state UNUSED)
{
    static const char *const cases[][2] = {
        {RIG_A_TO_B "0800 45", RIG_A_TO_B "8847 00000140 45"},
        {RIG_A_TO_B "86dd 60", RIG_A_TO_B "8847 00000140 60"},
        {RIG_A_TO_B "8847 00007109 45", RIG_A_TO_B "8847 00000040 00007109 45"},
        {RIG_A_TO_B "88b5 0001 0000 0800 0200 45",
         RIG_A_TO_B "88b5 0001 0000 8847 0200 00000140 45"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        assert_edits("", "push mpls", cases[i][0], cases[i][1]);
        assert_edits("", "pop mpls", cases[i][1], cases[i][0]);
    }
    assert_edits("", "[push mpls, push mpls]", RIG_A_TO_B "0800 45",
                 RIG_A_TO_B "8847 00000040 00000140 45");
    assert_edits("", "[pop mpls, pop mpls]", RIG_A_TO_B "8100 0005 8847 00001040 00002140 60",
                 RIG_A_TO_B "8100 0005 86dd 60");
    assert_edits("", "pop mpls[1]", RIG_A_TO_B "8847 00001040 00002140 45",
                 RIG_A_TO_B "8847 00001140 45");
}

static void stack_is_renumbered(void **state UNUSED)
{
    assert_edits("", "[push vlan, 'vlan.id = vlan[1].id + 1']", RIG_A_TO_B "8100 0005 0800",
                 RIG_A_TO_B "8100 0006 8100 0005 0800");
    assert_edits("", "[pop vlan, vlan.id += count(vlan)]", RIG_A_TO_B "8100 0001 8100 0005 0800",
                 RIG_A_TO_B "8100 0006 0800");
}

static void computed_places_are_written_within_bounds(void **state UNUSED)
{
    const char *list =
        "headers: {h: {after: {ethertype: 0x9000}, fields: {i: 8, v: 2 x 16}, length: 5}}\n";

    assert_edits(list, "h.v[h.i] = 0xabcd", RIG_A_TO_B "9000 01 00000000 0000",
                 RIG_A_TO_B "9000 01 0000abcd 0000");
    assert_edits(list, "h.v[h.i] = 0xabcd", RIG_A_TO_B "9000 02 00000000 0000",
                 RIG_A_TO_B "9000 02 00000000 0000");
    assert_edits("", "[move cursor to 14, move cursor by cursor.byte, 'bits(cursor, 4, 8) = 0xff']",
                 RIG_A_TO_B "9000 02 00 0000", RIG_A_TO_B "9000 02 00 0ff0");
}

static void wide_fields_lie_at_any_bit(void **state UNUSED)
{
    const char *wide =
        "headers: {h: {after: {ethertype: 0x9000}, fields: {a: 4, b: ipv6, c: 4}}}\n";

    assert_edits(wide, "{'if h.b in fd00::/8 and h.b != fd00::2': ['h.b = a::b', h.c = 1]}",
                 RIG_A_TO_B "9000 7fd0000000000000000000000000000010",
                 RIG_A_TO_B "9000 7000a000000000000000000000000000b1");

    struct rig *rig = rig_create(wide, "tables: {t: {keys: h.b, miss: ask}}");
    assert_outcome(rig, 1, RIG_A_TO_B "9000 7fd0000000000000000000000000000010", "ask t fd00::1");
    rig_destroy(rig);
}

/* The twin moves one bit at a time. */
static void bits_are_inserted_and_removed_anywhere(void **state UNUSED)
{
    enum {
        HEADER_BITS = 96,
        FRAME_SIZE = 40
    };
    uint64_t seed = 1;

    for (int round = 0; round < 200; round++) {
        uint8_t frame[FRAME_SIZE] = {[12] = 0x90};
        uint8_t expected[2 * FRAME_SIZE] = {[12] = 0x90};
        bool inserts = round % 2;
        unsigned offset = seeded_below(&seed, HEADER_BITS - 8);
        unsigned bits = 1 + seeded_below(&seed, HEADER_BITS - offset);
        size_t to = 8 * ETHERNET_SIZE;

        bits = round % 4 < 2 ? bits : MAX(bits / 8 * 8, 8);
        for (size_t i = ETHERNET_SIZE; i < FRAME_SIZE; i++)
            frame[i] = seeded_below(&seed, 256);
        for (unsigned from = 0; from < 8 * (FRAME_SIZE - ETHERNET_SIZE); from++) {
            to += inserts && from == offset ? bits : 0;
            to += from == HEADER_BITS ? -to % 8 : 0;
            if (inserts || from < offset || from >= offset + bits)
                bits_put(expected, to++, 1, bits_get(frame + ETHERNET_SIZE, from, 1));
        }

        char *text = xasprintf("%s bits(h, %u, %u)", inserts ? "insert" : "remove", offset, bits);
        struct rig *rig =
            create_doing("headers: {h: {after: {ethertype: 0x9000}, fields: {a: 96}}}\n", text);
        rig_run_bytes(rig, RIG_TO_HOST, frame, sizeof frame);
        assert_int_equal(rig->size, to / 8);
        assert_memory_equal(rig->frame, expected, rig->size);
        rig_destroy(rig);
        free(text);
    }
}

static unsigned sum_words(const uint8_t *bytes, size_t size, unsigned sum)
{
    for (size_t i = 0; i < size; i++)
        sum += bytes[i] << (i % 2 ? 0 : 8);
    return sum % 0xffff;
}

/* A frame with one network and one transport header. */
struct packet {
    const char *hex;
    size_t network_size;
    size_t checksum; /* In the transport header. */
    uint8_t protocol;
};

static unsigned pseudo_sum(const struct packet *packet, const uint8_t *frame, size_t size)
{
    size_t transport = ETHERNET_SIZE + packet->network_size;
    size_t addresses = packet->network_size == 20 ? 8 : 32;

    if (packet->protocol == 1)
        return 0;
    return sum_words(frame + transport - addresses, addresses, packet->protocol + size - transport);
}

static void assert_checksums_hold(const struct packet *packet, const char *instruction,
                                  bool is_offloaded)
{
    struct rig *rig =
        create_doing("headers:\n"
                     "  odd: {after: {udp.dport: 53}, fields: {a: 8}}\n"
                     "  app: {after: odd, fields: {a: 3, b: 37, v: 2 x 8}, length: 7}\n",
                     instruction);
    size_t transport = ETHERNET_SIZE + packet->network_size;
    size_t place = 8 * (transport + packet->checksum);
    uint8_t frame[RIG_MAX_FRAME];
    size_t size = rig_unhex(packet->hex, frame);
    unsigned pseudo = pseudo_sum(packet, frame, size);

    if (packet->network_size == 20)
        bits_put(frame, 8 * (ETHERNET_SIZE + 10), 16, ~sum_words(frame + ETHERNET_SIZE, 20, 0));
    bits_put(frame, place, 16,
             is_offloaded ? pseudo : ~sum_words(frame + transport, size - transport, pseudo));
    rig->checksum_start = is_offloaded ? transport : 0;
    rig_run_bytes(rig, RIG_TO_HOST, frame, size);
    pseudo = pseudo_sum(packet, rig->frame, size);
    if (packet->network_size == 20)
        assert_int_equal(sum_words(rig->frame + ETHERNET_SIZE, 20, 0), 0);
    if (is_offloaded)
        assert_int_equal(bits_get(rig->frame, place, 16) % 0xffff, pseudo);
    else
        assert_int_equal(sum_words(rig->frame + transport, size - transport, pseudo), 0);
    rig_destroy(rig);
}

static void assignments_keep_checksums_right(void **state UNUSED)
{
    static const struct packet packets[] = {
        {RIG_A_TO_B "0800" TELNET_DATA "aabbcc", 20, 16, 6},
        {RIG_A_TO_B
         "86dd" RIG_IPV6("06") "03e8 0017 00000001 00000000 7002 ffff 0000 0000 01 020405b4 010101",
         40, 16, 6},
        {RIG_A_TO_B "0800" RIG_IPV4("0000", "11") RIG_UDP "01 0203040506 0708", 20, 6, 17},
        {RIG_A_TO_B "86dd" RIG_IPV6("11") RIG_UDP "01 0203040506 0708", 40, 6, 17},
        {RIG_A_TO_B "0800" RIG_IPV4("0000", "01") "0800 0000 0001 0002", 20, 2, 1},
        {RIG_A_TO_B "86dd" RIG_IPV6("3a") "8000 0000 0001 0002", 40, 2, 58},
    };
    static const char *const instructions[] = {
        "[ipv4.ttl -= 1, ipv4.dscp = 46, ipv4.src = 192.168.7.9, 'ipv6.dst = 2001:db8::77']",
        "[tcp.dport = 8080, udp.sport = random, icmp.type = 0, icmpv6.code = 3, tcp.flags |= 16]",
        "[app.b = 0x1234567890, app.a = 5, 'app.v[odd.a] = 0x99', odd.a = 77]",
        "['tcp_option[kind == 2].mss = 1234', swap ipv4.src with tcp.sequence]",
    };

    for (size_t i = 0; i < ARRAY_SIZE(packets); i++) {
        for (size_t j = 0; j < ARRAY_SIZE(instructions); j++) {
            assert_checksums_hold(&packets[i], instructions[j], false);
            if (packets[i].protocol != 1)
                assert_checksums_hold(&packets[i], instructions[j], true);
        }
        assert_checksums_hold(
            &packets[i],
            "[ipv4.checksum = 1, tcp.checksum = 2, udp.checksum = 3, icmp.checksum = 4, "
            "icmpv6.checksum = 5, "
            "checksum ipv4, checksum tcp, checksum udp, checksum icmp, checksum icmpv6]",
            false);
    }
}

static void new_outer_header_leaves_the_inner_ones_alone(void **state UNUSED)
{
    assert_edits(
        "", "[insert ipv4 before ipv4, ipv4.protocol = 4, ipv4.length = 60, ipv4.dst = 1.2.3.4]",
        RIG_A_TO_B RIG_TELNET,
        RIG_A_TO_B "0800 4500 003c 0000 0000 4004 76b9 00000000 01020304" TELNET_DATA);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(push_and_pop_mend_the_ethertypes),
        cmocka_unit_test(push_and_pop_keep_a_label_stack_whole),
        cmocka_unit_test(stack_is_renumbered),
        cmocka_unit_test(computed_places_are_written_within_bounds),
        cmocka_unit_test(wide_fields_lie_at_any_bit),
        cmocka_unit_test(bits_are_inserted_and_removed_anywhere),
        cmocka_unit_test(assignments_keep_checksums_right),
        cmocka_unit_test(new_outer_header_leaves_the_inner_ones_alone),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

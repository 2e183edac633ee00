/* Vector addresses as the app writes them, run through its pipelines; and <epc/frame.h>'s parser.
 */
#include <stdio.h>

#include <epc/frame.h>

#include "apps/scof/vector.h"
#include "tests/unit/rig.h"

#define CORE "apps/scof/core.yaml"
#define PREFIX "apps/scof/prefix.yaml"
#define MAX_WIDTH 8
#define PAYLOAD "1234 00112233445566778899"

/* A rig for each width, whose ports RIG_TO_SWITCH and RIG_OFF_TREE are linked. */
static struct rig *create_switch(const char *file, unsigned width)
{
    struct rig *rig = rig_create(file);
    bool is_core = !strcmp(file, CORE);
    char parameters[96];

    snprintf(parameters, sizeof parameters, "width=%u%s", width,
             is_core ? " links0=0xc links1=0 links2=0 links3=0" : "");
    rig_add(rig, "vector_switch", is_core ? "head=0x56" : "role=3 flag=0xa", "follow", parameters);
    return rig;
}

static size_t make_path(uint64_t *seed, unsigned max_bits, struct scof_hop hops[EPC_MAX_HOPS])
{
    size_t count = 0;

    for (size_t wanted = 1 + seeded_below(seed, EPC_MAX_HOPS); count < wanted; count++) {
        hops[count] = (struct scof_hop){.width = 2 + seeded_below(seed, MAX_WIDTH - 1),
                                        .out_index = RIG_TO_SWITCH + seeded_below(seed, 2)};
        if (vector_count_bits(hops, count + 1) > max_bits)
            break;
    }
    return count;
}

static void put_address(struct vector_address address, uint8_t *frame)
{
    for (size_t i = 0; i < 6; i++) {
        frame[i] = address.destination >> (40 - 8 * i);
        frame[6 + i] = address.source >> (40 - 8 * i);
    }
}

static void cross(struct rig *const *rigs, const struct scof_hop *hop, uint8_t *frame, size_t *size)
{
    struct rig *rig = rigs[hop->width];
    char expected[16];

    snprintf(expected, sizeof expected, "output %u", hop->out_index);
    assert_string_equal(rig_run_bytes(rig, RIG_TO_SWITCH, frame, *size), expected);
    memcpy(frame, rig->frame, *size = rig->size);
}

static void check_address_form(struct rig *const *rigs, uint64_t *seed)
{
    uint32_t id = seeded_below(seed, 1u << VECTOR_ID_BITS), read_id;
    unsigned lane = seeded_below(seed, EPC_MAX_PATHS), read_lane;
    uint8_t frame[RIG_MAX_FRAME], expected[RIG_MAX_FRAME];
    struct scof_hop hops[EPC_MAX_HOPS];
    size_t n_hops = make_path(seed, VECTOR_PORT_BITS, hops);
    size_t size = rig_unhex(RIG_A_TO_B PAYLOAD, frame);

    memcpy(expected, frame, size);
    assert_true(vector_read(vector_address(id, lane, hops, n_hops), &read_id, &read_lane));
    assert_true(read_id == id && read_lane == lane);
    put_address(vector_address(id, lane, hops, n_hops), frame);
    for (size_t i = 0; i < n_hops; i++) {
        assert_int_equal((frame[0] | frame[6]) & 3, 2);
        cross(rigs, &hops[i], frame, &size);
    }
    put_address(vector_address(id, lane, NULL, 0), expected);
    assert_memory_equal(frame, expected, size);
    assert_string_equal(rig_run_bytes(rigs[2], RIG_TO_SWITCH, frame, size), "drop path_ended");
}

static void check_prefix_form(struct rig *const *rigs, uint64_t *seed)
{
    uint8_t frame[RIG_MAX_FRAME + VECTOR_MAX_PREFIX], rest[RIG_MAX_FRAME];
    struct scof_hop hops[EPC_MAX_HOPS];
    size_t n_hops = make_path(seed, UINT32_MAX, hops);

    hops[n_hops - 1].out_index = RIG_UNTRUSTED;

    size_t size = vector_prefix(hops, n_hops, frame);
    size += rig_unhex(RIG_A_TO_B PAYLOAD, frame + size);
    for (size_t i = 0; i < n_hops; i++) {
        assert_memory_equal(frame, rest, vector_prefix(&hops[i], n_hops - i, rest));
        cross(rigs, &hops[i], frame, &size);
    }
    assert_int_equal(size, rig_unhex(RIG_A_TO_B PAYLOAD, rest));
    assert_memory_equal(frame, rest, size);
}

static void check_paths(const char *file, void (*check)(struct rig *const *, uint64_t *))
{
    struct rig *rigs[MAX_WIDTH + 1];
    uint64_t seed = 1;

    for (unsigned width = 0; width <= MAX_WIDTH; width++)
        rigs[width] = create_switch(file, width);
    for (size_t round = 0; round < 1000; round++)
        check(rigs, &seed);
    for (unsigned width = 0; width <= MAX_WIDTH; width++)
        rig_destroy(rigs[width]);
}

static void test_switches_use_up_the_ethernet_addresses(void **state UNUSED)
{
    check_paths(CORE, check_address_form);
}

static void test_switches_use_up_a_prefix(void **state UNUSED)
{
    check_paths(PREFIX, check_prefix_form);
}

static void test_only_a_proved_link_passes_a_vector_address(void **state UNUSED)
{
    struct rig *core = create_switch(CORE, 2), *edge = create_switch(PREFIX, 2);

    assert_outcome(core, RIG_OFF_TREE, "560000000000 560000000005" PAYLOAD, "output 2");
    assert_outcome(core, RIG_UNTRUSTED, "560000000000 560000000005" PAYLOAD, "drop untrusted_port");
    assert_outcome(core, RIG_TO_HOST, "560000000000 560000000005" PAYLOAD, "drop untrusted_port");
    assert_outcome(core, RIG_OFF_TREE, "560000000000 560000000007" PAYLOAD, "drop no_link");
    assert_outcome(core, RIG_OFF_TREE, RIG_A_TO_B PAYLOAD, "drop unlabelled");
    assert_outcome(edge, RIG_TO_SWITCH, "a00203" RIG_A_TO_B PAYLOAD, "output 4");
    assert_outcome(edge, RIG_UNTRUSTED, "a00203" RIG_A_TO_B PAYLOAD, "packet_in");
    assert_outcome(edge, RIG_TO_HOST, "a00203" RIG_A_TO_B PAYLOAD, "drop unlabelled");
    assert_outcome(edge, RIG_TO_SWITCH, "a00201" RIG_A_TO_B PAYLOAD, "drop no_link");
    assert_outcome(edge, RIG_TO_SWITCH, "a0040c" RIG_A_TO_B PAYLOAD, "drop no_link");
    assert_outcome(edge, RIG_TO_SWITCH, "a00101" RIG_A_TO_B PAYLOAD, "drop path_ended");
    rig_destroy(core);
    rig_destroy(edge);
}

static void test_a_port_is_as_wide_as_its_switch_needs(void **state UNUSED)
{
    static const unsigned widths[][2] = {{1, 1}, {2, 1},   {3, 2},   {4, 2},
                                         {5, 3}, {128, 7}, {129, 8}, {255, 8}};

    for (size_t i = 0; i < ARRAY_SIZE(widths); i++)
        assert_int_equal(vector_width(widths[i][0]), widths[i][1]);
}

static void test_ports_are_read_as_openflow_sees_them(void **state UNUSED)
{
    static const struct {
        const char *hex;
        struct epc_frame_ports ports;
    } cases[] = {
        {RIG_A_TO_B RIG_TELNET, {6, 1000, 23}},
        {RIG_A_TO_B "8100 0005 0800" RIG_IPV4("0000", "11") RIG_UDP, {17, 1000, 53}},
        {RIG_A_TO_B "0800" RIG_IPV4("2000", "11") RIG_UDP, {17, 0, 0}},
        {RIG_A_TO_B "0800" RIG_IPV4("0001", "06"), {6, 0, 0}},
        {RIG_A_TO_B "0800" RIG_IPV4("0000", "01") RIG_UDP, {0, 0, 0}},
        {RIG_A_TO_B "0800" RIG_IPV4("0000", "11") "03e8", {0, 0, 0}},
        {RIG_A_TO_B "86dd" RIG_IPV6("00") "0600 000000000000" RIG_TCP, {6, 1000, 23}},
        {RIG_A_TO_B "86dd" RIG_IPV6("2c") "1100 0001 00000007" RIG_UDP, {17, 0, 0}},
        {RIG_A_TO_B "86dd" RIG_IPV6("2c") "1100 0000 00000007" RIG_UDP, {17, 1000, 53}},
        {RIG_A_TO_B "86dd" RIG_IPV6("2c") "1100 0008 00000007" RIG_UDP, {0, 0, 0}},
        {RIG_A_TO_B "88a8 0005 8100 0005" RIG_TELNET, {0, 0, 0}},
        {RIG_A_TO_B "86dd" RIG_IPV6("00") "00ff", {0, 0, 0}},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        uint8_t frame[RIG_MAX_FRAME];
        struct epc_frame_ports ports;

        assert_int_equal(epc_frame_read_ports(frame, rig_unhex(cases[i].hex, frame), &ports),
                         cases[i].ports.protocol != 0);
        assert_int_equal(ports.protocol, cases[i].ports.protocol);
        assert_int_equal(ports.source, cases[i].ports.source);
        assert_int_equal(ports.destination, cases[i].ports.destination);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_switches_use_up_the_ethernet_addresses),
        cmocka_unit_test(test_switches_use_up_a_prefix),
        cmocka_unit_test(test_only_a_proved_link_passes_a_vector_address),
        cmocka_unit_test(test_a_port_is_as_wide_as_its_switch_needs),
        cmocka_unit_test(test_ports_are_read_as_openflow_sees_them),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

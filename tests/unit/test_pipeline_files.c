/* The pipeline files that ship, with real frames. */
#include "tests/unit/rig.h"

#include <stdio.h>
#include <stdlib.h>

#include "pipeline/compiler/entry.h"

#define COMMON "apps/topo/probes.yaml", "apps/routing/pofsr.yaml"
#define SWITCH COMMON, "apps/routing/switch.yaml"
#define HOST COMMON, "apps/routing/host.yaml"

#define B "destination=02:00:00:00:00:0b"
#define TO_ALL "ffffffffffff" RIG_MAC_A
#define LABELLED RIG_A_TO_B "88b5"
#define TELNET_DATA RIG_IPV4("4000", "06") RIG_TCP
#define ARP(operation, target) "0001 0800 06 04" operation RIG_MAC_A "0a000001 000000000000" target
#define SOLICITATION RIG_IPV6("3a") "8700 0000 00000000 fd000000000000000000000000000002"

static void probes_go_to_discovery_from_trusted_ports_only(void **state UNUSED)
{
    struct rig *rigs[] = {rig_create(SWITCH), rig_create(HOST)};

    for (size_t i = 0; i < ARRAY_SIZE(rigs); i++) {
        assert_outcome(rigs[i], RIG_UNTRUSTED, TO_ALL "88b6 3000", "discovery");
        assert_outcome(rigs[i], RIG_TO_SWITCH, TO_ALL "88b6 3f00", "discovery");
        assert_outcome(rigs[i], RIG_TO_SWITCH, TO_ALL "88b6 1000", "discovery");
        assert_outcome(rigs[i], RIG_TO_HOST, TO_ALL "88b6 2000", "discovery");
        assert_outcome(rigs[i], RIG_UNTRUSTED, TO_ALL "88b6 1300", "drop untrusted_port");
        assert_outcome(rigs[i], RIG_UNTRUSTED, TO_ALL "88b6", "drop untrusted_port");
        rig_destroy(rigs[i]);
    }
}

static void switch_holds_four_entries_and_parses_only_to_the_labels(void **state UNUSED)
{
    struct rig *rig = rig_create(SWITCH);

    assert_int_equal(pipeline_count_entries(rig->pipeline), 4);
    assert_int_equal(rig->pipeline->program->model->n_parser, 3); /* Ethernet, probe, labels. */
    rig_destroy(rig);
}

static void switch_follows_the_next_label(void **state UNUSED)
{
    struct rig *rig = rig_create(SWITCH);

    assert_outcome(rig, RIG_TO_HOST, LABELLED "00 02 0000 0800 0301 aa", "output 3");
    assert_frame(rig, LABELLED "00 02 0001 0800 0301 aa");
    assert_outcome(rig, RIG_OFF_TREE, LABELLED "00 02 0001 0800 0301 aa", "output 1");
    assert_outcome(rig, RIG_TO_HOST, LABELLED "00 02 0002 0800 0301 01", "drop path_ended");
    assert_outcome(rig, RIG_TO_HOST, LABELLED "00 01 0000 0800 0400", "drop untrusted_port");
    assert_outcome(rig, RIG_TO_HOST, LABELLED "00 01 0000 0800 ff00", "drop untrusted_port");
    assert_outcome(rig, RIG_TO_HOST, LABELLED "00 01 0000 0800 0500", "drop port_down");
    rig_destroy(rig);
}

static void switch_floods_along_the_tree(void **state UNUSED)
{
    struct rig *rig = rig_create(SWITCH);

    assert_outcome(rig, RIG_TO_SWITCH, LABELLED "40 00 03ff 0806 0000", "flood");
    assert_frame(rig, LABELLED "40 00 0400 0806 0000");
    assert_outcome(rig, RIG_TO_SWITCH, LABELLED "40 00 0400 0806 0000", "drop hop_limit");
    assert_outcome(rig, RIG_OFF_TREE, LABELLED "40 00 0000 0806 0000", "drop off_tree");
    rig_destroy(rig);
}

static void switch_and_host_name_what_they_refuse(void **state UNUSED)
{
    struct rig *rigs[] = {rig_create(SWITCH), rig_create(HOST)};
    uint8_t too_many_hops[128] = {[12] = 0x88, 0xb5, 0, 65};

    for (size_t i = 0; i < ARRAY_SIZE(rigs); i++) {
        struct rig *rig = rigs[i];

        assert_outcome(rig, RIG_TO_SWITCH, RIG_A_TO_B RIG_TELNET, "drop unlabelled");
        assert_outcome(rig, RIG_UNTRUSTED, LABELLED "00 00 0000 0800 0000", "drop untrusted_port");
        assert_outcome(rig, RIG_TO_SWITCH, LABELLED "50 00 0000 0800 0000", "drop malformed");
        assert_outcome(rig, RIG_TO_SWITCH, LABELLED "00 03 0000 0800 010101", "drop malformed");
        assert_outcome(rig, RIG_TO_SWITCH, LABELLED, "drop malformed");
        assert_string_equal(rig_run_bytes(rig, RIG_TO_SWITCH, too_many_hops, sizeof too_many_hops),
                            "drop malformed");
        rig_destroy(rig);
    }
}

static void firewall_sees_the_frame_behind_the_labels(void **state UNUSED)
{
    struct rig *rig = rig_create(SWITCH, "examples/firewall.yaml");

    assert_outcome(rig, RIG_TO_HOST, LABELLED "00 01 0000 0800 0200" TELNET_DATA, "drop firewall");
    assert_outcome(rig, RIG_TO_HOST,
                   LABELLED "00 01 0000 8100 0200 0005 86dd" RIG_IPV6("06") RIG_TCP,
                   "drop firewall");
    assert_outcome(rig, RIG_TO_HOST, LABELLED "00 01 0000 0800 0200" RIG_IPV4("0000", "11") RIG_TCP,
                   "output 2");
    rig_destroy(rig);
}

static void host_asks_for_a_destination_and_then_labels(void **state UNUSED)
{
    struct rig *rig = rig_create(HOST);

    assert_outcome(rig, RIG_LOCAL, RIG_A_TO_B RIG_TELNET, "ask destinations 02:00:00:00:00:0b");
    assert_frame(rig, RIG_A_TO_B RIG_TELNET);
    rig_add(rig, "destinations", B, "label", "uplink=2 hops=3 labels=0x070809");
    assert_outcome(rig, RIG_LOCAL, RIG_A_TO_B RIG_TELNET, "output 2");
    assert_frame(rig, LABELLED "00 03 0000 0800 070809 000000" TELNET_DATA);

    /* Of the two runs, one counted, and without the labels. */
    struct table *flows = pipeline_find_table(rig->pipeline, "flows");
    assert_int_equal(flows->count, 1);
    assert_int_equal(table_next(flows, NULL)->packets, 1);
    assert_int_equal(table_next(flows, NULL)->bytes, 54);
    rig_destroy(rig);
}

static void host_obeys_every_route_action(void **state UNUSED)
{
    static const char *const cases[][3] = {
        {"no_path", "", "drop no_path"},
        {"path_too_long", "", "drop path_too_long"},
        {"broadcast", "", "flood"},
        {"label", "uplink=1 hops=65 labels=0x01", "drop path_too_long"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct rig *rig = rig_create(HOST);

        rig_add(rig, "destinations", B, cases[i][0], cases[i][1]);
        assert_outcome(rig, RIG_LOCAL, RIG_A_TO_B RIG_TELNET, cases[i][2]);
        rig_destroy(rig);
    }
}

static void flow_route_overrides_the_destination(void **state UNUSED)
{
    struct rig *rig = rig_create(HOST);

    rig_add(rig, "destinations", B, "label", "uplink=1 hops=1 labels=0x01");
    rig_add(rig, "flow_routes",
            B " ipv4.src=10.0.0.1 ipv4.dst=10.0.0.2 ipv6.src=:: ipv6.dst=:: protocol=6 sport=1000 "
              "dport=23",
            "label", "uplink=2 hops=1 labels=0x09");
    assert_outcome(rig, RIG_LOCAL, RIG_A_TO_B RIG_TELNET, "output 2");
    assert_frame(rig, LABELLED "00 01 0000 0800 0900" TELNET_DATA);
    assert_outcome(rig, RIG_LOCAL, RIG_A_TO_B "0800" RIG_IPV4("0000", "11") RIG_UDP, "output 1");
    rig_destroy(rig);
}

static void flows_have_ports_unless_they_are_fragments(void **state UNUSED)
{
    static const char *const cases[][2] = {
        {RIG_TELNET, "6 1000 23"},
        {"8100 0005 0800" RIG_IPV4("0000", "11") RIG_UDP, "17 1000 53"},
        {"0800" RIG_IPV4("2000", "11") RIG_UDP, "17 0 0"},
        {"0800" RIG_IPV4("00b9", "11") RIG_UDP, "17 0 0"},
        {"0800" RIG_IPV4("0000", "2f") RIG_UDP, "47 0 0"},
        {"86dd" RIG_IPV6("00") "06 00 000000000000" RIG_TCP, "6 1000 23"},
        {"86dd" RIG_IPV6("2c") "11 00 0001 00000001" RIG_UDP, "17 0 0"},
        {"86dd" RIG_IPV6("2c") "11 00 05a8 00000001" RIG_UDP, "17 0 0"},
        {"86dd" RIG_IPV6("00") "3c 00 000000000000 84 00 000000000000", "132 0 0"},
        {"1234" RIG_TCP, "0 0 0"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct rig *rig = rig_create(HOST);
        struct table *flows = pipeline_find_table(rig->pipeline, "flows");
        char text[512];
        size_t count;

        rig_add(rig, "destinations", B, "label", "uplink=1 hops=1 labels=0x01");
        snprintf(text, sizeof text, RIG_A_TO_B "%s", cases[i][0]);
        assert_outcome(rig, RIG_LOCAL, text, "output 1");

        struct epc_value *key =
            entry_describe_key(flows->model, table_next(flows, NULL)->key, NULL, &count);
        snprintf(text, sizeof text, "%s %s %s", key[5].text, key[6].text, key[7].text);
        assert_string_equal(text, cases[i][1]);
        free(key);
        rig_destroy(rig);
    }
}

static void address_requests_go_to_the_owner_unchanged(void **state UNUSED)
{
    struct rig *rig = rig_create(HOST);
    const char *arp = TO_ALL "0806" ARP("0001", "0a000002");
    const char *solicitation = "3333ff000002" RIG_MAC_A "86dd" SOLICITATION;

    assert_outcome(rig, RIG_LOCAL, arp, "ask arp_targets 10.0.0.2");
    assert_frame(rig, arp);
    assert_outcome(rig, RIG_LOCAL, solicitation, "ask nd_targets fd00::2");
    rig_add(rig, "arp_targets", "ip=10.0.0.2", "resolve", "mac=02:00:00:00:00:0b");
    rig_add(rig, "nd_targets", "ip=fd00::2", "resolve", "mac=02:00:00:00:00:0b");
    assert_outcome(rig, RIG_LOCAL, arp, "ask destinations 02:00:00:00:00:0b");
    assert_frame(rig, arp);
    rig_add(rig, "destinations", B, "label", "uplink=2 hops=1 labels=0x09");
    assert_outcome(rig, RIG_LOCAL, arp, "output 2");
    assert_frame(rig, TO_ALL "88b5 00 01 0000 0806 0900" ARP("0001", "0a000002"));
    assert_outcome(rig, RIG_LOCAL, solicitation, "output 2");
    rig_add(rig, "arp_targets", "ip=10.0.0.3", "resolve", "mac=ff:ff:ff:ff:ff:ff");
    assert_outcome(rig, RIG_LOCAL, TO_ALL "0806" ARP("0001", "0a000003"), "flood");
    rig_destroy(rig);
}

static void other_group_frames_are_flooded_and_not_counted(void **state UNUSED)
{
    struct rig *rig = rig_create(HOST);

    assert_outcome(rig, RIG_LOCAL, TO_ALL "0806" ARP("0001", "0a000001"), "flood");
    assert_frame(rig, TO_ALL "88b5 40 00 0000 0806 0000" ARP("0001", "0a000001"));
    assert_outcome(rig, RIG_LOCAL, TO_ALL "0806" ARP("0002", "0a000002"), "flood");
    assert_outcome(rig, RIG_LOCAL, TO_ALL "8100 0005 0806" ARP("0001", "0a000002"), "flood");
    assert_outcome(rig, RIG_LOCAL, TO_ALL "8100 0005 86dd" SOLICITATION, "flood");
    assert_outcome(rig, RIG_LOCAL, "01005e000001" RIG_MAC_A RIG_TELNET, "flood");
    assert_int_equal(pipeline_find_table(rig->pipeline, "flows")->count, 0);
    assert_outcome(rig, RIG_LOCAL, RIG_A_TO_B "86dd" SOLICITATION,
                   "ask destinations 02:00:00:00:00:0b");
    rig_destroy(rig);
}

static void host_takes_only_finished_paths_and_the_tree(void **state UNUSED)
{
    struct rig *rig = rig_create(HOST);

    assert_outcome(rig, RIG_OFF_TREE, LABELLED "00 02 0002 0800 0301" TELNET_DATA, "output 0");
    assert_frame(rig, RIG_A_TO_B RIG_TELNET);
    assert_outcome(rig, RIG_TO_SWITCH, LABELLED "00 02 0001 0800 0301", "drop path_unfinished");
    assert_outcome(rig, RIG_TO_SWITCH, LABELLED "40 00 0005 0800 0000" TELNET_DATA, "output 0");
    assert_frame(rig, RIG_A_TO_B RIG_TELNET);
    assert_outcome(rig, RIG_OFF_TREE, LABELLED "40 00 0005 0800 0000", "drop off_tree");
    rig_destroy(rig);
}

static void user_table_overrides_a_hosts_output(void **state UNUSED)
{
    struct rig *rig = rig_create(HOST, "tables: {divert: {when: tcp.dport == 23, do: output 103}}");

    rig_add(rig, "destinations", B, "label", "uplink=1 hops=1 labels=0x01");
    assert_outcome(rig, RIG_LOCAL, RIG_A_TO_B RIG_TELNET, "output 3");
    rig_destroy(rig);
}

static void cross_fabric(struct rig *host, struct rig *fabric, int hops, const uint8_t *frame,
                         size_t size)
{
    struct rig *last = host;

    assert_string_equal(rig_run_bytes(host, RIG_LOCAL, frame, size), "output 2");
    assert_int_equal((host->size - size) % 4, 0);
    for (int hop = 0; hop < hops; hop++, last = fabric)
        assert_string_equal(rig_run_bytes(fabric, RIG_TO_SWITCH, last->frame, last->size),
                            "output 2");
    assert_string_equal(rig_run_bytes(host, RIG_TO_SWITCH, last->frame, last->size), "output 0");
    assert_int_equal(host->size, size);
    assert_memory_equal(host->frame, frame, size);
}

/* P1: tags, LLC, unknown ethertypes and our own, whole or cut anywhere, on paths of any length. */
static void any_frame_arrives_byte_for_byte(void **state UNUSED)
{
    static const char *const frames[] = {
        RIG_A_TO_B RIG_TELNET,
        RIG_A_TO_B "88a8 0001 8100 0002 8100 0003" RIG_TELNET,
        RIG_A_TO_B "0008 aaaa03 000000 0800",
        RIG_A_TO_B "86dd" RIG_IPV6("00") "2c 00 000000000000 06 00 0001 00000001" RIG_TCP,
        RIG_A_TO_B "88b6 3000 1234",
        LABELLED "40 02 0001 0800 0301" TELNET_DATA,
        LABELLED "00 ff 0001 88b5 0301",
    };
    static const int lengths[] = {0, 1, 2, 3, 6, 7, 63, 64};
    struct rig *fabric = rig_create(SWITCH);

    for (size_t i = 0; i < ARRAY_SIZE(lengths); i++) {
        struct rig *host = rig_create(HOST);
        char parameters[256];
        int used = sprintf(parameters, "uplink=2 hops=%d labels=0x", lengths[i]);

        for (int hop = 0; hop < 64; hop++)
            used += sprintf(parameters + used, "02");
        rig_add(host, "destinations", B, "label", parameters);
        for (size_t j = 0; j < ARRAY_SIZE(frames); j++) {
            uint8_t frame[RIG_MAX_FRAME];

            for (size_t size = rig_unhex(frames[j], frame); size >= 14; size--)
                cross_fabric(host, fabric, lengths[i], frame, size);
        }
        rig_destroy(host);
    }
    rig_destroy(fabric);
}

static void host_bridge_joins_the_local_and_first_ports(void **state UNUSED)
{
    struct rig *rig = rig_create("apps/topo/probes.yaml", "controller/host-bridge.yaml");

    assert_outcome(rig, RIG_LOCAL, RIG_A_TO_B RIG_TELNET, "output 1");
    assert_outcome(rig, RIG_LOCAL, RIG_A_TO_B "88b6 30", "output 1");
    assert_outcome(rig, RIG_UNTRUSTED, RIG_A_TO_B RIG_TELNET, "output 0");
    assert_frame(rig, RIG_A_TO_B RIG_TELNET);
    rig_destroy(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(probes_go_to_discovery_from_trusted_ports_only),
        cmocka_unit_test(switch_holds_four_entries_and_parses_only_to_the_labels),
        cmocka_unit_test(switch_follows_the_next_label),
        cmocka_unit_test(switch_floods_along_the_tree),
        cmocka_unit_test(switch_and_host_name_what_they_refuse),
        cmocka_unit_test(firewall_sees_the_frame_behind_the_labels),
        cmocka_unit_test(host_asks_for_a_destination_and_then_labels),
        cmocka_unit_test(host_obeys_every_route_action),
        cmocka_unit_test(flow_route_overrides_the_destination),
        cmocka_unit_test(flows_have_ports_unless_they_are_fragments),
        cmocka_unit_test(address_requests_go_to_the_owner_unchanged),
        cmocka_unit_test(other_group_frames_are_flooded_and_not_counted),
        cmocka_unit_test(host_takes_only_finished_paths_and_the_tree),
        cmocka_unit_test(user_table_overrides_a_hosts_output),
        cmocka_unit_test(any_frame_arrives_byte_for_byte),
        cmocka_unit_test(host_bridge_joins_the_local_and_first_ports),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

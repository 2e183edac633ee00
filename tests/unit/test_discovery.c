/* Trust, discovery and the topo app together, on a fake clock. */
#include <stdlib.h>

#include "agent/discovery/node.h"
#include "apps/topo/held.h"
#include "tests/unit/discovery_controller.h"

#define SILENCE_FOUND_MS 850 /* The documented bound. */
#define LEASE_MS 8000
#define HEALED_MS 1200
#define RECOVERED_MS 60000 /* From anything. */

static uint64_t case_seed;

static uint32_t below(uint32_t limit)
{
    return seeded_below(&net.seed, limit);
}

static void begin_case(uint64_t seed)
{
    controller_stop();
    controller = (struct epc_app){0};
    net_reset(seed);
    case_seed = seed;
}

static int end_case(void **state UNUSED)
{
    begin_case(0);
    return 0;
}

static struct net_node *any_node(void)
{
    return &net.nodes[below(net.n_nodes)];
}

static struct net_cable *any_cable(void)
{
    return &net.cables[below(net.n_cables)];
}

static void start_all(unsigned spread_ms)
{
    controller_start();
    for (unsigned i = 0; i < net.n_nodes; i++)
        net_start_agent(&net.nodes[i], below(spread_ms));
}

static bool is_linked(const struct net_cable *cable)
{
    const struct known_node *entry = &known[cable->nodes[0]->index];

    return entry->exists && entry->ports[cable->ports[0]].peer;
}

/* The fake controller has already checked that each link is a cable. */
static const struct net_cable *find_misreported(void)
{
    for (unsigned i = 0; i < net.n_cables; i++) {
        const struct net_cable *cable = &net.cables[i];
        bool works = cable->state == CABLE_UP && cable->nodes[0]->trust && cable->nodes[1]->trust;

        if (is_linked(cable) != works)
            return cable;
    }
    return NULL;
}

static bool is_exact(void)
{
    return !find_misreported();
}

static void fail_case(const char *what)
{
    const struct net_cable *cable = find_misreported();

    for (unsigned side = 0; cable && side < 2; side++) {
        const struct net_node *node = cable->nodes[side];
        const struct discovery *agent = node->discovery;

        print_error("cable in state %d at node %u: host %d, connected %d, role %d, link state %d\n",
                    cable->state, node->index, node->is_host, !!node->connection,
                    agent ? (int)agent->role : -1,
                    agent ? (int)agent->ports[cable->ports[side]].row.state : -1);
    }
    fail_msg("seed %llu, %.3f s: %s", (unsigned long long)case_seed, net.now_us / 1e6, what);
}

static void run_for(uint64_t ms)
{
    uint64_t limit_us = net.now_us + ms * 1000;

    while (net_step(limit_us))
        continue;
}

static void await_exact(uint64_t limit_ms)
{
    uint64_t limit_us = net.now_us + limit_ms * 1000;

    while (controller.busy || !is_exact()) {
        if (!net_step(limit_us))
            fail_case(is_exact() ? "still busy" : "not exact");
    }
}

static void await_all_connected(void)
{
    for (unsigned i = 0; i < net.n_nodes; i++) {
        while (!net.nodes[i].connection)
            assert_true(net_step(UINT64_MAX));
    }
}

static void discover(unsigned spread_ms, uint64_t limit_ms)
{
    start_all(spread_ms);
    await_all_connected();
    await_exact(limit_ms);
}

static void assert_steady(uint64_t ms)
{
    unsigned n_removals = controller.n_removals;

    run_for(ms);
    if (controller.n_removals != n_removals || !is_exact())
        fail_case("a link was wrongly reported");
    assert_int_equal(net_counters().malformed, 0);
}

static unsigned count_probing_switches(void)
{
    unsigned count = 0;

    for (unsigned i = 0; i < net.n_nodes; i++)
        count += !net.nodes[i].is_host && net.nodes[i].discovery->role == NODE_PROBER;
    return count;
}

/* The first host that owns a switch. */
static struct net_node *find_owner(void)
{
    for (unsigned i = 0; i < net.n_nodes; i++) {
        const struct discovery *member = net.nodes[i].discovery;

        if (member && member->role == NODE_MEMBER && member->route.own.is_host)
            return &net.nodes[epc_node_by_id(&controller, true, member->route.own.id)->slot];
    }
    abort();
}

static void build_fat_tree(unsigned k)
{
    unsigned half = k / 2;

    for (unsigned i = 0; i < half * half + k * k; i++)
        net_add_node(false);
    for (unsigned pod = 0; pod < k; pod++) {
        struct net_node *aggregation = &net.nodes[half * half + pod * k];
        struct net_node *edge = aggregation + half;

        for (unsigned i = 0; i < half * half; i++) {
            net_add_cable(&net.nodes[i], &aggregation[i / half]);
            net_add_cable(&aggregation[i / half], &edge[i % half]);
            net_add_cable(&edge[i / half], net_add_node(true));
        }
    }
}

static void build_chain(unsigned n_switches, unsigned n_hosts)
{
    for (unsigned i = 0; i < n_switches; i++) {
        net_add_node(false);
        if (i)
            net_add_cable(&net.nodes[i - 1], &net.nodes[i]);
    }
    for (unsigned i = 0; i < n_hosts; i++)
        net_add_cable(&net.nodes[i ? n_switches - 1 : 0], net_add_node(true));
}

/* Cables join any two nodes, so there are loops, parallel links, self-links, links between hosts,
 * hosts with several ports or none, and separate parts with and without hosts. */
static void build_random(unsigned max_loss)
{
    static const unsigned delays_us[] = {20, 300, 5000};
    unsigned host_percent = below(4) * 20;
    unsigned max_delay_us = delays_us[below(ARRAY_SIZE(delays_us))];

    for (unsigned n = 2 + below(22); n; n--) {
        struct net_node *node = net_add_node(below(100) < host_percent);

        node->up.delay_us = 50 + below(4 * max_delay_us);
        node->down.delay_us = 50 + below(4 * max_delay_us);
    }
    for (unsigned n = 1 + below(2 * net.n_nodes); n; n--) {
        struct net_cable *cable = net_add_cable(any_node(), any_node());

        if (!below(8))
            cable = net_add_cable(cable->nodes[0], cable->nodes[1]);
        for (unsigned side = 0; side < 2; side++) {
            cable->loss[side] = below(max_loss + 1);
            cable->pipes[side].delay_us = 10 + below(max_delay_us);
        }
    }
    controller.radius = below(4) ? 0 : 1 + below(3);
    controller.sourcey = !below(10);
}

static void random_graphs_come_out_exact(void **state UNUSED)
{
    static const unsigned spreads_ms[] = {0, 30, 1000, 6000};

    for (uint64_t seed = 0; seed < 1000; seed++) {
        begin_case(seed);
        build_random(seed % 3 * 15);
        discover(spreads_ms[below(ARRAY_SIZE(spreads_ms))], RECOVERED_MS);
        assert_steady(5000);
        assert_int_equal(controller.n_removals, 0);
    }
}

static void restart_controller(void)
{
    controller_stop();
    run_for(below(3) ? below(500) : below(20000));
    controller_start();
    for (unsigned i = 0; i < net.n_nodes; i++)
        net_connect(&net.nodes[i], below(8) ? below(500) : below(15000));
}

static void cause_fault(void)
{
    struct net_node *node = any_node();
    unsigned kind = below(10);

    if (kind < 5) {
        net_set_cable(any_cable(), below(3) ? below(CABLE_DEAF_1 + 1) : CABLE_UP);
    } else if (kind == 9) {
        restart_controller();
    } else if (!node->trust) {
        net_start_agent(node, 0);
    } else if (kind == 8) {
        net_disconnect(node);
        net_connect(node, below(15000));
    } else {
        net_kill_agent(node);
        if (kind == 7)
            net_start_agent(node, 0);
    }
    run_for(below(2) ? 1 + below(20) : 1 + below(5000));
}

static void random_faults_leave_the_graph_exact(void **state UNUSED)
{
    for (uint64_t seed = 0; seed < 100; seed++) {
        begin_case(seed);
        build_random(seed % 2 * 10);
        controller.sourcey = false;
        discover(100, RECOVERED_MS);
        for (unsigned burst = 0; burst < 3; burst++) {
            for (unsigned n = 1 + below(8); n; n--)
                cause_fault();
            run_for(30000);
            await_exact(0);
            assert_steady(3000);
        }
    }
}

/* Counts on the wire, up to the end of discovery, and checks the agents' counters against that. */
static double frames_per_link(unsigned k, unsigned spread_ms, bool sourcey, uint64_t seed)
{
    begin_case(seed);
    build_fat_tree(k);
    controller.sourcey = sourcey;
    discover(spread_ms, sourcey ? RECOVERED_MS : 100);
    assert_true(controller.seconds > 0 && controller.seconds <= net.now_us / 1e6);
    run_for(500);
    assert_int_equal(net_counters().frames, net.probe_frames);
    assert_int_equal(count_probing_switches(), 0);
    return (double)net.probe_frames / net.n_cables;
}

static void fat_trees_cost_few_frames(void **state UNUSED)
{
    static const unsigned spreads_ms[] = {0, 100, 3000};

    for (unsigned k = 4; k <= 8; k += 2) {
        for (unsigned i = 0; i < ARRAY_SIZE(spreads_ms); i++) {
            double worst = 0;

            for (uint64_t seed = 0; seed < 20; seed++) {
                double frames = frames_per_link(k, spreads_ms[i], false, seed);

                worst = MAX(worst, frames);
            }

            double sourcey = frames_per_link(k, spreads_ms[i], true, 0);
            print_message("k=%u, started over %4u ms: at most %.2f frames a link, Sourcey %.1f\n",
                          k, spreads_ms[i], worst, sourcey);
            assert_true(worst <= 6);
            assert_true(k < 8 || 10 * worst <= sourcey);
        }
    }
}

static void starting_in_order_costs_few_frames_too(void **state UNUSED)
{
    for (unsigned variant = 0; variant < 6; variant++) {
        begin_case(variant);
        build_fat_tree(4 + variant / 2 * 2);
        controller_start();
        for (unsigned i = 0; i < net.n_nodes; i++)
            net_start_agent(&net.nodes[i], 25 * (variant % 2 ? net.n_nodes - i : i));
        await_all_connected();
        await_exact(100);
        run_for(500);
        print_message("%u links, %s first: %.2f frames a link\n", net.n_cables,
                      variant % 2 ? "hosts" : "switches", (double)net.probe_frames / net.n_cables);
        assert_true(net.probe_frames <= 6 * net.n_cables);
        assert_steady(10000);
        assert_int_equal(count_probing_switches(), 0);
    }
}

static unsigned count_reports(void)
{
    unsigned count = 0;

    for (unsigned i = 0; i < net.n_nodes; i++)
        count += net.nodes[i].reports;
    return count;
}

static void watching_is_cheap_and_reports_nothing(void **state UNUSED)
{
    begin_case(1);
    build_fat_tree(8);
    discover(1000, 100);
    run_for(4000);

    struct discovery_counters before = net_counters();
    unsigned n_reports = count_reports();
    assert_steady(10000);
    uint64_t per_second = (net_counters().watch_frames - before.watch_frames) / 10;
    print_message("k=8 idle: %llu frames a second\n", (unsigned long long)per_second);

    /* A pulse from each end every 0.55 s, and 2 to 4 frames of a check every 3 s. */
    uint64_t pulses = 2 * net.n_cables * 1000 / 550;
    assert_in_range(per_second, pulses + 2 * net.n_cables / 3, pulses + 4 * net.n_cables / 3);
    assert_int_equal(net_counters().frames, before.frames);
    assert_int_equal(count_reports(), n_reports);
}

static void long_chains_are_found_beyond_the_radius(void **state UNUSED)
{
    for (unsigned variant = 0; variant < 6; variant++) {
        unsigned n_hosts = variant % 3;

        begin_case(variant);
        build_chain(70, n_hosts);
        controller.radius = variant < 3 ? 0 : EPC_MAX_HOPS;
        discover(50, 4500);
        assert_steady(10000);
        assert_int_equal(count_probing_switches() == 0, variant == 5);
    }
}

/* One host claims a tree of 553 switches. Only their owners can see the links between its leaves.
 */
static void switches_that_a_full_region_has_claimed_do_not_wait(void **state UNUSED)
{
    const unsigned fan_out = 23;

    begin_case(1);
    build_chain(1, 1);
    for (unsigned i = 0; i < fan_out; i++) {
        struct net_node *branch = net_add_node(false);

        net_add_cable(&net.nodes[0], branch);
        for (unsigned j = 0; j < fan_out; j++) {
            struct net_node *leaf = net_add_node(false);

            net_add_cable(branch, leaf);
            if (j % 2)
                net_add_cable(leaf, leaf - 1);
        }
    }
    discover(0, 500);
    assert_steady(11000);
    assert_in_range(count_probing_switches(), 1, 553 - 512);
}

static void a_table_may_take_several_frames(void **state UNUSED)
{
    begin_case(1);
    build_chain(40, 1);
    controller.radius = 40;
    while (net.nodes[38].n_ports < EPC_MAX_PORTS)
        net_add_cable(&net.nodes[39], &net.nodes[38]);
    discover(0, 1000);
    assert_steady(5000);
    assert_int_equal(count_probing_switches(), 0);
}

static void a_late_host_takes_over_from_the_switches(void **state UNUSED)
{
    begin_case(1);
    build_fat_tree(4);
    controller_start();
    for (unsigned i = 0; i < net.n_nodes; i++)
        net_start_agent(&net.nodes[i], net.nodes[i].is_host ? 8000 : 0);
    assert_steady(7000);
    assert_int_equal(controller.n_links, 32);
    assert_true(count_probing_switches() > 0);
    assert_steady(4000);
    assert_int_equal(controller.n_links, 48);
    assert_int_equal(count_probing_switches(), 0);
}

static void switches_stand_in_for_plain_hosts_at_once(void **state UNUSED)
{
    for (uint64_t seed = 1; seed <= 10; seed++) {
        begin_case(seed);
        build_fat_tree(4);
        controller_start();
        for (unsigned i = 0; i < net.n_nodes; i++) {
            if (!net.nodes[i].is_host)
                net_start_agent(&net.nodes[i], 0);
        }
        run_for(100);
        assert_int_equal(controller.n_links, 0);
        for (unsigned i = 0; i < net.n_cables; i++) {
            if (net.cables[i].nodes[1]->is_host && below(2))
                net_send_message(net.cables[i].nodes[0], &(uint8_t){EPC_DISCOVERY_STAND_IN}, 1);
        }
        run_for(100);
        assert_int_equal(controller.n_links, 32);
        assert_steady(8000);
    }
}

static void begin_watched_fat_tree(uint64_t seed)
{
    begin_case(seed);
    build_fat_tree(4);
    discover(seed % 2 * 500, 100);
    run_for(3000 + below(1000));
}

static void break_and_mend(struct net_cable *cable, enum net_cable_state state)
{
    unsigned n_removals = controller.n_removals;

    net_set_cable(cable, state);
    await_exact(state == CABLE_CUT ? 5 : SILENCE_FOUND_MS);
    assert_steady(below(12000));
    net_set_cable(cable, CABLE_UP);
    await_exact(state == CABLE_CUT ? 50 : HEALED_MS);
    assert_steady(8000);
    assert_int_equal(controller.n_removals, n_removals + 1);
}

/* R1, R2: a cut or silent link is found in time, and is used again once it works. */
static void each_broken_link_goes_alone_and_comes_back(void **state UNUSED)
{
    for (unsigned fault = CABLE_CUT; fault <= CABLE_DEAF_1; fault++) {
        begin_watched_fat_tree(fault);

        double seconds = controller.seconds;
        for (unsigned i = 0; i < net.n_cables; i++)
            break_and_mend(&net.cables[i], fault);
        assert_true(controller.seconds == seconds);
    }
}

static void a_break_is_not_blamed_on_the_links_behind_it(void **state UNUSED)
{
    begin_case(1);
    build_chain(6, 1);
    discover(0, 100);
    run_for(3000);
    net_set_cable(&net.cables[1], CABLE_BLACKHOLE);
    await_exact(SILENCE_FOUND_MS);
    assert_steady(15000);
    net_set_cable(&net.cables[3], CABLE_BLACKHOLE);
    await_exact(SILENCE_FOUND_MS);
    assert_int_equal(controller.n_removals, 2);
}

static void assert_all_links_are_watched(void)
{
    for (unsigned i = 0; i < net.n_cables; i++)
        net_set_cable(&net.cables[i], CABLE_BLACKHOLE);
    await_exact(15000);
    assert_int_equal(controller.n_links, 0);
}

static void a_dead_owner_is_replaced(void **state UNUSED)
{
    for (uint64_t seed = 0; seed < 10; seed++) {
        begin_watched_fat_tree(seed);

        struct net_node *owner = find_owner();
        net_kill_agent(owner);
        await_exact(SILENCE_FOUND_MS);
        assert_steady(2 * LEASE_MS);
        assert_int_equal(controller.n_removals, 1);
        for (unsigned i = 0; i < 20; i++) {
            assert_int_equal(net.nodes[i].discovery->role, NODE_MEMBER);
            assert_true(net.nodes[i].discovery->route.own.id != owner->id);
        }
        net_start_agent(owner, 0);
        run_for(1);
        await_exact(100);
        assert_all_links_are_watched();
    }
}

static void an_owner_cut_off_from_the_controller_resigns(void **state UNUSED)
{
    begin_case(1);
    build_chain(2, 1);

    struct net_cable *spare = net_add_cable(&net.nodes[0], &net.nodes[1]);
    discover(0, 100);
    run_for(3000);
    net_disconnect(find_owner());
    net_set_cable(spare, CABLE_BLACKHOLE);
    await_exact(SILENCE_FOUND_MS);
    assert_steady(25000);
    assert_int_equal(count_probing_switches(), 1);
    net_connect(&net.nodes[2], 0);
    assert_steady(100);
    assert_int_equal(count_probing_switches(), 0);
}

static void the_links_of_dead_switches_go(void **state UNUSED)
{
    begin_watched_fat_tree(1);
    net_kill_agent(&net.nodes[0]);
    net_kill_agent(&net.nodes[4]); /* Nobody can watch the link between these two. */
    await_exact(11000);
    assert_int_equal(controller.n_removals, 7);
    assert_false(known[0].exists);
    net_start_agent(&net.nodes[0], 0);
    net_start_agent(&net.nodes[4], 0);
    run_for(1);
    await_exact(100);
}

/* R3: also what concerns the agents that return late. */
static void a_new_controller_learns_everything_again(void **state UNUSED)
{
    begin_watched_fat_tree(1);
    controller_stop();
    run_for(2000);
    controller_start();
    for (unsigned i = 0; i < net.n_nodes; i++)
        net_connect(&net.nodes[i], i < 2 ? 30000 : below(1000));
    await_all_connected();
    await_exact(20);
    assert_steady(5000);
}

/* R5: a full queue drops half of what it is offered, and delays the rest. */
static void overload_causes_no_false_report(void **state UNUSED)
{
    begin_watched_fat_tree(1);

    uint64_t frames = net_counters().frames;
    for (unsigned i = 0; i < 20; i++) {
        struct net_cable *cable = any_cable();
        unsigned side = below(2);

        cable->is_loaded[side] = true;
        cable->loss[side] = 50;
        cable->pipes[side].delay_us = i % 2 ? 60000 : 500000;
        assert_steady(15000);
        cable->loss[side] = 0;
        cable->pipes[side].delay_us = 100;
        assert_steady(1000); /* While the queue drains. */
        cable->is_loaded[side] = false;
    }
    assert_int_equal(net_counters().frames, frames); /* No region has changed. */
    for (unsigned i = 0; i < net.n_cables; i++)
        net.cables[i].loss[0] = net.cables[i].loss[1] = 20;
    assert_steady(120000);
}

static void stalls_cause_no_false_report(void **state UNUSED)
{
    begin_watched_fat_tree(1);
    for (unsigned i = 0; i < 50; i++) {
        any_node()->stalled_until_us = net.now_us + 1000 * below(20000);
        assert_steady(20000 + below(10000));
    }
    for (unsigned round = 0; round < 10; round++) {
        for (unsigned i = 0; i < net.n_nodes; i++)
            net.nodes[i].stalled_until_us = net.now_us + 20000000 + below(1000000);
        assert_steady(22000 + below(5000));
    }
    assert_all_links_are_watched();
}

/* What has piled up at a stalled switch fills the queue, and its pulses are dropped. */
static void a_burst_after_a_stall_causes_no_false_report(void **state UNUSED)
{
    begin_watched_fat_tree(1);

    struct net_cable *cable = &net.cables[0];
    cable->nodes[0]->stalled_until_us = net.now_us + 2000000;
    assert_steady(1999);
    cable->is_loaded[0] = true;
    cable->loss[0] = 100;
    assert_steady(500);
    cable->loss[0] = 0;
    assert_steady(5000);
}

static void send_record(struct net_node *reporter, struct epc_discovery_record record,
                        bool exploring)
{
    struct epc_discovery_message report = {
        .type = EPC_DISCOVERY_REPORT, .exploring = exploring, .n_records = 1, .records = {record}};
    uint8_t data[EPC_DISCOVERY_MAX_SIZE];

    fake_controller_message(reporter, data, epc_discovery_encode(&report, data));
}

static void a_report_counts_only_with_the_right_generations(void **state UNUSED)
{
    begin_watched_fat_tree(1);

    struct net_node *host = find_owner();
    struct epc_discovery_record record = {
        .end = node_end(net.nodes[0].discovery, 1), .version = 1000, .silent = true};
    net_disconnect(net.cables[0].nodes[1]); /* Otherwise only pulses could take the link out. */
    record.end.generation++;
    send_record(host, record, false);
    assert_steady(1000);
    record.end.generation--;
    send_record(host, record, false);
    run_for(1000);
    assert_false(is_linked(&net.cables[0]));

    record = (struct epc_discovery_record){
        .end = record.end, .peer = node_end(net.cables[0].nodes[1]->discovery, 1), .version = 1001};
    send_record(host, record, false);
    assert_true(is_exact());
    record.version = 999;
    record.silent = true;
    send_record(host, record, false);
    assert_steady(1000);
}

static void a_prober_cannot_keep_the_controller_busy(void **state UNUSED)
{
    struct epc_discovery_record record = {.end = {1, 1, 1}, .version = 1, .silent = true};

    begin_watched_fat_tree(1);

    struct net_node *host = find_owner();
    send_record(host, record, true);
    assert_true(controller.busy);
    net_disconnect(host);
    assert_false(controller.busy);

    send_record(&net.nodes[0], record, true);
    run_for(9000);
    assert_true(controller.busy);
    run_for(1100);
    assert_false(controller.busy);
    assert_int_equal(controller.n_warnings, 1);
}

static void garbage_reports_change_nothing(void **state UNUSED)
{
    uint8_t data[2 + 4 * EPC_DISCOVERY_RECORD_SIZE];

    begin_watched_fat_tree(1);
    for (unsigned i = 0; i < 20000; i++) {
        size_t size = i % 2 ? below(sizeof data) : 2 + below(5) * EPC_DISCOVERY_RECORD_SIZE;

        for (size_t j = 0; j < sizeof data; j++)
            data[j] = below(2) ? below(3) : below(256);
        data[0] = i % 4 ? EPC_DISCOVERY_REPORT : data[0];

        uint8_t *exact = xmemdup(data, size);
        fake_controller_message(&net.nodes[0], exact, size);
        free(exact);
    }
    assert_int_equal(controller.n_warnings, 1);
    assert_steady(11000);
}

static void held_evidence_is_bounded_and_expires(void **state UNUSED)
{
    struct epc_discovery_end end = {.port = 1, .generation = 1};
    struct held held = {0};

    for (end.id = 0; end.id < HELD_MAX; end.id++)
        held_get(&held, &end)->version = 7;
    assert_null(held_get(&held, &end));
    held_age(&held);
    end.id = 1;
    assert_int_equal(held_get(&held, &end)->version, 7);
    held_age(&held);
    assert_int_equal(held_take(&held, &end).version, 7);
    assert_int_equal(held_take(&held, &end).version, 0);
    end.id = 2;
    assert_int_equal(held_take(&held, &end).version, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(random_graphs_come_out_exact),
        cmocka_unit_test(random_faults_leave_the_graph_exact),
        cmocka_unit_test(fat_trees_cost_few_frames),
        cmocka_unit_test(starting_in_order_costs_few_frames_too),
        cmocka_unit_test(watching_is_cheap_and_reports_nothing),
        cmocka_unit_test(long_chains_are_found_beyond_the_radius),
        cmocka_unit_test(switches_that_a_full_region_has_claimed_do_not_wait),
        cmocka_unit_test(a_table_may_take_several_frames),
        cmocka_unit_test(a_late_host_takes_over_from_the_switches),
        cmocka_unit_test(switches_stand_in_for_plain_hosts_at_once),
        cmocka_unit_test(each_broken_link_goes_alone_and_comes_back),
        cmocka_unit_test(a_break_is_not_blamed_on_the_links_behind_it),
        cmocka_unit_test(a_dead_owner_is_replaced),
        cmocka_unit_test(an_owner_cut_off_from_the_controller_resigns),
        cmocka_unit_test(the_links_of_dead_switches_go),
        cmocka_unit_test(a_new_controller_learns_everything_again),
        cmocka_unit_test(overload_causes_no_false_report),
        cmocka_unit_test(stalls_cause_no_false_report),
        cmocka_unit_test(a_burst_after_a_stall_causes_no_false_report),
        cmocka_unit_test(a_report_counts_only_with_the_right_generations),
        cmocka_unit_test(a_prober_cannot_keep_the_controller_busy),
        cmocka_unit_test(garbage_reports_change_nothing),
        cmocka_unit_test(held_evidence_is_bounded_and_expires),
    };

    return cmocka_run_group_tests(tests, NULL, end_case);
}

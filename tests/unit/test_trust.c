/* The neighbour challenge, between two ends of one cable. */
#include "tests/unit/unit.h"

#include <stdlib.h>

#include "agent/discovery/trust.h"

#define MAX_FRAMES 4096
#define SAFE_MTU 1500
#define FULL_MTU 1600

struct end {
    struct trust *trust;
    uint8_t port;
    struct trust_result result;
    unsigned n_changes;
    bool has_bounced;
};

struct frame {
    unsigned from;
    size_t size;
    uint8_t data[14 + FULL_MTU];
};

static struct {
    struct end ends[2];
    struct frame frames[MAX_FRAMES]; /* All that was ever sent. */
    unsigned n_frames;
    unsigned n_delivered;
    unsigned mtu;
    unsigned loss; /* Percent. */
    bool mirror;   /* Frames return to their sender. */
    uint64_t now;
    uint64_t seed;
} cable;

static struct end *const a = &cable.ends[0];
static struct end *const b = &cable.ends[1];

static void make_random(void *context UNUSED, void *bytes, size_t size)
{
    for (uint8_t *byte = bytes; size--; byte++)
        *byte = seeded_next(&cable.seed);
}

/* End a is port 1 of its node, and b is port 2. */
static void record_frame(void *context UNUSED, uint8_t port, const uint8_t *data, size_t size)
{
    assert_true(cable.n_frames < MAX_FRAMES);

    struct frame *frame = &cable.frames[cable.n_frames++];
    assert_true(size <= sizeof frame->data);
    frame->from = port - 1;
    frame->size = size;
    memcpy(frame->data, data, size);
}

static void record_result(void *context UNUSED, uint8_t port, const struct trust_result *result)
{
    cable.ends[port - 1].result = *result;
    cable.ends[port - 1].n_changes++;
}

static bool has_bounced(void *context UNUSED, uint8_t port)
{
    return cable.ends[port - 1].has_bounced;
}

static void set_link(struct end *end, bool up, uint32_t mtu, uint8_t offers)
{
    trust_set_link(end->trust, end->port, &(struct trust_link){up, SAFE_MTU, mtu, offers},
                   cable.now);
}

static void set_key(struct end *end, uint8_t key)
{
    trust_set_key(end->trust, (uint8_t[TRUST_KEY_SIZE]){key}, cable.now);
}

/* End a is a host and b a switch, with the same id. */
static void start(struct end *end, uint8_t key)
{
    trust_destroy(end->trust);
    *end = (struct end){.port = end == a ? 1 : 2};
    end->trust = trust_create(&(struct trust_config){end == a, 7, 2, make_random, record_frame,
                                                     record_result, NULL, has_bounced});
    set_link(end, true, FULL_MTU, end->port);
    set_key(end, key);
}

static void give(struct end *end, const struct frame *frame)
{
    assert_true(trust_receive_frame(end->trust, end->port, frame->data, frame->size, cable.now));
}

/* Takes no time, so an endless exchange would overflow the frames. */
static void deliver(void)
{
    while (cable.n_delivered < cable.n_frames) {
        const struct frame *frame = &cable.frames[cable.n_delivered++];
        struct end *to = &cable.ends[cable.mirror ? frame->from : !frame->from];

        if (to->trust && frame->size <= 14 + cable.mtu &&
            seeded_below(&cable.seed, 100) >= cable.loss)
            give(to, frame);
    }
}

static void run_for(uint64_t ms)
{
    for (uint64_t end = cable.now + ms; cable.now < end; cable.now++) {
        for (unsigned i = 0; i < 2; i++) {
            if (cable.ends[i].trust)
                trust_run(cable.ends[i].trust, cable.now);
        }
        deliver();
    }
}

static int reset(void **state UNUSED)
{
    if (a->trust != b->trust)
        trust_destroy(a->trust);
    trust_destroy(b->trust);
    *a = *b = (struct end){0};
    cable.n_frames = cable.n_delivered = cable.loss = cable.mirror = 0;
    cable.mtu = FULL_MTU;
    return 0;
}

static void connect_both(void)
{
    start(a, 1);
    start(b, 1);
    deliver();
}

static void assert_trusted(uint32_t mtu)
{
    assert_int_equal(a->result.role, EPC_PORT_TO_SWITCH);
    assert_int_equal(b->result.role, EPC_PORT_TO_HOST);
    assert_true(a->result.generation && b->result.generation);
    assert_int_equal(a->result.mtu, mtu);
    assert_int_equal(b->result.mtu, mtu);
}

static void assert_at_rest(void)
{
    assert_true(trust_run(a->trust, cable.now) == DISCOVERY_NEVER);
    assert_true(trust_run(b->trust, cable.now) == DISCOVERY_NEVER);
}

static void neighbours_prove_everything_in_one_step(void **state UNUSED)
{
    connect_both();
    assert_trusted(FULL_MTU);
    assert_at_rest();
    assert_true(a->n_changes == 1 && b->n_changes == 1);
    assert_true(a->result.neighbour_offers == 2 && b->result.neighbour_offers == 1);
    assert_int_equal(trust_counters(a->trust)->refused + trust_counters(b->trust)->refused, 0);
    assert_int_equal(trust_counters(a->trust)->frames + trust_counters(b->trust)->frames,
                     cable.n_frames);
}

static void a_mute_port_costs_little_and_a_late_neighbour_does_not_wait(void **state UNUSED)
{
    start(a, 1);
    run_for(60000);
    assert_in_range(cable.n_frames, 10, 25);
    for (unsigned i = 1; i < cable.n_frames; i++)
        assert_true(cable.frames[i].size < 100);
    start(b, 1);
    deliver();
    assert_trusted(FULL_MTU);
    assert_int_equal(a->n_changes, 1);
}

static void a_restarted_neighbour_gets_a_new_generation(void **state UNUSED)
{
    connect_both();

    uint32_t generation = a->result.generation;
    start(b, 1);
    deliver();
    assert_trusted(FULL_MTU);
    assert_int_not_equal(a->result.generation, generation);

    generation = a->result.generation;
    set_link(b, false, FULL_MTU, 2);
    assert_true(!b->result.role && !b->result.generation && !b->result.mtu);
    set_link(b, true, FULL_MTU, 2);
    deliver();
    assert_trusted(FULL_MTU);
    assert_int_not_equal(a->result.generation, generation);
}

static void an_unannounced_bounce_costs_neither_end_a_generation(void **state UNUSED)
{
    start(b, 1);
    b->has_bounced = true;
    start(a, 1);
    run_for(1000);
    assert_int_equal(a->n_changes + b->n_changes, 0);

    b->has_bounced = false;
    set_link(b, false, FULL_MTU, 2);
    set_link(b, true, FULL_MTU, 2);
    deliver();
    assert_trusted(FULL_MTU);
    assert_at_rest();
    assert_true(a->n_changes == 1 && b->n_changes == 1);
}

static void changes_keep_the_generation(void **state UNUSED)
{
    connect_both();

    uint32_t generation = a->result.generation;
    set_key(a, 2);
    set_link(b, true, FULL_MTU, 9);
    run_for(100);
    assert_trusted(FULL_MTU);
    set_key(b, 2);
    deliver();
    assert_int_equal(a->result.neighbour_offers, 9);
    set_link(b, true, SAFE_MTU, 9); /* It can no longer receive the padded challenge. */
    run_for(100);
    assert_trusted(SAFE_MTU);
    set_link(b, true, FULL_MTU, 9);
    deliver();
    assert_trusted(FULL_MTU);
    assert_at_rest();
    assert_int_equal(a->result.generation, generation);
}

static void a_narrow_cable_gives_the_safe_mtu(void **state UNUSED)
{
    cable.mtu = FULL_MTU - 1;
    connect_both();
    run_for(100);
    assert_trusted(SAFE_MTU);
    assert_at_rest();
    assert_true(a->n_changes == 1 && b->n_changes == 1);
}

static void a_backlog_of_short_challenges_does_not_narrow_the_cable(void **state UNUSED)
{
    start(a, 1);
    deliver();
    for (unsigned i = 0; i < 8; i++, cable.now += 1000)
        trust_run(a->trust, cable.now);
    start(b, 1);
    deliver();
    run_for(100);
    assert_trusted(FULL_MTU);
}

static void lost_frames_are_retried(void **state)
{
    unsigned n_full = 0;

    for (unsigned i = 0; i < 200; i++) {
        reset(state);
        cable.loss = 20;
        connect_both();
        while (!a->result.generation || !b->result.generation)
            run_for(10);
        n_full += a->result.mtu == FULL_MTU;
    }
    assert_in_range(n_full, 195, 200);
}

static void another_key_is_refused_without_an_answer(void **state UNUSED)
{
    start(a, 1);
    start(b, 2);
    deliver();
    assert_int_equal(cable.n_frames, 2);
    run_for(1000);
    assert_true(!a->n_changes && !b->n_changes);
    assert_int_equal(trust_counters(a->trust)->refused, trust_counters(b->trust)->frames);
}

static void a_replay_proves_nothing(void **state UNUSED)
{
    connect_both();

    unsigned n_recorded = cable.n_frames;
    set_link(a, false, FULL_MTU, 1);
    set_link(a, true, FULL_MTU, 1);
    for (unsigned i = 0; i < n_recorded; i++)
        give(a, &cable.frames[i]);
    assert_int_equal(a->result.generation, 0);
}

static void a_reflection_proves_nothing(void **state UNUSED)
{
    cable.mirror = true;
    start(a, 1);
    run_for(1000);
    assert_int_equal(a->n_changes, 0);
    assert_int_equal(trust_counters(a->trust)->refused, cable.n_frames);
}

static void two_ports_of_one_switch_trust_each_other(void **state UNUSED)
{
    start(b, 1);
    *a = (struct end){.trust = b->trust, .port = 1};
    set_link(a, true, FULL_MTU, 1);
    deliver();
    assert_true(a->result.role == EPC_PORT_TO_SWITCH && b->result.role == EPC_PORT_TO_SWITCH);
}

static void every_bit_of_an_answer_is_covered(void **state UNUSED)
{
    start(b, 1);
    start(a, 1);
    give(b, &cable.frames[1]);

    struct frame *answer = &cable.frames[2];
    for (size_t bit = 14 * 8; bit < answer->size * 8; bit++) {
        answer->data[bit / 8] ^= 1 << bit % 8;
        trust_receive_frame(a->trust, 1, answer->data, answer->size, 0);
        answer->data[bit / 8] ^= 1 << bit % 8;
    }
    for (size_t size = 0; size < answer->size; size++) {
        uint8_t *cut = xmemdup(answer->data, size);

        trust_receive_frame(a->trust, 1, cut, size, 0);
        free(cut);
    }
    assert_int_equal(a->n_changes, 0);
    answer->size += 20; /* Padding. */
    give(a, answer);
    assert_int_equal(a->result.mtu, FULL_MTU);
}

static void garbage_is_refused(void **state UNUSED)
{
    connect_both();

    unsigned n_frames = cable.n_frames;
    for (unsigned i = 0; i < 5000; i++) {
        struct frame frame = {.size = 15 + seeded_below(&cable.seed, 120)};

        make_random(NULL, frame.data, frame.size);
        memcpy(frame.data, cable.frames[i % n_frames].data, MIN(frame.size, 15 + i % 30));
        give(a, &frame);
    }
    assert_int_equal(trust_counters(a->trust)->refused, 5000);
    assert_true(cable.n_frames == n_frames && a->n_changes == 1);
}

int main(void)
{
#define TEST(name) cmocka_unit_test_setup_teardown(name, reset, reset)
    const struct CMUnitTest tests[] = {
        TEST(neighbours_prove_everything_in_one_step),
        TEST(a_mute_port_costs_little_and_a_late_neighbour_does_not_wait),
        TEST(a_restarted_neighbour_gets_a_new_generation),
        TEST(an_unannounced_bounce_costs_neither_end_a_generation),
        TEST(changes_keep_the_generation),
        TEST(a_narrow_cable_gives_the_safe_mtu),
        TEST(a_backlog_of_short_challenges_does_not_narrow_the_cable),
        TEST(lost_frames_are_retried),
        TEST(another_key_is_refused_without_an_answer),
        TEST(a_replay_proves_nothing),
        TEST(a_reflection_proves_nothing),
        TEST(two_ports_of_one_switch_trust_each_other),
        TEST(every_bit_of_an_answer_is_covered),
        TEST(garbage_is_refused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* The formats of discovery, and a node that is fed nonsense. */
#include "tests/unit/unit.h"

#include <stdlib.h>

#include "agent/discovery/node.h"

#define N_PORTS 3

static uint64_t seed;

static uint32_t below(uint32_t limit)
{
    return seeded_below(&seed, limit);
}

/* Ids and ports come from a small range, so that nonsense often fits the node that gets it. */
static struct epc_discovery_end random_end(void)
{
    return (struct epc_discovery_end){.id = below(4),
                                      .generation = 1 + below(2),
                                      .port = 1 + below(N_PORTS),
                                      .is_host = !below(4)};
}

static void make_table(struct probe *probe)
{
    unsigned limit = probe_row_limit(probe->route.n_labels);

    probe->n_ports = below(8) ? N_PORTS : 1 + below(EPC_MAX_PORTS);
    probe->first_port = below(2) ? 1 : 1 + below(probe->n_ports);
    probe->n_rows = MIN(limit, probe->n_ports + 1 - probe->first_port);
    for (unsigned i = 0; i < probe->n_rows; i++)
        probe->rows[i] = (struct probe_row){below(LINK_SILENT + 1), below(2), 1 + below(2),
                                            1 + below(9), random_end()};
}

static size_t make_frame(uint8_t frame[PROBE_MAX_SIZE])
{
    struct probe probe = {.kind = below(3), .bits = below(32), .sender = random_end()};

    probe.route.own = (struct prober_id){below(3), below(2)};
    probe.route.n_labels = 1 + below(below(8) ? 2 : PROBE_MAX_LABELS);
    for (unsigned i = 0; i < probe.route.n_labels; i++)
        probe.route.labels[i] = (struct probe_label){below(2), below(4), below(5)};
    if (probe.kind == PROBE_OUTWARD)
        probe.hop = 1 + below(probe.route.n_labels);
    else
        probe.boundary = !below(4);
    if (probe.kind == PROBE_TABLE)
        make_table(&probe);
    return probe_encode(&probe, 1, frame);
}

static size_t make_message(uint8_t data[EPC_DISCOVERY_MAX_SIZE])
{
    struct epc_discovery_message message = {.type = 1 + below(EPC_DISCOVERY_QUIET),
                                            .settings = {below(4), 1 + below(EPC_MAX_HOPS),
                                                         100 + below(999), 100 + below(999),
                                                         100 + below(999)},
                                            .exploring = below(2),
                                            .n_records = below(EPC_DISCOVERY_MAX_RECORDS + 1)};

    for (size_t i = 0; i < MAX(message.n_records, 1); i++)
        message.records[i] =
            (struct epc_discovery_record){random_end(), random_end(), 1 + below(9), below(2)};
    return epc_discovery_encode(&message, data);
}

static void a_probe_has_the_documented_bytes(void **state UNUSED)
{
    static const char expected[] = "\x03\x45\x50\x43\0\0"
                                   "\x06\0\0\0\0\x09\x88\xb6"
                                   "\x10\x01\x02"                      /* Flag, kind, Hop, bits. */
                                   "\x01\0\0\0\0\0\0\0\x05\x02"        /* Own, and two labels. */
                                   "\0\0\0\0\0\0\0\x05\0\x01"          /* The host. */
                                   "\0\0\0\0\0\0\0\x09\x03\x04"        /* The switch. */
                                   "\0\0\0\0\0\0\0\0\x09\x04\1\2\3\4"; /* The sender. */
    struct probe probe = {.hop = HOP_ANSWER,
                          .bits = PROBE_CLAIM,
                          .route = {{5, true}, 2, {{5, 0, 1}, {9, 3, 4}}},
                          .sender = {.id = 9, .port = 4, .generation = 0x01020304}};
    uint8_t frame[PROBE_MAX_SIZE];

    assert_int_equal(probe_encode(&probe, 9, frame), sizeof expected - 1);
    assert_memory_equal(frame, expected, sizeof expected - 1);
}

static void frames_survive_padding_but_not_cutting(void **state UNUSED)
{
    for (unsigned i = 0; i < 5000; i++) {
        uint8_t frame[PROBE_MAX_SIZE + 20] = {0};
        uint8_t again[PROBE_MAX_SIZE];
        size_t size = make_frame(frame);
        struct probe probe;

        assert_int_equal(probe_decode(frame, size + below(20), &probe), 0);
        assert_int_equal(probe_encode(&probe, 1, again), size);
        assert_memory_equal(frame, again, size);
        assert_int_equal(probe_decode(frame, below(size), &probe), -EBADMSG);
    }
}

static void messages_must_have_their_exact_size(void **state UNUSED)
{
    for (unsigned i = 0; i < 5000; i++) {
        uint8_t data[EPC_DISCOVERY_MAX_SIZE + 1] = {0};
        uint8_t again[EPC_DISCOVERY_MAX_SIZE];
        size_t size = make_message(data);
        struct epc_discovery_message message = {0};

        assert_int_equal(epc_discovery_decode(data, size, &message), 0);
        assert_int_equal(epc_discovery_encode(&message, again), size);
        assert_memory_equal(data, again, size);
        assert_int_equal(epc_discovery_decode(data, size - 1, &message), -EBADMSG);
        assert_int_equal(epc_discovery_decode(data, size + 1, &message), -EBADMSG);
    }
}

static void check_frame(void *context UNUSED, uint8_t port, const uint8_t *frame, size_t size)
{
    struct probe probe;

    assert_in_range(port, 1, N_PORTS);
    if (frame[FRAME_ETHERNET_SIZE] >> 4 == FRAME_PULSE)
        assert_int_equal(size, FRAME_ETHERNET_SIZE + 1);
    else
        assert_int_equal(probe_decode(frame, size, &probe), 0);
}

static void check_report(void *context UNUSED, const uint8_t *data, size_t size)
{
    struct epc_discovery_message message;

    assert_int_equal(epc_discovery_decode(data, size, &message), 0);
}

/* Gives a copy of just that size, so that the sanitizer sees any read beyond it. */
static uint8_t *damage(uint8_t *data, size_t *size)
{
    for (unsigned n = below(2) * below(6); n; n--)
        data[below(below(2) ? *size : MIN(*size, 40))] = below(256);
    if (!below(10))
        *size = below(*size);
    return xmemdup(data, *size);
}

static void feed_nonsense(struct discovery *node, uint64_t now)
{
    uint8_t data[MAX(PROBE_MAX_SIZE, EPC_DISCOVERY_MAX_SIZE)];
    bool is_frame = below(20);
    size_t size = is_frame ? make_frame(data) : make_message(data);
    uint8_t *damaged = damage(data, &size);

    if (is_frame)
        discovery_receive_frame(node, below(N_PORTS + 2), damaged, size, now);
    else
        discovery_receive_message(node, damaged, size, now);
    free(damaged);
    if (!below(30))
        discovery_set_port(node, below(N_PORTS + 2), below(3), now);
}

static void a_node_fed_nonsense_sends_only_sense(void **state UNUSED)
{
    for (unsigned i = 0; i < 100; i++) {
        struct discovery *node = discovery_create(&(struct discovery_config){
            i % 2, 1, N_PORTS, i, check_frame, check_report, NULL, NULL, 0});
        uint64_t now = 0;

        for (unsigned step = 0; step < 2000; step++) {
            now += below(below(100) ? 20 : 10000);
            feed_nonsense(node, now);
            assert_true(discovery_run(node, now) > now);
        }
        assert_true(discovery_counters(node)->malformed > 100);
        assert_true(discovery_counters(node)->frames > 10);
        discovery_destroy(node);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_probe_has_the_documented_bytes),
        cmocka_unit_test(frames_survive_padding_but_not_cutting),
        cmocka_unit_test(messages_must_have_their_exact_size),
        cmocka_unit_test(a_node_fed_nonsense_sends_only_sense),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

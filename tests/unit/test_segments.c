/* Segmentation on what Linux does not produce in test_offloads.c: rare headers, flags, and lies.
 * Each segment must equal a frame that a plain builder makes from that part of the payload. */
#include <netinet/in.h>
#include <stdlib.h>

#include "agent/datapath/user/bundle.h"
#include "lib/wire.h"
#include "tests/unit/unit.h"

#define PREFIX_SIZE 27 /* Of headers that mean nothing to the code under test. */
#define SEGMENT_SIZE 1001
#define PAYLOAD_SIZE 20000
#define FIN_PSH 0x09
#define CWR 0x80

/* Outermost first: 4 and 6 are IP, h a hop-by-hop header, g GRE, u UDP, t TCP and x a
 * user's own. */
static const char *const stacks[] = {"4t",  "6t",  "4u",   "6u",   "6ht",   "44t",
                                     "46u", "64t", "4g6t", "6g4u", "4u4t",  "6u4u6t",
                                     "4xt", "6xu", "4x4t", "6x4t", "4ux6t", "4uxt"};

/* A part of the payload with its headers. The whole has an unfinished checksum. */
struct part {
    size_t start;
    size_t size;
    bool is_whole;
};

static uint8_t payload[PAYLOAD_SIZE];

static unsigned plain_sum(const uint8_t *data, size_t size, unsigned sum)
{
    for (size_t i = 0; i < size; i++) {
        sum += i % 2 ? data[i] : data[i] << 8;
        sum = sum > 0xffff ? sum - 0xffff : sum;
    }
    return sum;
}

static void put(uint8_t *at, uint64_t value, size_t size)
{
    wire_put(&(struct wire_writer){.data = at, .size = size}, value, size);
}

static uint8_t protocol_of(char layer)
{
    static const uint8_t protocols[] = {
        ['4'] = 4, ['6'] = 41, ['h'] = 0, ['g'] = 47, ['u'] = 17, ['t'] = 6, ['x'] = 253};

    return protocols[(int)layer];
}

static size_t size_of(char layer)
{
    return layer == '6' ? 40 : layer == '4' || layer == 't' ? 24 : 8;
}

static void finish_transport(uint8_t *header, size_t size, char layer, const uint8_t *ip,
                             bool is_whole)
{
    bool is_v4 = ip[0] >> 4 == 4;
    unsigned pseudo = plain_sum(ip + (is_v4 ? 12 : 8), is_v4 ? 8 : 32, size + protocol_of(layer));

    put(header + (layer == 't' ? 16 : 6), is_whole ? pseudo : ~plain_sum(header, size, pseudo), 2);
}

/* Writes the layers and the payload, and returns their size. 'ip' is the latest IP header. */
static size_t build(uint8_t *at, const char *layers, const uint8_t *ip, struct part part)
{
    size_t size = size_of(*layers);
    bool is_last = part.start + part.size == PAYLOAD_SIZE;

    memset(at, 0, size);
    if (*layers == '4' || *layers == '6') {
        ip = at;
        at[0] = *layers == '4' ? 0x46 : 0x60;
        memset(at + (*layers == '4' ? 12 : 8), 0xc3, *layers == '4' ? 8 : 32);
    }
    if (!layers[1])
        memcpy(at + size, payload + part.start, part.size);
    size += layers[1] ? build(at + size, layers + 1, ip, part) : part.size;

    if (*layers == '4') {
        put(at + 2, size, 2);
        put(at + 4, 0xfffe + part.start / SEGMENT_SIZE, 2);
        at[9] = protocol_of(layers[1]);
        put(at + 10, ~plain_sum(at, 24, 0), 2);
    } else if (*layers == '6') {
        put(at + 4, size - 40, 2);
        at[6] = protocol_of(layers[1]);
    } else if (*layers == 'h' || *layers == 'x') {
        at[0] = protocol_of(layers[1]);
    } else if (*layers == 'g') {
        at[0] = 0x80;
        put(at + 4, ~plain_sum(at, size, 0), 2);
    } else if (*layers == 'u') {
        put(at + 4, size, 2);
    } else {
        put(at + 4, 0xfffff000 + part.start, 4);
        at[12] = 0x60;
        at[13] = 0x10 | (part.start ? 0 : CWR) | (is_last ? FIN_PSH : 0);
    }
    if (*layers == 'u' || *layers == 't')
        finish_transport(at, size, *layers, ip, part.is_whole);
    return size;
}

static size_t build_frame(uint8_t *frame, const char *stack, struct part part)
{
    memset(frame, 0x45, PREFIX_SIZE);
    put(frame + 12, *stack == '4' ? 0x0800 : 0x86dd, 2);
    return PREFIX_SIZE + build(frame + PREFIX_SIZE, stack, frame, part);
}

static struct packet build_packet(uint8_t *frame, const char *stack)
{
    char transport = stack[strlen(stack) - 1];
    size_t size = build_frame(frame, stack, (struct part){0, PAYLOAD_SIZE, true});

    return (struct packet){
        .frame = {frame, size, size - PAYLOAD_SIZE - size_of(transport)},
        .checksum_offset = transport == 't' ? 16 : 6,
        .segment_size = SEGMENT_SIZE,
        .protocol = protocol_of(transport),
    };
}

struct progress {
    const char *stack;
    size_t done;
};

static void check_segment(void *context, const uint8_t *data, size_t size)
{
    struct progress *progress = context;
    struct part part = {progress->done, MIN(SEGMENT_SIZE, PAYLOAD_SIZE - progress->done), false};
    uint8_t expected[2 * SEGMENT_SIZE];

    assert_int_equal(size, build_frame(expected, progress->stack, part));
    assert_memory_equal(data, expected, size);
    progress->done += part.size;
}

static void test_segments_equal_frames_built_one_by_one(void **state UNUSED)
{
    static uint8_t frame[OFFLOAD_MAX_FRAME];

    for (size_t i = 0; i < ARRAY_SIZE(stacks); i++) {
        struct packet packet = build_packet(frame, stacks[i]);
        struct progress progress = {stacks[i], 0};

        assert_true(offload_finish(&packet, check_segment, &progress));
        assert_int_equal(progress.done, PAYLOAD_SIZE);
    }
}

static void count_segment(void *context, const uint8_t *data UNUSED, size_t size)
{
    assert_in_range(size, 1, OFFLOAD_MAX_FRAME);
    ++*(size_t *)context;
}

static void test_false_claims_are_refused(void **state UNUSED)
{
    static uint8_t frame[OFFLOAD_MAX_FRAME];
    struct packet lies[8];
    size_t count = 0;

    for (size_t i = 0; i < ARRAY_SIZE(lies); i++)
        lies[i] = build_packet(frame, "4t");
    lies[0].frame.size--;
    lies[1].frame.checksum_start = 0;
    lies[2].frame.checksum_start = UINT16_MAX;
    lies[3].checksum_offset = 6;
    lies[4].protocol = IPPROTO_SCTP;
    lies[5].segment_size = PAYLOAD_SIZE / OFFLOAD_MAX_SEGMENTS;
    lies[6].segment_size = DATAPATH_MAX_FRAME;
    lies[7] = (struct packet){lies[7].frame, 6, SEGMENT_SIZE, IPPROTO_UDP};
    for (size_t i = 0; i < ARRAY_SIZE(lies); i++)
        assert_false(offload_finish(&lies[i], count_segment, &count));
    assert_int_equal(count, 0);
}

/* Each bundle is in a block of its own size, so that the sanitizers see any stray access. */
static void test_damaged_bundles_stay_in_bounds(void **state UNUSED)
{
    static uint8_t frame[OFFLOAD_MAX_FRAME];
    const size_t rounds = 3000;
    size_t n_cut = 0;
    uint64_t seed = 1;

    for (size_t round = 0; round < rounds; round++) {
        struct packet sent = build_packet(frame, stacks[round % ARRAY_SIZE(stacks)]);
        size_t size = sent.frame.size + BUNDLE_TRAILER_SIZE;
        struct packet packet = {.frame.size = size};
        size_t count = 0;
        bool finished;

        bundle_write_trailer(&sent, frame + sent.frame.size);
        for (int i = 0; i < 3; i++)
            frame[seeded_below(&seed, 4) ? seeded_below(&seed, size - PAYLOAD_SIZE)
                                         : size - 1 - seeded_below(&seed, BUNDLE_TRAILER_SIZE)] =
                seeded_next(&seed);
        packet.frame.data = xmemdup(frame, size);
        bundle_unwrap(&packet);
        finished = offload_finish(&packet, count_segment, &count);
        assert_int_equal(finished, count > 0);
        assert_in_range(count, 0, OFFLOAD_MAX_SEGMENTS);
        n_cut += count > 1;
        free(packet.frame.data);
    }
    assert_in_range(n_cut, rounds / 10, rounds - rounds / 10);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_segments_equal_frames_built_one_by_one),
        cmocka_unit_test(test_false_claims_are_refused),
        cmocka_unit_test(test_damaged_bundles_stay_in_bounds),
    };
    uint64_t seed = 1;

    for (size_t i = 0; i < sizeof payload; i++)
        payload[i] = seeded_next(&seed);
    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* The circuit does what the interpreter does, byte for byte and counter for counter.
 * usage: test_equal MODEL PROGRAMS [FIRST_SEED] */
#include <glob.h>
#include <inttypes.h>
#include <pcap/pcap.h>
#include <stdio.h>
#include <stdlib.h>

#include "tests/rtl/generator.h"
#include "tests/rtl/twin.h"

#define ROUNDS 3
#define FRAMES 16 /* In a round. */
#define SWITCH_FILES "apps/topo/probes.yaml", "apps/routing/pofsr.yaml", "apps/routing/switch.yaml"

static uint64_t n_programs, first_seed;

static void vary_pace(struct twin *twin)
{
    static const unsigned percents[] = {0, 0, 10, 50};

    twin->idle_percent = percents[seeded_below(&twin->seed, ARRAY_SIZE(percents))];
    twin->busy_percent = percents[seeded_below(&twin->seed, ARRAY_SIZE(percents))];
}

/* Entries are fitted to the frames, so that they hit; some are replaced, and some removed. */
static void play_round(struct twin *twin, struct randomizer *random, struct program *program)
{
    static uint8_t frame[RANDOM_MAX_FRAME];
    Pb__Entry *previous = NULL;

    for (int i = 0; i < FRAMES; i++) {
        struct arrival arrival = {&twin->node,
                                  .in_port = 1 + seeded_below(&twin->seed, TWIN_N_PORTS - 1)};
        size_t size = random_frame(random, program, frame);

        if (seeded_below(&twin->seed, 16))
            size = MIN(size, 700);

        Pb__Entry *entry = random_scout(random, twin->reference, &arrival, frame, size);
        if (entry && i % 3 == 0) {
            if (previous && !seeded_below(&twin->seed, 4))
                twin_remove(twin, previous);
            twin_put(twin, previous = entry, NULL);
        }
        twin_offer(twin, arrival.in_port, frame, size);
    }
    vary_pace(twin);
    twin_compare(twin);
}

static void assert_coverage(const struct twin *twin, const struct coverage *coverage)
{
    for (size_t i = 0; i < ARRAY_SIZE(coverage->hits); i++)
        assert_true(coverage->hits[i]);
    assert_true(coverage->range_hits);
    assert_true(coverage->operation_hits);
    assert_true(coverage->gotos);
    assert_true(coverage->deep_frames && coverage->stacks && coverage->cut_short);
    assert_true(coverage->instructions[PB__INSTRUCTION__KIND_INSERT] &&
                coverage->instructions[PB__INSTRUCTION__KIND_REMOVE] &&
                coverage->instructions[PB__INSTRUCTION__KIND_PLACE]);
    assert_true(twin->n_delivered > twin->n_compared / 3 && twin->n_edited > twin->n_compared / 20);
    assert_true(twin->n_too_deep < twin->n_compared / 50);
}

static void random_pipelines(void **state UNUSED)
{
    struct twin *twin = twin_create();
    struct randomizer random = {0};
    uint64_t n_loaded = 0;

    for (uint64_t seed = first_seed; seed < first_seed + n_programs; seed++) {
        struct epc_error error;

        random.seed = twin->seed = seed;

        struct program *program = generate_program(&random);
        int status = twin_load(twin, program, &error);
        printf("seed %" PRIu64 ": %s\n", seed, status ? error.message : "loads");
        for (int i = 0; i < ROUNDS && !status; i++)
            play_round(twin, &random, program);
        n_loaded += !status;
        program_unref(program);
        randomizer_clear(&random);
    }
    printf("%" PRIu64 " of %" PRIu64
           " pipelines load; %zu frames compared, %zu delivered, %zu edited; "
           "%zu too deep\n",
           n_loaded, n_programs, twin->n_compared, twin->n_delivered, twin->n_edited,
           twin->n_too_deep);
    assert_true(10 * n_loaded >= 9 * n_programs);
    assert_coverage(twin, &random.coverage);
    twin_destroy(twin);
}

/* Writes where the parser found each header, and some of their fields, over the addresses. */
static const char shows_headers[] =
    "tables:\n"
    "  show:\n"
    "    do:\n"
    "      - ethernet.dst = start(vlan) << 40 | start(ipv4) << 32 | start(ipv6) << 24 |\n"
    "                       start(tcp) << 16 | start(udp) << 8 | length(ipv4) << 1 | truncated\n"
    "      - ethernet.src = ipv4.src << 16 ^ tcp.dport ^ udp.sport << 32 ^ vlan.id << 8 ^\n"
    "                       arp.operation ^ icmp.type << 4 ^ icmpv6.type << 24\n"
    "      - output_index 2\n";

/* As it is, cut short, and behind one label that leads to a host. */
static void offer_captured(struct twin *twin, const uint8_t *data, size_t size)
{
    static const uint8_t labels[] = {0x88, 0xb5, 0, 1, 0, 0, 0, 0, TWIN_TO_HOST, 0};
    uint8_t *labelled = xmalloc(size + 8);

    memcpy(labelled, data, 12);
    memcpy(labelled + 12, labels, sizeof labels);
    memcpy(labelled + 18, data + 12, 2);
    memcpy(labelled + 22, data + 14, size - 14);
    twin_offer(twin, TWIN_TO_SWITCH, labelled, size + 8);
    twin_offer(twin, TWIN_TO_HOST, data, size);
    twin_offer(twin, TWIN_TO_HOST, data, 14 + seeded_below(&twin->seed, MIN(size, 90) - 13));
    free(labelled);
}

static void play_capture(struct twin *twin, const char *path)
{
    char message[PCAP_ERRBUF_SIZE];
    pcap_t *capture = pcap_open_offline(path, message);
    struct pcap_pkthdr *header;
    const uint8_t *data;

    assert_non_null(capture);
    while (pcap_datalink(capture) == DLT_EN10MB && pcap_next_ex(capture, &header, &data) == 1) {
        if (header->caplen >= 14)
            offer_captured(twin, data, header->caplen);
    }
    pcap_close(capture);
    vary_pace(twin);
    twin_compare(twin);
}

/* Mends IPv4's checksum, and those of the pseudo-header. */
static const char translates[] =
    "tables: {nat: {do: [ipv4.ttl -= 1, ipv4.dst = 192.0.2.255, output_index 2]}}";

static void captures(void **state UNUSED)
{
    const char *const *const programs[] = {
        FILES(shows_headers),
        FILES(translates),
        FILES(SWITCH_FILES, "examples/tunnel.yaml"),
        FILES(SWITCH_FILES, "examples/firewall.yaml"),
    };
    glob_t paths;

    if (glob("../shared/data/captures/*/*.pcap*", 0, NULL, &paths))
        skip();

    struct twin *twin = twin_create();
    for (size_t i = 0; i < ARRAY_SIZE(programs); i++) {
        twin_load_files(twin, programs[i]);
        for (size_t j = 0; j < paths.gl_pathc; j++)
            play_capture(twin, paths.gl_pathv[j]);
    }
    printf("%zu frames compared, %zu edited\n", twin->n_compared, twin->n_edited);
    assert_true(twin->n_edited > twin->n_compared / 3);
    assert_int_equal(twin->n_too_deep, 0);
    twin_destroy(twin);
    globfree(&paths);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(random_pipelines),
        cmocka_unit_test(captures),
    };

    if (argc < 3 || !parse_number(argv[2], UINT32_MAX, &n_programs) ||
        (argc > 3 && !parse_number(argv[3], UINT32_MAX, &first_seed)))
        return 2;
    twin_model = argv[1];
    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* Times whole frames (parse, look up, count, output) through small and large tables on both data
 * planes, and prints the samples as JSON. Each frame hits another entry, drawn at random.
 *
 * No frame is sent. `user` runs its interpreter directly. The kernel runs its program on one frame
 * over and over (BPF_PROG_TEST_RUN), so there a first table draws the next key.
 *
 * usage: lookups [ROUNDS]     as root; it makes a network namespace of its own */
#include <bpf/bpf.h>
#include <event2/event.h>
#include <jansson.h>
#include <linux/if_ether.h>
#include <net/if.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "agent/datapath/datapath.h"
#include "agent/netdev/netdev.h"
#include "pipeline/bits.h"
#include "pipeline/compiler/compiler.h"

#define N_FRAMES 400000 /* In one sample. */
#define N_MASKS 16
#define MAX_FD 1024
#define SOURCE_OFFSET 26 /* Of ipv4.src. */

/* A linear congruential generator. Entry i has the source address 256 * i. */
#define MULTIPLIER 1664525u
#define INCREMENT 1013904223u

#define LOOKUP_TABLE                                                                               \
    "  timed:\n"                                                                                   \
    "    keys: [ipv4.src, udp.dport]\n"                                                            \
    "    lookup: %s\n"                                                                             \
    "    size: 100000\n"                                                                           \
    "    actions: {send: {parameters: {port: 8}, do: output_index port}}\n"
#define DRAWING_TABLE                                                                              \
    "  draw:\n"                                                                                    \
    "    phase: ingress\n"                                                                         \
    "    do: ['ipv4.dst = ipv4.dst * %u + %u', 'ipv4.src = (ipv4.dst * %u >> 32) << 8']\n"

struct trial {
    const char *plane;
    const char *lookup;
    uint32_t n_entries;
    int program;
    struct pipeline *pipeline;
    struct datapath *datapath; /* Only for the kernel. */
    struct node_record node;
    struct datapath_link links[EPC_MAX_PORTS + 1];
    json_t *samples;
};

static const uint8_t first_frame[ETH_ZLEN] = {
    2,    0, 0, 0,  0, 2,  2, 0, 0,  0,  0, 1, 0x08, 0x00,                   /* Ethernet */
    0x45, 0, 0, 46, 0, 0,  0, 0, 64, 17, 0, 0, 0,    0,    0, 0, 0, 0, 0, 0, /* IPv4 */
    0,    9, 0, 9,  0, 26,                                                   /* UDP */
};

static struct epc_error error;

static void check(int status)
{
    if (status) {
        fprintf(stderr, "lookups: %s\n", *error.message ? error.message : strerror(-status));
        exit(1);
    }
}

static bool is_kernel(const struct trial *trial)
{
    return !strcmp(trial->plane, datapath_ebpf.name);
}

static void compile(struct trial *trial)
{
    char *drawing = xasprintf(DRAWING_TABLE, MULTIPLIER, INCREMENT, trial->n_entries);
    char *text =
        xasprintf("tables:\n%s" LOOKUP_TABLE, is_kernel(trial) ? drawing : "", trial->lookup);
    struct program *program;
    struct source *source;

    check(source_parse("lookups.yaml", text, strlen(text), &source, &error));
    check(compiler_compile(&source, 1, &program, &error));
    check(pipeline_create(program, NULL, &trial->pipeline, &error));
    program_unref(program);
    source_destroy(source);
    free(text);
    free(drawing);
}

/* Masks take turns and all priorities differ, so that a search can seldom stop early. */
static void fill(struct trial *trial)
{
    struct table *table = pipeline_find_table(trial->pipeline, "timed");
    uint8_t key[] = {0, 0, 0, 0, 0, 9};
    uint8_t mask[] = {0xff, 0xff, 0xff, 0, 0xff, 0xff};
    Pb__Choice choice = PB__CHOICE__INIT;
    Pb__Choice *choices = &choice;
    Pb__Entry entry = PB__ENTRY__INIT;

    choice.parameters = (ProtobufCBinaryData){1, (uint8_t[]){0}};
    entry.choices = &choices;
    entry.n_choices = 1;
    entry.key = (ProtobufCBinaryData){sizeof key, key};
    for (uint32_t i = 0; i < trial->n_entries; i++) {
        bits_put(key, 0, 24, i);
        if (table_has_masks(table->model)) {
            mask[3] = i % N_MASKS;
            entry.mask = (ProtobufCBinaryData){sizeof mask, mask};
            entry.priority = i;
        }
        check(table_add_message(table, &entry, NULL, &error));
    }
}

/* The program that this process has loaded last. */
static int find_newest_program(void)
{
    uint32_t newest_id = 0;
    int newest = -1;

    for (int fd = 0; fd < MAX_FD; fd++) {
        struct bpf_prog_info info = {0};
        uint32_t size = sizeof info;
        char path[32];
        char target[32] = "";

        snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
        if (readlink(path, target, sizeof target - 1) > 0 && strstr(target, "bpf-prog") &&
            !bpf_obj_get_info_by_fd(fd, &info, &size) && info.id > newest_id) {
            newest_id = info.id;
            newest = fd;
        }
    }
    return newest;
}

static void load_into_kernel(struct trial *trial, struct event_base *events, int number)
{
    struct datapath_config config = {.events = events, .node = &trial->node, .links = trial->links};
    char names[2][IFNAMSIZ];

    snprintf(names[0], IFNAMSIZ, "port%d", number);
    snprintf(names[1], IFNAMSIZ, "peer%d", number);
    check(netdev_create_veth(names[0], names[1], 0x020000000100 + number, ETH_DATA_LEN));
    trial->links[0].ifindex = if_nametoindex(names[0]);
    trial->links[0].mtu = ETH_DATA_LEN;
    check(datapath_ebpf.open(&config, &trial->datapath, &error));
    check(datapath_ebpf.prepare(trial->datapath, trial->pipeline, &error));
    datapath_ebpf.commit(trial->datapath);
    trial->program = find_newest_program();
}

static double time_kernel(const struct trial *trial)
{
    LIBBPF_OPTS(bpf_test_run_opts, options, .data_in = first_frame,
                .data_size_in = sizeof first_frame, .repeat = N_FRAMES);

    check(bpf_prog_test_run_opts(trial->program, &options));
    return options.duration;
}

static double time_user(const struct trial *trial)
{
    static uint8_t buffers[TABLE_MAX_BATCH][PROGRAM_MAX_GROWTH + sizeof first_frame];
    struct frame frames[TABLE_MAX_BATCH];
    struct batch_item items[TABLE_MAX_BATCH];
    size_t batch_size = interpreter_batch_size(trial->pipeline);
    uint32_t random = 0;

    for (size_t i = 0; i < batch_size; i++) {
        frames[i] =
            (struct frame){memcpy(buffers[i] + PROGRAM_MAX_GROWTH, first_frame, sizeof first_frame),
                           sizeof first_frame, 0};
        items[i] =
            (struct batch_item){interpreter_create(0), &frames[i], .arrival.node = &trial->node};
    }

    uint64_t start = time_now_ns();
    for (size_t done = 0; done < N_FRAMES; done += batch_size) {
        for (size_t i = 0; i < batch_size; i++) {
            random = random * MULTIPLIER + INCREMENT;
            bits_put(frames[i].data + SOURCE_OFFSET, 0, 24,
                     (uint64_t)random * trial->n_entries >> 32);
        }
        interpreter_run_batch(trial->pipeline, items, batch_size);
    }

    double elapsed = (double)(time_now_ns() - start);
    for (size_t i = 0; i < batch_size; i++)
        interpreter_destroy(items[i].machine);
    return elapsed / N_FRAMES;
}

/* Fails unless every frame has hit, and nearly every entry has been hit. */
static void check_hits(const struct trial *trial, uint64_t n_frames)
{
    const struct table *table = pipeline_find_table(trial->pipeline, "timed");
    uint64_t n_hits = 0;
    uint64_t n_used = 0;

    for (const struct table_entry *entry = NULL; (entry = table_next(table, entry));) {
        uint64_t bytes;
        uint64_t hits = trial->datapath
                            ? datapath_ebpf.count_hits(trial->datapath, table, entry, &bytes)
                            : entry->packets;

        n_hits += hits;
        n_used += hits > 0;
    }
    if (n_hits != n_frames || n_used < 0.9 * trial->n_entries)
        check(epc_fail(&error, -EINVAL, "%s, %s: the frames did not hit as they should",
                       trial->plane, trial->lookup));
}

int main(int argc, char **argv)
{
    static struct trial trials[] = {
        {.plane = "user", .lookup = "exact", .n_entries = 10},
        {.plane = "user", .lookup = "exact", .n_entries = 100000},
        {.plane = "user", .lookup = "masked", .n_entries = 10},
        {.plane = "user", .lookup = "masked", .n_entries = 10000},
        {.plane = "ebpf", .lookup = "exact", .n_entries = 10},
        {.plane = "ebpf", .lookup = "exact", .n_entries = 100000},
        {.plane = "ebpf", .lookup = "masked", .n_entries = 10},
        {.plane = "ebpf", .lookup = "masked", .n_entries = 10000},
    };
    struct trial *const end = trials + ARRAY_SIZE(trials);
    struct event_base *events = event_base_new();
    json_t *results = json_array();
    uint64_t n_rounds = 9;

    if (argc > 2 || (argc == 2 && !parse_number(argv[1], 1000, &n_rounds)))
        check(epc_fail(&error, -EINVAL, "usage: lookups [ROUNDS]"));
    if (unshare(CLONE_NEWNET))
        check(error_from_errno(&error, "cannot make a network namespace"));
    for (struct trial *trial = trials; trial < end; trial++) {
        trial->node = (struct node_record){.n_ports = 1, .ports[0] = {.exists = true, .up = true}};
        trial->samples = json_array();
        compile(trial);
        fill(trial);
        if (is_kernel(trial))
            load_into_kernel(trial, events, trial - trials);
    }

    /* The first round only warms up. */
    for (uint64_t round = 0; round <= n_rounds; round++) {
        for (struct trial *trial = trials; trial < end; trial++) {
            double ns = is_kernel(trial) ? time_kernel(trial) : time_user(trial);

            if (round)
                json_array_append_new(trial->samples, json_real(ns));
        }
    }
    for (struct trial *trial = trials; trial < end; trial++) {
        check_hits(trial, (n_rounds + 1) * N_FRAMES);
        json_array_append_new(results, json_pack("{ss ss si so}", "plane", trial->plane, "lookup",
                                                 trial->lookup, "entries", trial->n_entries, "ns",
                                                 trial->samples));
    }
    json_dumpf(results, stdout, JSON_REAL_PRECISION(4));
    putchar('\n');
    return 0;
}

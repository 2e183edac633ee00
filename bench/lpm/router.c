/* Times the router's whole pipeline on frames in memory, with the full IPv4 table, in turn with
 * bare lookups of the same addresses. Then two threads do the same, on a copy of the tables each
 * and on one that they share. Prints a line for each sample: what, a tab, and millions a second.
 *
 * usage: router ROUNDS     in the root of the source tree */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "lab/measure/frames.h"
#include "lab/measure/lpm/workload.h"
#include "pipeline/compiler/compiler.h"
#include "pipeline/compiler/entry_line.h"
#include "pipeline/interpreter.h"
#include "pipeline/registers.h"

#define N_KEYS (1 << 21)
#define N_NEXT_HOPS 64
#define LOOKUP_BURST 64
#define ROUTER_FILE "apps/router/router.yaml"

struct run {
    struct pipeline *pipeline;
    struct registers *registers;
    const struct keys *keys;
    bool is_shared;
};

static struct epc_error error;

static void check(int status)
{
    if (status) {
        fprintf(stderr, "router: %s\n", error.message);
        exit(1);
    }
}

/* Frees 'line'. */
static void add(struct pipeline *pipeline, const char *name, char *line)
{
    struct table *table = pipeline_find_table(pipeline, name);
    Pb__Entry *message;

    check(entry_from_line(table->model, line, strlen(line), &message, NULL, &error));
    if (!table_find(table, message))
        check(table_add_message(table, message, NULL, &error));
    free(message);
    free(line);
}

static struct pipeline *make_router(const struct route_list *list)
{
    struct pipeline *pipeline;
    struct program *program;
    struct source *source;
    size_t size;
    char *text;

    check(read_file(ROUTER_FILE, SOURCE_MAX_SIZE, &text, &size, &error));
    check(source_parse(ROUTER_FILE, text, size, &source, &error));
    check(compiler_compile(&source, 1, &program, &error));
    check(pipeline_create(program, NULL, &pipeline, &error));
    interpreter_prepare(program);
    for (int hop = 1; hop <= N_NEXT_HOPS; hop++)
        add(pipeline, "next_hops4", xasprintf("hop=%d do=send index=1 mac=%d mtu=1500", hop, hop));
    for (const struct cpl_route *route = list->routes; route < list->routes + list->count; route++)
        add(pipeline, "routes4",
            xasprintf("ipv4.dst=%u/%u do=via next_hop=%u", route->prefix.key[0],
                      route->prefix.length, route->value));
    program_unref(program);
    source_destroy(source);
    free(text);
    return pipeline;
}

static void *forward_all(void *context)
{
    static const struct node_record node = {
        .id = 1, .n_ports = 2, .ports[1] = {.exists = true, .up = true}};
    const struct run *run = context;
    uint8_t buffers[TABLE_MAX_BATCH][PROGRAM_MAX_GROWTH + FRAMES_MIN_SIZE];
    struct frame frames[TABLE_MAX_BATCH];
    struct batch_item items[TABLE_MAX_BATCH];
    size_t n_forwarded = 0;

    for (size_t i = 0; i < TABLE_MAX_BATCH; i++) {
        frames[i] = (struct frame){buffers[i] + PROGRAM_MAX_GROWTH, FRAMES_MIN_SIZE, 0};
        items[i] = (struct batch_item){interpreter_create(0), &frames[i],
                                       .arrival = {.node = &node,
                                                   .cells = run->registers->cells,
                                                   .shares_tables = run->is_shared}};
    }
    for (size_t done = 0; done < N_KEYS; done += TABLE_MAX_BATCH) {
        for (size_t i = 0; i < TABLE_MAX_BATCH; i++)
            frames_write(frames[i].data, FRAMES_MIN_SIZE, run->keys->host[done + i]);
        interpreter_run_batch(run->pipeline, items, TABLE_MAX_BATCH);
        for (size_t i = 0; i < TABLE_MAX_BATCH; i++)
            n_forwarded += items[i].verdict.kind == VERDICT_OUTPUT;
    }
    for (size_t i = 0; i < TABLE_MAX_BATCH; i++)
        interpreter_destroy(items[i].machine);
    if (n_forwarded != N_KEYS)
        check(epc_fail(&error, -EINVAL, "only %zu frames were forwarded", n_forwarded));
    return NULL;
}

static void print_rate(enum key_kind kind, const char *what, size_t count, uint64_t start)
{
    printf("%s %s\t%f\n", key_kind_names[kind], what,
           1e3 * (double)count / (double)(time_now_ns() - start));
}

static void time_pair(enum key_kind kind, const char *what, struct run first, struct run second)
{
    uint64_t start = time_now_ns();
    pthread_t other;

    if (pthread_create(&other, NULL, forward_all, &second))
        abort();
    forward_all(&first);
    pthread_join(other, NULL);
    print_rate(kind, what, (size_t)2 * N_KEYS, start);
}

static void time_round(enum key_kind kind, const struct cpl *cpl, struct run run,
                       struct pipeline *copy)
{
    uint32_t values[LOOKUP_BURST];
    uint64_t start = 0;

    for (int pass = 0; pass < 2; pass++) { /* The first warms the cache again. */
        start = time_now_ns();
        for (size_t done = 0; done < N_KEYS; done += LOOKUP_BURST)
            cpl_lookup_batch(cpl, &run.keys->host[done], LOOKUP_BURST, values);
    }
    print_rate(kind, "lookups", N_KEYS, start);

    start = time_now_ns();
    forward_all(&run);
    print_rate(kind, "pipeline", N_KEYS, start);

    time_pair(kind, "copies", run, (struct run){copy, run.registers, run.keys, false});
    run.is_shared = true;
    time_pair(kind, "shared", run, run);
}

int main(int argc, char **argv)
{
    struct route_list list = workload_routes(32, 1, N_NEXT_HOPS);
    struct pipeline *pipeline = make_router(&list);
    struct pipeline *copy = make_router(&list);
    struct registers *registers = registers_create(pipeline->program, NULL);
    uint64_t n_rounds;
    struct cpl *cpl;

    if (argc != 2 || !parse_number(argv[1], 1000, &n_rounds))
        check(epc_fail(&error, -EINVAL, "usage: router ROUNDS"));
    check(cpl_create(&(struct cpl_config){.key_bits = 32}, &cpl, &error));
    check(cpl_load(cpl, list.routes, list.count, &error));
    for (enum key_kind kind = KEYS_ROUTED; kind < N_KEY_KINDS; kind++) {
        struct keys keys = workload_keys(&list, kind, N_KEYS);

        for (uint64_t round = 0; round < n_rounds; round++)
            time_round(kind, cpl, (struct run){pipeline, registers, &keys, false}, copy);
    }
    return 0;
}

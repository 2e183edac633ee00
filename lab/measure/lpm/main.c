/* Measures prefix tables in turns on one core, and prints a line for each sample: the rival, what
 * was measured and the value, between tabs. */
#include <err.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <time.h>

#include "lab/measure/lpm/workload.h"

#define USAGE "usage: lpm KEY_BITS SCALE HOPS BURST ROUNDS huge|small KIND:PATH:NUMBER..."

enum {
    KEYS = 1 << 22,
    CHAINED_KEYS = 1 << 18,
    UPDATED_ROUTES = 10000
};

struct contest {
    struct route_list list;
    struct keys keys[N_KEY_KINDS];
    struct rival *rivals;
    size_t n_rivals;
    size_t burst;
};

void report(const struct rival *rival, const char *what, double value)
{
    printf("%s\t%s\t%.9g\n", rival->name, what, value);
}

double now(void)
{
    struct timespec time;

    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static unsigned number(const char *text, unsigned max)
{
    uint64_t value;

    if (!text || !parse_number(text, max, &value))
        errx(EXIT_FAILURE, USAGE);
    return (unsigned)value;
}

static void enter(struct contest *contest, const char *name)
{
    static const struct rival_class *const classes[] = {&rival_cpl, &rival_plain, &rival_dpdk};
    char *rest = xstrdup(name);
    const char *kind = strsep(&rest, ":");
    struct rival rival = {.name = name, .path = strsep(&rest, ":")};

    rival.number = number(rest, CPL_MAX_FIR_LEN);
    for (size_t i = 0; i < ARRAY_SIZE(classes); i++) {
        if (classes[i] && !strcmp(classes[i]->kind, kind))
            rival.class = classes[i];
    }
    if (!rival.class)
        errx(EXIT_FAILURE, USAGE);
    rival.started = now();
    if (!rival.class->create(&rival, &contest->list))
        return;

    double start = now();
    if (!rival.class->load(&rival, &contest->list))
        return;
    report(&rival, "load seconds", now() - rival.started);
    report(&rival, "add seconds", now() - start);
    rival.class->describe(&rival);
    *ARRAY_APPEND(contest->rivals, contest->n_rivals) = rival;
}

static void check_agreement(const struct contest *contest)
{
    uint32_t *first = xcalloc(KEYS, sizeof *first);
    uint32_t *other = xcalloc(KEYS, sizeof *other);

    for (enum key_kind kind = 0; kind < N_KEY_KINDS; kind++) {
        for (size_t i = 0; i < contest->n_rivals; i++) {
            const struct rival *rival = &contest->rivals[i];

            rival->class->bursts(rival, &contest->keys[kind], contest->burst, i ? other : first);
            if (i && !rival->incomplete && memcmp(first, other, KEYS * sizeof *first) != 0)
                errx(EXIT_FAILURE, "%s and %s disagree on %s keys", contest->rivals->name,
                     rival->name, key_kind_names[kind]);
        }
    }
    free(other);
    free(first);
}

static void time_lookups(const struct contest *contest, struct rival *rival, enum key_kind kind)
{
    const struct keys *keys = &contest->keys[kind];
    char what[32];

    /* The rival before has pushed this one out of the cache. */
    rival->class->bursts(rival, keys, contest->burst, NULL);

    double start = now();
    rival->class->bursts(rival, keys, contest->burst, NULL);
    double middle = now();
    rival->class->chain(rival, keys, CHAINED_KEYS, 0);
    double end = now();

    snprintf(what, sizeof what, "%s rate", key_kind_names[kind]);
    report(rival, what, KEYS / (middle - start) / 1e6);
    snprintf(what, sizeof what, "%s latency", key_kind_names[kind]);
    report(rival, what, (end - middle) / CHAINED_KEYS * 1e9);
}

/* Withdraws routes from all over the table, then announces them again. */
static void time_updates(const struct contest *contest, struct rival *rival, size_t round)
{
    const size_t prime = 1000003;
    const struct route_list *list = &contest->list;
    size_t first = round * UPDATED_ROUTES;
    double start = now();

    if (rival->incomplete)
        return;
    for (size_t i = first; i < first + UPDATED_ROUTES; i++)
        rival->class->remove(rival, &list->routes[i * prime % list->count]);
    for (size_t i = first; i < first + UPDATED_ROUTES; i++)
        rival->incomplete |= !rival->class->insert(rival, &list->routes[i * prime % list->count]);
    if (rival->incomplete)
        warnx("%s has refused routes that it held before", rival->name);
    else
        report(rival, "updates", 2 * UPDATED_ROUTES / (now() - start));
}

static struct rival *in_turn(const struct contest *contest, size_t round, size_t turn)
{
    return &contest->rivals[(round + turn) % contest->n_rivals];
}

static void stay_on_this_core(void)
{
    cpu_set_t cores;

    CPU_ZERO(&cores);
    CPU_SET(sched_getcpu(), &cores);
    sched_setaffinity(0, sizeof cores, &cores);
}

int main(int argc, char **argv)
{
    static struct contest contest;

    if (argc < 8)
        errx(EXIT_FAILURE, USAGE);

    unsigned rounds = number(argv[5], 1000);
    contest.burst = number(argv[4], MAX_BURST);
    if (!contest.burst || KEYS % contest.burst)
        errx(EXIT_FAILURE, "the burst must be a power of two");
    if (!strcmp(argv[6], "small") && prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0))
        err(EXIT_FAILURE, "cannot turn huge pages off");
    stay_on_this_core();
    contest.list = workload_routes(number(argv[1], CPL_MAX_KEY_BITS), number(argv[2], 10),
                                   number(argv[3], CPL_MAX_VALUE));
    for (enum key_kind kind = 0; kind < N_KEY_KINDS; kind++)
        contest.keys[kind] = workload_keys(&contest.list, kind, KEYS);
    for (int i = 7; i < argc; i++)
        enter(&contest, argv[i]);
    check_agreement(&contest);

    for (size_t round = 0; round < rounds; round++) {
        for (enum key_kind kind = 0; kind < N_KEY_KINDS; kind++) {
            for (size_t turn = 0; turn < contest.n_rivals; turn++)
                time_lookups(&contest, in_turn(&contest, round, turn), kind);
        }
    }
    for (size_t round = 0; round < rounds; round++) {
        for (size_t turn = 0; turn < contest.n_rivals; turn++)
            time_updates(&contest, in_turn(&contest, round, turn), round);
    }
    check_agreement(&contest);
    return EXIT_SUCCESS;
}

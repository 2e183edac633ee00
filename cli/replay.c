/* epcctl replay: runs the policies of tables with tiers on a workload, with no network. */
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/cli.h"
#include "cli/replay_capture.h"
#include "lib/flags.h"
#include "pipeline/tiers/fast.h"
#include "pipeline/tiers/replay.h"

#define MAX_RUNS 1000
#define MAX_POLICIES 6

struct request {
    const char *workload;
    const char *fields;
    const char *policies[MAX_POLICIES];
    size_t n_policies;
    uint64_t fast;
    uint64_t ram;
    uint64_t flows;
    uint64_t arrivals;
    uint64_t runs;
    uint64_t seed;
    double exponent;
    bool lists;
};

static const struct option flags[] = {
    {"policy", required_argument, NULL, 'p'},
    {"fast", required_argument, NULL, 'f'},
    {"ram", required_argument, NULL, 'r'},
    {"flows", required_argument, NULL, 'n'},
    {"arrivals", required_argument, NULL, 'a'},
    {"runs", required_argument, NULL, 'R'},
    {"seed", required_argument, NULL, 's'},
    {"exponent", required_argument, NULL, 'e'},
    {"fields", required_argument, NULL, 'F'},
    {"list", no_argument, NULL, 'l'},
    {0},
};

static int find_name(const char *const *names, const char *name)
{
    for (int i = 0; names[i]; i++) {
        if (!strcmp(names[i], name))
            return i;
    }
    return -1;
}

static int take_number(struct request *request, int flag, const char *value,
                       struct epc_error *error)
{
    const struct {
        int flag;
        const char *name;
        uint64_t *number;
        uint64_t least;
        uint64_t most;
    } numbers[] = {
        {'f', "fast", &request->fast, 1, TIERS_MAX_SIZE},
        {'r', "ram", &request->ram, 0, TIERS_MAX_SIZE},
        {'n', "flows", &request->flows, 1, PROGRAM_MAX_TABLE_SIZE},
        {'a', "arrivals", &request->arrivals, 1, REPLAY_MAX_ARRIVALS},
        {'R', "runs", &request->runs, 1, MAX_RUNS},
        {'s', "seed", &request->seed, 0, UINT32_MAX},
    };

    for (size_t i = 0; i < ARRAY_SIZE(numbers); i++) {
        if (numbers[i].flag == flag && (!parse_number(value, numbers[i].most, numbers[i].number) ||
                                        *numbers[i].number < numbers[i].least))
            return epc_fail(error, -EINVAL, "--%s takes a number from %u to %u", numbers[i].name,
                            (unsigned)numbers[i].least, (unsigned)numbers[i].most);
    }
    return 0;
}

static int take_flag(void *context, int flag, const char *value, struct epc_error *error)
{
    struct request *request = context;
    char *end;

    switch (flag) {
    case FLAGS_OPERAND:
        if (request->workload)
            return epc_fail(error, -EINVAL, "give one workload");
        request->workload = value;
        return 0;
    case 'p':
        if (request->n_policies == MAX_POLICIES ||
            (find_name(tier_policy_names, value) < 0 && strcmp(value, REPLAY_FULL_HISTORY) != 0))
            return epc_fail(
                error, -EINVAL,
                "--policy takes default, none, aging, counter, lru or " REPLAY_FULL_HISTORY
                ", each once");
        request->policies[request->n_policies++] = value;
        return 0;
    case 'e':
        request->exponent = strtod(value, &end);
        return end > value && !*end && request->exponent >= 0 && request->exponent <= 10
                   ? 0
                   : epc_fail(error, -EINVAL, "--exponent takes a number from 0 to 10");
    case 'F':
        request->fields = value;
        return 0;
    case 'l':
        request->lists = true;
        return 0;
    default:
        return take_number(request, flag, value, error);
    }
}

static void add_run(struct replay *sum, struct replay run)
{
    sum->counters.fast_hits += run.counters.fast_hits;
    sum->counters.ram_hits += run.counters.ram_hits;
    sum->counters.misses += run.counters.misses;
    sum->counters.swaps += run.counters.swaps;
    sum->counters.moves += run.counters.moves;
    sum->policy_bytes += run.policy_bytes;
    sum->n_entries += run.n_entries;
    for (int tier = TIER_RAM; tier <= TIER_FAST; tier++) {
        for (int class = 0; class < WORKLOAD_N_CLASSES; class ++)
            sum->by_class[tier][class] += run.by_class[tier][class];
    }
}

static double mean(uint64_t sum, uint64_t count)
{
    return count ? round(10 * (double)sum / (double)count) / 10 : 0;
}

static json_t *describe_shares(const uint32_t *by_class)
{
    json_t *shares = json_array();
    uint64_t total = 0;

    for (int class = 0; class < WORKLOAD_N_CLASSES; class ++)
        total += by_class[class];
    for (int class = 0; class < WORKLOAD_N_CLASSES; class ++)
        json_array_append_new(shares,
                              json_integer(lround(mean(UINT64_C(100) * by_class[class], total))));
    return shares;
}

static json_t *describe(const char *policy, const struct replay *sum, uint64_t runs,
                        bool has_classes)
{
    const struct tier_counters *counters = &sum->counters;

    return json_pack(
        "{ss sf sf sf sf sf so* so* so*}", "policy", policy, "fast_hits",
        mean(counters->fast_hits, runs), "ram_hits", mean(counters->ram_hits, runs), "misses",
        mean(counters->misses, runs), "swaps", mean(counters->swaps, runs), "moves",
        mean(counters->moves, runs), "bytes_per_entry",
        strcmp(policy, REPLAY_FULL_HISTORY) ? json_real(mean(sum->policy_bytes, sum->n_entries))
                                            : json_null(),
        "fast_by_class", has_classes ? describe_shares(sum->by_class[TIER_FAST]) : NULL,
        "ram_by_class", has_classes ? describe_shares(sum->by_class[TIER_RAM]) : NULL);
}

static struct workload generate(const struct request *request, int kind, uint64_t run)
{
    struct workload workload = {.n_arrivals = request->arrivals, .n_flows = request->flows};

    workload_generate(&workload, kind, request->exponent, request->seed << 32 | run);
    return workload;
}

/* 'kind' is negative for a capture. */
static json_t *replay_all(const struct request *request, int kind, struct workload workload)
{
    struct replay sums[MAX_POLICIES] = {0};
    json_t *rows = json_array();

    for (uint64_t run = 0; run < request->runs; run++) {
        if (kind >= 0)
            workload = generate(request, kind, run);
        for (size_t i = 0; i < request->n_policies; i++)
            add_run(&sums[i],
                    replay_run((struct tier_policy_config){request->policies[i], request->fast,
                                                           request->ram,
                                                           .seed = request->seed << 32 | run},
                               &workload));
        if (kind >= 0)
            free(workload.arrivals);
    }
    for (size_t i = 0; i < request->n_policies; i++)
        json_array_append_new(
            rows, describe(request->policies[i], &sums[i], request->runs, kind == WORKLOAD_PAPER));
    return json_pack("{sIsIsIso}", "flows", (json_int_t)workload.n_flows, "arrivals",
                     (json_int_t)workload.n_arrivals, "runs", (json_int_t)request->runs, "policies",
                     rows);
}

static json_t *run_replay(const struct invocation *invocation)
{
    struct request request = {
        .fields = "ipv4.src,ipv4.dst,ipv6.src,ipv6.dst,tcp.sport,tcp.dport,udp.sport,udp.dport",
        .fast = 10,
        .ram = 100,
        .flows = 1000,
        .arrivals = 10000,
        .runs = 10,
        .exponent = 1.1,
    };
    struct workload workload = {0};
    struct epc_error error;
    json_t *answer = NULL;

    if (flags_parse_with_operands(invocation->argc, invocation->argv, flags, take_flag, &request,
                                  &error))
        return answer_error("usage", "%s", error.message);

    int kind = request.workload ? find_name(workload_names, request.workload) : -1;
    if (!request.workload ||
        (kind < 0 && strcmp(request.workload, "-") != 0 && access(request.workload, F_OK)))
        return answer_error(
            "usage", "give a workload: paper, zipf, shift, scan, or a capture file that exists");
    if (!request.n_policies) {
        for (; tier_policy_names[request.n_policies]; request.n_policies++)
            request.policies[request.n_policies] = tier_policy_names[request.n_policies];
        request.policies[request.n_policies++] = REPLAY_FULL_HISTORY;
    }
    if (kind >= 0 && request.lists)
        workload = generate(&request, kind, 0);
    if (kind < 0 && replay_read_capture(request.workload, request.fields, &workload, &error))
        answer = answer_error("capture", "%s", error.message);
    else if (!request.lists)
        answer = replay_all(&request, kind, workload);
    for (size_t i = 0; !answer && i < workload.n_arrivals; i++)
        printf("%u\n", workload.arrivals[i]);
    free(workload.arrivals);
    return answer;
}

static void print_replay(const json_t *answer)
{
    printf("%lld arrivals of %lld flows; the mean of %lld simulated runs\n",
           number_at(answer, "arrivals"), number_at(answer, "flows"), number_at(answer, "runs"));
    print_table(json_object_get(answer, "policies"), NULL);
}

const struct command command_replay = {
    .name = "replay",
    .usage = "  replay paper|zipf|shift|scan|CAPTURE [--policy NAME]... [--fast N] [--ram N] "
             "[--runs N]\n"
             "         [--flows N] [--arrivals N] [--exponent X] [--seed N] [--fields FIELD,...] "
             "[--list]\n"
             "                hits and misses of the policies for tables with tiers; needs no "
             "controller\n",
    .run = run_replay,
    .print = print_replay,
};

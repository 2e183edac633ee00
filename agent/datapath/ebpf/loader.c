#include "agent/datapath/ebpf/loader.h"

#include <bpf/bpf.h>
#include <linux/pkt_cls.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "lib/log.h"

#define VERIFIER_LOG_SIZE (8u << 20)
#define REMEDY "split or simplify it, or use --datapath user"

/* Where the code of each table starts, and then where the last one's ends. */
struct code_map {
    size_t starts[PROGRAM_MAX_TABLES + 1];
};

static int load(const struct assembler *as, char *log)
{
    LIBBPF_OPTS(bpf_prog_load_opts, options, .log_buf = log, .log_level = log ? 1 : 0,
                .log_size = log ? VERIFIER_LOG_SIZE : 0);

    return bpf_prog_load(BPF_PROG_TYPE_SCHED_CLS, "epc", "Dual MIT/GPL", as->code, as->n_code,
                         &options);
}

static void generate(struct generator *gen, struct store *const *stores, struct code_map *map)
{
    const Pb__Program *program = gen->program;
    bool in_egress = false;

    for (size_t i = 0; i < program->n_drop_reasons; i++)
        gen->drops[i] = asm_label(gen->as);
    gen->punt = asm_label(gen->as);
    gen->egress = asm_label(gen->as);

    gen_arrival(gen);
    gen_parser(gen);
    for (size_t i = 0; i < program->n_tables; i++) {
        if (!in_egress && program->tables[i]->phase == PB__PHASE__PHASE_EGRESS) {
            asm_place(gen->as, gen->egress);
            in_egress = true;
        }
        map->starts[i] = gen->as->n_code;
        gen_table(gen, program->tables[i], stores[i]);
    }
    if (!in_egress)
        asm_place(gen->as, gen->egress);
    map->starts[program->n_tables] = gen->as->n_code;
    gen_departure(gen);

    /* A removal brings later bytes within the reach of a field. */
    gen->needs.reach += generator_max_slack(gen);
}

static int blame(struct epc_error *error, int code, const Pb__Table *table)
{
    return table ? error_prefix(error, code, "%s: table '%s'", table->owner, table->name) : code;
}

static const Pb__Table *largest_table(const Pb__Program *program, const struct code_map *map)
{
    const Pb__Table *largest = NULL;
    size_t most = 0;

    for (size_t i = 0; i < program->n_tables; i++) {
        if (map->starts[i + 1] - map->starts[i] > most) {
            most = map->starts[i + 1] - map->starts[i];
            largest = program->tables[i];
        }
    }
    return largest;
}

static const Pb__Table *table_at(const Pb__Program *program, const struct code_map *map,
                                 size_t position)
{
    for (size_t i = 0; i < program->n_tables; i++)
        if (position >= map->starts[i] && position < map->starts[i + 1])
            return program->tables[i];
    return NULL;
}

/* The verifier's log lists instructions as "POSITION: ...", then its complaint, then statistics. */
static int explain_refusal(const struct generator *gen, const struct code_map *map, int code,
                           struct epc_error *error)
{
    char *log = xcalloc(1, VERIFIER_LOG_SIZE);
    const char *complaint = strerror(-code);
    size_t position = 0;
    int fd = load(gen->as, log);

    if (fd >= 0)
        close(fd);
    for (char *rest = log, *line, *end; (line = strsep(&rest, "\n"));) {
        size_t number = strtoul(line, &end, 10);

        if (end != line && *end == ':')
            position = number;
        else if (*line && strncmp(line, "processed ", strlen("processed ")) != 0)
            complaint = line;
    }
    epc_fail(error, code, "the kernel's verifier refuses the pipeline (%s); " REMEDY, complaint);
    free(log);
    return blame(error, code, table_at(gen->program, map, position));
}

static int check_and_load(struct generator *gen, const struct code_map *map,
                          struct epc_error *error)
{
    int fd;

    if (gen->edits.inserted > EBPF_MAX_INSERTED)
        return epc_fail(error, -E2BIG,
                        "the pipeline's inserts may add up to %zu bytes, and the ebpf data plane "
                        "takes %d; " REMEDY,
                        gen->edits.inserted, EBPF_MAX_INSERTED);
    if (!asm_finish(gen->as)) {
        epc_fail(error, -E2BIG,
                 "the largest part of a pipeline that needs more than %d BPF instructions; " REMEDY,
                 ASM_MAX_INSTRUCTIONS);
        return blame(error, -E2BIG, largest_table(gen->program, map));
    }
    fd = load(gen->as, NULL);
    if (fd < 0)
        return explain_refusal(gen, map, fd, error);
    log_debug("loaded %zu BPF instructions", gen->as->n_code);
    return fd;
}

int loader_load_pipeline(const struct environment *environment, const Pb__Program *program,
                         struct store *const *stores, struct epc_error *error)
{
    struct assembler as = {0};
    struct generator gen = {.as = &as, .environment = environment, .program = program};
    struct generator rehearsal = gen;
    struct code_map map = {0};
    int result;

    generate(&rehearsal, stores, &map);
    asm_clear(&as);
    gen.all_needs = rehearsal.needs;
    generate(&gen, stores, &map);
    result = check_and_load(&gen, &map, error);
    asm_clear(&as);
    return result;
}

/* On its way it subtracts pointers, which takes CAP_PERFMON, and calls the newest helper that a
 * pipeline needs. */
static void gen_dropper(struct assembler *as)
{
    asm_load(as, R2, MEMBER(R1, struct __sk_buff, data_end));
    asm_load(as, R3, MEMBER(R1, struct __sk_buff, data));
    asm_alu(as, BPF_SUB, R2, R3);
    asm_store_value(as, STACK_WORD, 0);
    asm_alu_value(as, BPF_MOV, R2, 0);
    asm_address(as, R3, STACK_WORD);
    asm_alu_value(as, BPF_MOV, R4, 0);
    asm_alu_value(as, BPF_MOV, R5, 0);
    asm_call(as, BPF_FUNC_check_mtu);
    asm_alu_value(as, BPF_MOV, R0, TC_ACT_SHOT);
    asm_exit(as);
}

int loader_load_dropper(struct epc_error *error)
{
    struct assembler as = {0};
    int fd;

    gen_dropper(&as);
    fd = load(&as, NULL);
    asm_clear(&as);
    if (fd == -EPERM || fd == -EACCES)
        return epc_fail(error, fd,
                        "the ebpf data plane needs CAP_BPF, CAP_PERFMON and CAP_NET_ADMIN outside "
                        "any user namespace; run as root, or use --datapath user");
    if (fd < 0)
        return epc_fail(error, fd,
                        "the ebpf data plane needs Linux 5.12 or later with BPF for tc (%s); use "
                        "--datapath user",
                        strerror(-fd));
    return fd;
}

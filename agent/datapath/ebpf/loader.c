#include "agent/datapath/ebpf/loader.h"

#include <bpf/bpf.h>
#include <bpf/btf.h>
#include <linux/pkt_cls.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "agent/datapath/ebpf/maps.h"
#include "lib/log.h"
#include "pipeline/try.h"

#define VERIFIER_LOG_SIZE (8u << 20)
#define MAX_ROUTINES 255 /* The kernel's limit. */
#define REMEDY ", or use --datapath user"

/* The kernel wants a type for each function of a program that has routines. These are their ids. */
enum {
    TYPE_INT = 1,
    TYPE_PROTOTYPE,
    TYPE_PROGRAM,
    TYPE_ROUTINE,
};

static int load_types(void)
{
    struct btf *btf = or_abort(btf__new_empty());
    const void *data;
    uint32_t size;
    int fd;

    btf__add_int(btf, "int", sizeof(int), BTF_INT_SIGNED);
    btf__add_func_proto(btf, TYPE_INT);
    btf__add_func(btf, "epc", BTF_FUNC_STATIC, TYPE_PROTOTYPE);
    btf__add_func(btf, "epc_loop", BTF_FUNC_STATIC, TYPE_PROTOTYPE);
    data = btf__raw_data(btf, &size);
    fd = data ? bpf_btf_load(data, size, NULL) : -ENOMEM;
    btf__free(btf);
    return fd;
}

static int load(const struct assembler *as, char *log)
{
    LIBBPF_OPTS(bpf_prog_load_opts, options, .log_buf = log, .log_level = log ? 1 : 0,
                .log_size = log ? VERIFIER_LOG_SIZE : 0);
    struct bpf_func_info functions[1 + MAX_ROUTINES] = {{0, TYPE_PROGRAM}};
    size_t n_functions = 1;
    int types = -1;
    int fd;

    for (size_t i = 0; i < as->n_routines; i++)
        if (as->routines[i]->n_code)
            functions[n_functions++] = (struct bpf_func_info){as->routines[i]->start, TYPE_ROUTINE};
    if (n_functions > 1) {
        types = load_types();
        if (types < 0)
            return types;
        options.prog_btf_fd = types;
        options.func_info = functions;
        options.func_info_cnt = n_functions;
        options.func_info_rec_size = sizeof *functions;
    }
    fd = bpf_prog_load(BPF_PROG_TYPE_SCHED_CLS, "epc", "Dual MIT/GPL", as->code, as->n_code,
                       &options);
    close_if_open(types);
    return fd;
}

static void generate(struct generator *gen, struct store *const *stores)
{
    const Pb__Program *program = gen->program;
    bool in_egress = false;

    for (size_t i = 0; i < program->n_drop_reasons; i++)
        gen->drops[i] = asm_label(gen->as);
    for (size_t i = 0; i < program->n_tables; i++)
        for (size_t j = 0; j < N_ENTRANCES; j++)
            gen->entrances[i][j] = asm_label(gen->as);
    gen->punt = asm_label(gen->as);
    gen->egress = asm_label(gen->as);

    generator_mark(gen, NULL, NULL);
    gen_arrival(gen);
    gen_parser(gen);
    for (size_t i = 0; i < program->n_tables; i++) {
        if (!in_egress && program->tables[i]->phase == PB__PHASE__PHASE_EGRESS) {
            asm_place(gen->as, gen->egress);
            in_egress = true;
        }
        gen_table(gen, i, stores[i]);
    }
    if (!in_egress)
        asm_place(gen->as, gen->egress);
    gen_departure(gen);
}

/* Says where the trouble is, and what to do about it. 'part' is not the departure. */
static int blame(struct epc_error *error, int code, const struct landmark *part, const char *cause)
{
    if (!part->table)
        return epc_fail(error, code, "the parser: %s; match on fewer headers" REMEDY, cause);
    if (!part->action)
        return epc_fail(error, code, "%s: table '%s': %s; give it fewer or simpler keys" REMEDY,
                        part->table->owner, part->table->name, cause);
    return epc_fail(error, code, "%s: table '%s', action '%s': %s; shorten it" REMEDY,
                    part->table->owner, part->table->name, part->action->name, cause);
}

/* Instructions, or those of its longest routine if that is more. */
static size_t part_size(const struct generator *gen, const struct landmark *part)
{
    size_t size = part[1].position - part->position;

    for (size_t i = part->n_routines; i < part[1].n_routines; i++)
        size = MAX(size, gen->as->routines[i]->n_code);
    return size;
}

static const struct landmark *largest_part(const struct generator *gen)
{
    const struct landmark *largest = gen->landmarks;

    for (size_t i = 1; i + 1 < gen->n_landmarks; i++)
        if (part_size(gen, &gen->landmarks[i]) > part_size(gen, largest))
            largest = &gen->landmarks[i];
    return largest;
}

/* The departure is nobody's fault, and so the largest part stands in for it. */
static const struct landmark *part_at(const struct generator *gen, size_t position)
{
    for (const struct landmark *part = gen->landmarks; part + 1 < gen->landmarks + gen->n_landmarks;
         part++) {
        if (position >= part->position && position < part[1].position)
            return part;
        for (size_t i = part->n_routines; i < part[1].n_routines; i++)
            if (position - gen->as->routines[i]->start < gen->as->routines[i]->n_code)
                return part;
    }
    return largest_part(gen);
}

/* The verifier's log lists instructions as "POSITION: ...", then its complaint, then statistics. */
static int explain_refusal(const struct generator *gen, int code, struct epc_error *error)
{
    char *log = xcalloc(1, VERIFIER_LOG_SIZE);
    const char *complaint = strerror(-code);
    size_t position = SIZE_MAX;
    char *cause;

    close_if_open(load(gen->as, log));
    for (char *rest = log, *line, *end; (line = strsep(&rest, "\n"));) {
        size_t number = strtoul(line, &end, 10);

        if (end != line && *end == ':')
            position = number;
        else if (*line && strncmp(line, "processed ", strlen("processed ")) != 0)
            complaint = line;
    }
    cause = xasprintf("the kernel's verifier refuses it (%s)", complaint);
    blame(error, code, code == -E2BIG ? largest_part(gen) : part_at(gen, position), cause);
    free(cause);
    free(log);
    return code;
}

static int refuse_length(const struct generator *gen, struct epc_error *error)
{
    const struct landmark *part = largest_part(gen);
    char *cause = xasprintf("at %zu BPF instructions it is the largest part of a pipeline that "
                            "needs more than %d",
                            part_size(gen, part), ASM_MAX_INSTRUCTIONS);

    blame(error, -E2BIG, part, cause);
    free(cause);
    return -E2BIG;
}

static int check_limit(const struct landmark *part, size_t amount, size_t limit, const char *what,
                       struct epc_error *error)
{
    char *cause;

    if (amount <= limit)
        return 0;
    cause = xasprintf("with it the pipeline has %zu %s, and the ebpf data plane takes %zu", amount,
                      what, limit);
    blame(error, -E2BIG, part, cause);
    free(cause);
    return -E2BIG;
}

static int check_limits(const struct landmark *part, struct epc_error *error)
{
    TRY(check_limit(part, part->edits.inserted, EBPF_MAX_INSERTED,
                    "bytes to insert, by the headers' max_length", error));
    TRY(check_limit(part, part->edits.removed, EBPF_MAX_REMOVED,
                    "bytes to remove, by the headers' max_length", error));
    return check_limit(part, part[1].n_routines, MAX_ROUTINES,
                       "loops, one for each masked table and long hash", error);
}

static int check_and_load(struct generator *gen, struct epc_error *error)
{
    int fd;

    for (size_t i = 0; i + 1 < gen->n_landmarks; i++)
        TRY(check_limits(&gen->landmarks[i], error));
    if (!asm_finish(gen->as))
        return refuse_length(gen, error);
    fd = load(gen->as, NULL);
    if (fd < 0)
        return explain_refusal(gen, fd, error);
    log_debug("loaded %zu BPF instructions", gen->as->n_code);
    return fd;
}

int loader_load_pipeline(const struct environment *environment, const Pb__Program *program,
                         struct store *const *stores, struct epc_error *error)
{
    struct assembler as = {0};
    struct generator gen = {.as = &as, .environment = environment, .program = program};
    struct generator rehearsal = gen;
    int result;

    generate(&rehearsal, stores);
    asm_clear(&as);
    free(rehearsal.landmarks);
    gen.all_needs = rehearsal.needs;
    generate(&gen, stores);
    result = check_and_load(&gen, error);
    asm_clear(&as);
    free(gen.landmarks);
    return result;
}

/* On its way it subtracts pointers, which takes CAP_PERFMON, and calls the newest helper that a
 * pipeline needs, for no rounds. */
static void gen_dropper(struct assembler *as)
{
    struct assembler *body;

    asm_load(as, R2, MEMBER(R1, struct __sk_buff, data_end));
    asm_load(as, R3, MEMBER(R1, struct __sk_buff, data));
    asm_alu(as, BPF_SUB, R2, R3);
    body = asm_routine(as, R2);
    asm_alu_value(body, BPF_MOV, R0, LOOP_BREAK);
    asm_exit(body);
    asm_alu_value(as, BPF_MOV, R1, 0);
    asm_address(as, R3, STACK_WORD);
    asm_alu_value(as, BPF_MOV, R4, 0);
    asm_call(as, BPF_FUNC_loop);
    asm_alu_value(as, BPF_MOV, R0, TC_ACT_SHOT);
    asm_exit(as);
}

int loader_load_dropper(struct epc_error *error)
{
    struct assembler as = {0};
    int fd;

    gen_dropper(&as);
    asm_finish(&as);
    fd = load(&as, NULL);
    asm_clear(&as);
    if (fd == -EPERM || fd == -EACCES)
        return epc_fail(error, fd,
                        "the ebpf data plane needs CAP_BPF, CAP_PERFMON and CAP_NET_ADMIN outside "
                        "any user namespace; run as root, or use --datapath user");
    if (fd < 0)
        return epc_fail(error, fd,
                        "the ebpf data plane needs Linux 5.17 or later with BPF for tc (%s); use "
                        "--datapath user",
                        strerror(-fd));
    return fd;
}

/* What the parts of the code generator share. Each gen_ function appends the code for one part of
 * a program: field.c and expression.c for values, parser.c, action.c and lookup.c for the messages
 * of those names, arrival.c and departure.c for the two ends.
 *
 * Generated code may destroy R0 to R5 unless a function says otherwise. No packet pointer is kept
 * from one access to the next, so a helper that moves the frame needs no care. */
#ifndef AGENT_DATAPATH_EBPF_GENERATOR_H
#define AGENT_DATAPATH_EBPF_GENERATOR_H

#include "agent/datapath/ebpf/assembler.h"
#include "agent/datapath/ebpf/layout.h"

#define R_SKB R6
#define R_CPU R7   /* The struct cpu_memory. */
#define R_ENTRY R8 /* The entry that was found, and then the struct kernel_choice that runs. */
#define R_KEEP R9  /* For a value that must outlive expressions and helper calls. */

#define SKB(member) MEMBER(R_SKB, struct __sk_buff, member)
#define CPU(member) MEMBER(R_CPU, struct cpu_memory, member)
#define SLACK CPU(punt.shim.slack)
#define IN_PORT CPU(punt.shim.in_port)
#define KEY CPU(punt.key)
#define STACK_WORD ((struct location){R_STACK, -8, sizeof(uint32_t)})
#define PARAMETERS MEMBER(R_ENTRY, struct kernel_choice, parameters)

/* What a program is tied to, besides its tables. */
struct environment {
    const struct node_record *node;
    int cpu_map;
    int node_map;
    int doorbell_map; /* Written to when a store should grow. */
    int tap_ifindex;
};

/* The most that can be true of a slot, at the point that has been generated. */
struct slot_bounds {
    bool may_be_present;
    size_t start; /* Not counting later inserts. */
    size_t length;
};

/* Likewise, bytes by which the frame has been edited. */
struct edit_bounds {
    size_t inserted;
    size_t removed;
};

/* What later code asks of earlier code. A program is generated twice: first to find this out. */
struct needs {
    size_t reach;                           /* No field that is accessed in place ends later. */
    size_t edits_before[PROGRAM_MAX_SLOTS]; /* The last use of the slot's position. */
    bool length[PROGRAM_MAX_SLOTS];
};

struct generator {
    struct assembler *as;
    const struct environment *environment;
    const Pb__Program *program;

    struct label drops[PROGRAM_MAX_DROP_REASONS];
    struct label punt;
    struct label egress; /* The first table of PHASE_EGRESS, or else the departure. */

    struct slot_bounds slots[PROGRAM_MAX_SLOTS];
    struct edit_bounds edits;
    size_t n_edits;         /* Inserts and removals generated so far. */
    struct needs needs;     /* Of what has been generated so far. */
    struct needs all_needs; /* Of the whole program. */
    bool outputs_by_number;
    bool floods;
};

static inline struct location header_start(uint32_t slot)
{
    return location_part(CPU(headers[0].start), slot * sizeof(struct kernel_header), 2);
}

static inline struct location header_length(uint32_t slot)
{
    return location_part(CPU(headers[0].length), slot * sizeof(struct kernel_header), 2);
}

/* Every use of a slot goes through these two. */
static inline void gen_load_start(struct generator *gen, enum reg target, uint32_t slot)
{
    gen->needs.edits_before[slot] = gen->n_edits;
    asm_load(gen->as, target, header_start(slot));
}

static inline void gen_load_length(struct generator *gen, enum reg target, uint32_t slot)
{
    gen->needs.length[slot] = true;
    asm_load(gen->as, target, header_length(slot));
}

/* Only what was parsed or inserted can be removed. */
static inline size_t generator_max_slack(const struct generator *gen)
{
    return sizeof(struct shim) + MIN(gen->edits.removed, PROGRAM_PARSE_DEPTH + gen->edits.inserted);
}

/* For a counter that only this CPU writes. Uses R2 alone. */
static inline void gen_increment(struct generator *gen, struct location counter)
{
    asm_load(gen->as, R2, counter);
    asm_alu_value(gen->as, BPF_ADD, R2, 1);
    asm_store(gen->as, counter, R2);
}

/* Calls a helper whose first argument is the frame. */
static inline void gen_skb_call(struct generator *gen, enum bpf_func_id helper)
{
    asm_alu(gen->as, BPF_MOV, R1, R_SKB);
    asm_call(gen->as, helper);
}

/* Writes R4 bytes from the address in R3 to position R2, if they all lie inside the frame. */
static inline void gen_store_bytes(struct generator *gen)
{
    asm_alu_value(gen->as, BPF_MOV, R5, 0);
    gen_skb_call(gen, BPF_FUNC_skb_store_bytes);
}

/* arrival.c */
void gen_arrival(struct generator *gen);
void gen_grow_front(struct generator *gen); /* By R2 bytes. */
void gen_push_dummy_tag(struct generator *gen);

/* Counts the frame at the port whose index is in R_KEEP. */
void gen_count_port(struct generator *gen, bool sent);

/* field.c */

/* Loads where the field's header or the packet starts, or jumps to 'absent'. */
void gen_space_start(struct generator *gen, const Pb__Field *field, enum reg target,
                     struct label absent);
void gen_read_field(struct generator *gen, const Pb__Field *field);    /* Into R0. */
void gen_read_field_at(struct generator *gen, const Pb__Field *field); /* R0 bytes further on. */
void gen_write_field(struct generator *gen, const Pb__Field *field);   /* From R0. */

/* For fields of whole bytes, of any width. The other side is in the struct cpu_memory. */
void gen_read_bytes(struct generator *gen, const Pb__Field *field, struct location target);
void gen_write_bytes(struct generator *gen, const Pb__Field *field, struct location source);

/* Stores the low target.size bytes of R0 in network order. */
void gen_store_integer(struct generator *gen, struct location target);

/* Sets all bits of 'target', rounded up to words of 8, to 'bit'. */
void gen_fill(struct generator *gen, struct location target, bool bit);

/* expression.c */
void gen_expression(struct generator *gen, const Pb__Expression *expression); /* Into R0. */

/* Jumps if the expression's truth equals 'truth'. */
void gen_branch(struct generator *gen, const Pb__Expression *expression, bool truth,
                struct label target);

/* No value of the expression is greater. */
uint64_t expression_bound(const struct generator *gen, const Pb__Expression *expression);

/* Points 'target' to the struct kernel_port of 'index', which is known to be a port's. */
void gen_port_address(struct generator *gen, enum reg target, enum reg index);

/* parser.c */
void gen_parser(struct generator *gen);

/* lookup.c */
struct store;
void gen_table(struct generator *gen, const Pb__Table *table, const struct store *store);

/* action.c */
void gen_action(struct generator *gen, const Pb__Table *table, const struct store *store,
                const Pb__Action *model);

/* edit.c */
void gen_copy(struct generator *gen, const Pb__Copy *copy);
void gen_insert(struct generator *gen, const Pb__Insert *insert);
void gen_remove(struct generator *gen, uint32_t slot);

/* departure.c */
void gen_departure(struct generator *gen);

#endif

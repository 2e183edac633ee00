/* What the parts of the code generator share. Each gen_ function appends the code for one part of
 * a program.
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
#define FRAME(member) CPU(frame.member)
#define SLACK FRAME(punt.shim.slack)
#define IN_PORT FRAME(punt.shim.in_port)
#define KEY FRAME(punt.key)
#define STACK_WORD ((struct location){R_STACK, -8, sizeof(uint32_t)})
#define PARAMETERS MEMBER(R_ENTRY, struct kernel_choice, parameters)

/* What a program is tied to, besides its tables. */
struct environment {
    struct legacy *legacy;
    const struct node_record *node;
    int cpu_map;
    int node_map;
    int number_map;   /* From a port's number to its index. */
    int doorbell_map; /* Written to when a store should grow. */
    int copy_map;     /* The struct kernel_frame of each waiting copy; -1 if none are made. */
    int register_maps[PROGRAM_MAX_REGISTERS];
    int tap_ifindex;
    uint8_t drop_counters[PROGRAM_MAX_DROP_REASONS]; /* By reason, where in cpu_memory.drops. */
};

/* The most that can be true of a slot, at the point that has been generated. */
struct slot_bounds {
    bool may_be_present;
    size_t length;
};

/* Likewise, bytes by which the frame has been edited. */
struct edit_bounds {
    size_t inserted;
    size_t removed;
};

/* The ways into a table, other than from the one before it. */
enum entrance {
    ENTRANCE_KEYS,
    ENTRANCE_ENTRY,  /* With FRAME(entry) for a key. */
    ENTRANCE_CHOICE, /* With FRAME(choice) to run. */
    N_ENTRANCES,
};

/* What later code asks of earlier code. A program is generated twice: first to find this out. */
struct needs {
    /* No field that is accessed in place ends later, from the start of its space. */
    uint16_t packet_reach;
    uint16_t slot_reach[PROGRAM_MAX_SLOTS];
    uint16_t node_reach[PROGRAM_MAX_PARSER_NODES];

    size_t edits_before[PROGRAM_MAX_SLOTS]; /* The last use of the slot's position. */
    bool length[PROGRAM_MAX_SLOTS];
    bool time;
    bool copy_starts[PROGRAM_MAX_TABLES][N_ENTRANCES];
};

/* Where the code for a part of the program starts, for messages. */
struct landmark {
    size_t position;
    size_t n_routines;
    struct edit_bounds edits; /* At the end of an action. */
    const Pb__Table *table;   /* NULL in the parser and the departure. */
    const Pb__Action *action; /* NULL in the table's lookup. */
};

struct generator {
    struct assembler *as;
    const struct environment *environment;
    const Pb__Program *program;

    struct label drops[PROGRAM_MAX_DROP_REASONS];
    struct label punt;
    struct label egress; /* The first table of PHASE_EGRESS, or else the departure. */
    struct label entrances[PROGRAM_MAX_TABLES][N_ENTRANCES];
    bool is_jumped_to[PROGRAM_MAX_TABLES];

    struct slot_bounds slots[PROGRAM_MAX_SLOTS];
    struct edit_bounds edits;
    size_t n_edits;         /* Inserts and removals generated so far. */
    size_t node;            /* Of the parser, that is being generated. */
    struct needs needs;     /* Of what has been generated so far. */
    struct needs all_needs; /* Of the whole program. */
    bool outputs_by_number;
    bool floods;

    struct landmark *landmarks;
    size_t n_landmarks;
};

static inline void generator_mark(struct generator *gen, const Pb__Table *table,
                                  const Pb__Action *action)
{
    *ARRAY_APPEND(gen->landmarks, gen->n_landmarks) =
        (struct landmark){gen->as->n_code, gen->as->n_routines, {0}, table, action};
}

static inline struct location header_start(uint32_t slot)
{
    return location_part(FRAME(headers[0].start), slot * sizeof(struct kernel_header), 2);
}

static inline struct location header_length(uint32_t slot)
{
    return location_part(FRAME(headers[0].length), slot * sizeof(struct kernel_header), 2);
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

/* For a counter that only this CPU writes. Uses R2 alone. */
static inline void gen_increment(struct generator *gen, struct location counter)
{
    asm_load(gen->as, R2, counter);
    asm_alu_value(gen->as, BPF_ADD, R2, 1);
    asm_store(gen->as, counter, R2);
}

static inline void gen_count_drop(struct generator *gen, size_t reason)
{
    size_t counter = gen->environment->drop_counters[reason];

    gen_increment(gen, location_part(CPU(drops), counter * sizeof(uint64_t), sizeof(uint64_t)));
}

static inline void gen_return(struct generator *gen, int value)
{
    asm_alu_value(gen->as, BPF_MOV, R0, value);
    asm_exit(gen->as);
}

/* Lowers 'target' to 'most' if it is greater. */
static inline void gen_at_most(struct generator *gen, enum reg target, uint64_t most)
{
    struct label done = asm_label(gen->as);

    asm_jump_if_value(gen->as, target, BPF_JLE, most, done);
    asm_alu_value(gen->as, BPF_MOV, target, most);
    asm_place(gen->as, done);
}

/* Likewise, with a register for the limit. */
static inline void gen_minimum(struct generator *gen, enum reg target, enum reg most)
{
    struct label done = asm_label(gen->as);

    asm_jump_if(gen->as, target, BPF_JLE, most, done);
    asm_alu(gen->as, BPF_MOV, target, most);
    asm_place(gen->as, done);
}

/* Calls a helper on the map 'fd' and 'key'. */
static inline void gen_map_call(struct generator *gen, enum bpf_func_id helper, int fd,
                                struct location key)
{
    asm_map(gen->as, R1, fd);
    asm_address(gen->as, R2, key);
    asm_call(gen->as, helper);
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

/* loop.c */

#define LOOP_CONTINUE 0
#define LOOP_BREAK 1

/* Runs the code between these two up to R1 times, and the verifier reads it only once. It has the
 * number of the round in R1, shares only R_SKB and R_CPU with the code around it, cannot jump to a
 * label outside, and ends with a gen_return() of one of the above. Loops do not nest. */
struct assembler *gen_loop_begin(struct generator *gen);
void gen_loop_end(struct generator *gen, struct assembler *outside);

/* arrival.c */
void gen_arrival(struct generator *gen);
void gen_grow_front(struct generator *gen); /* By R2 bytes. */
void gen_push_dummy_tag(struct generator *gen);

/* Makes the bytes before position R2 contiguous, as far as the frame goes. */
void gen_pull(struct generator *gen, struct label failed);

/* Counts the frame at the port whose index is in R_KEEP. */
void gen_count_port(struct generator *gen, bool sent);

/* field.c */

/* Points 'target', which holds a position in the buffer, to 'size' bytes there, or jumps if they
 * are not contiguous. Uses R4 and R5. A helper would do without that, but a call is slow. */
struct location gen_point(struct generator *gen, enum reg target, size_t size,
                          struct label outside);

/* Loads where the field's header or the packet starts, or jumps to 'absent'. */
void gen_space_start(struct generator *gen, const Pb__Field *field, enum reg target,
                     struct label absent);
void gen_read_field(struct generator *gen, const Pb__Field *field);    /* Into R0. */
void gen_read_field_at(struct generator *gen, const Pb__Field *field); /* R0 bytes further on. */
void gen_write_field(struct generator *gen, const Pb__Field *field);   /* From R0. */

/* For fields of whole bytes, of any width. The other side is in the struct cpu_memory. */
void gen_read_bytes(struct generator *gen, const Pb__Field *field, struct location target);
void gen_write_bytes(struct generator *gen, const Pb__Field *field, struct location source);

void gen_move_bytes(struct generator *gen, struct location target, struct location source); /* R2 */

/* Lays the keys' values out from 'target' on. */
void gen_keys(struct generator *gen, Pb__Key *const *keys, size_t n_keys, struct location target);

/* Between R0 and up to 8 bytes in network order. Loading uses only R2 besides. */
void gen_load_integer(struct generator *gen, struct location source);
void gen_store_integer(struct generator *gen, struct location target);

/* Sets all bits of 'target', rounded up to words of 8, to 'bit'. */
void gen_fill(struct generator *gen, struct location target, bool bit);

/* expression.c */
void gen_expression(struct generator *gen, const Pb__Expression *expression); /* Into R0. */

/* Jumps if the expression's truth equals 'truth'. */
void gen_branch(struct generator *gen, const Pb__Expression *expression, bool truth,
                struct label target);

/* Points 'target' to the struct kernel_port of 'index', which is known to be a port's. */
void gen_port_address(struct generator *gen, enum reg target, enum reg index);

/* Turns R0 from a port's number into its index, or EBPF_NO_PORT. */
void gen_port_index(struct generator *gen);

/* Replaces R0 with the member of the struct kernel_port with that index, or with 0. */
#define PORT_MEMBER(member) MEMBER(R1, struct kernel_port, member)
void gen_port_member(struct generator *gen, struct location member);

/* Turns R0 from an index into the address of that cell of a register, or jumps. Uses R1. */
void gen_cell_address(struct generator *gen, uint32_t array, struct label none);

/* parser.c */
void gen_parser(struct generator *gen);

/* lookup.c */
struct store;
void gen_table(struct generator *gen, uint32_t index, const struct store *store);

/* choice.c */

/* Moves R_ENTRY from an entry to the choice that this frame takes. */
void gen_choice(struct generator *gen, uint32_t table, const struct store *store);

/* copy.c */
bool program_makes_copies(const Pb__Program *program);
size_t copy_state_size(const Pb__Program *program);
void gen_make_copy(struct generator *gen, uint32_t table, enum entrance entrance);
void gen_resume_copy(struct generator *gen); /* For a frame from the tap that has a mark. */

/* hash.c */
void gen_hash(struct generator *gen, const Pb__Hash *hash);
void gen_adjust(struct generator *gen, const Pb__Adjust *adjust);
void gen_mix(struct generator *gen); /* R0 = hash_mix(R0, R1), with HASH_MULTIPLIER in R2. */

/* action.c */
void gen_set(struct generator *gen, const Pb__Set *set);
void gen_action(struct generator *gen, const Pb__Table *table, const struct store *store,
                const Pb__Action *model);

/* After 'table', passes over all but the egress tables if an output has been chosen. */
void gen_leave_if_chosen(struct generator *gen, const Pb__Table *table);

/* edit.c */
void gen_copy(struct generator *gen, const Pb__Copy *copy);
void gen_insert(struct generator *gen, const Pb__Insert *insert);
void gen_remove(struct generator *gen, uint32_t slot);
void gen_place(struct generator *gen, const Pb__Place *place);

/* departure.c */
void gen_departure(struct generator *gen);

#endif

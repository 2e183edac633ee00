/* Code that reads and writes bit fields. Whatever places a header has made the frame contiguous as
 * far as its fields reach, so a field that lies past data_end lies past the end of the frame. */
#include "agent/datapath/ebpf/chains.h"
#include "agent/datapath/ebpf/generator.h"
#include "pipeline/bits.h"

#define MAX_CHUNKS 4          /* Seven bytes take three, nine take two. */
#define MAX_DIRECT_INDEX 1023 /* Of OP_FIELD_AT. Beyond it a helper does the reading. */
#define MAX_INDEX (1 << 20)   /* No frame is as long. */

/* A part of a field that one instruction loads. */
struct chunk {
    struct location bytes;
    unsigned bits;  /* Of the field. */
    unsigned below; /* Bits of the chunk that follow those. */
};

static size_t widest_access(size_t size)
{
    return size >= 8 ? 8 : size >= 4 ? 4 : size >= 2 ? 2 : 1;
}

static size_t field_end(const Pb__Field *field)
{
    return DIV_ROUND_UP(field->offset + field->length, 8);
}

static size_t field_size(const Pb__Field *field)
{
    return field_end(field) - field->offset / 8;
}

/* 'bytes' are those that the field touches. Returns the number of chunks, the first one first. */
static size_t split(const Pb__Field *field, struct location bytes, struct chunk chunks[MAX_CHUNKS])
{
    unsigned above = field->offset % 8;
    unsigned left = field->length;
    size_t n = 0;

    for (size_t done = 0, size; done < bytes.size; done += size, above = 0) {
        size = widest_access(bytes.size - done);

        unsigned bits = MIN(left, 8 * size - above);

        chunks[n++] =
            (struct chunk){location_part(bytes, done, size), bits, 8 * size - above - bits};
        left -= bits;
    }
    return n;
}

void gen_space_start(struct generator *gen, const Pb__Field *field, enum reg target,
                     struct label absent)
{
    if (field->space == PB__SPACE__SPACE_HEADER)
        gen_load_start(gen, target, field->slot);
    else
        asm_load(gen->as, target, field->space == PB__SPACE__SPACE_CURRENT ? CPU(current) : SLACK);
    asm_jump_if_value(gen->as, target, BPF_JGT, HEADER_MAX_START, absent);
}

struct location gen_point(struct generator *gen, enum reg target, size_t size, struct label outside)
{
    asm_load(gen->as, R4, SKB(data));
    asm_load(gen->as, R5, SKB(data_end));
    asm_alu(gen->as, BPF_ADD, target, R4);
    asm_address(gen->as, R4, (struct location){target, size, 0});
    asm_jump_if(gen->as, R4, BPF_JGT, R5, outside);
    return (struct location){target, 0, size};
}

/* Finds the field in the frame, with its space starting R1 bytes in. */
static struct location point_to_field(struct generator *gen, const Pb__Field *field,
                                      struct label outside)
{
    return location_part(gen_point(gen, R1, field_end(field), outside), field->offset / 8,
                         field_size(field));
}

static bool is_in_frame(const Pb__Field *field)
{
    return field->space == PB__SPACE__SPACE_PACKET || field->space == PB__SPACE__SPACE_HEADER ||
           field->space == PB__SPACE__SPACE_CURRENT;
}

static struct location space_in_memory(Pb__Space space)
{
    if (space == PB__SPACE__SPACE_ENTRY)
        return MEMBER(R_ENTRY, struct chain_node, key[0]);
    return space == PB__SPACE__SPACE_METADATA ? FRAME(metadata) : PARAMETERS;
}

static void note_reach(struct generator *gen, const Pb__Field *field)
{
    uint16_t *reach = &gen->needs.packet_reach;

    if (field->space == PB__SPACE__SPACE_HEADER)
        reach = &gen->needs.slot_reach[field->slot];
    else if (field->space == PB__SPACE__SPACE_CURRENT)
        reach = &gen->needs.node_reach[gen->node];
    *reach = MAX(*reach, field_end(field));
}

/* Gives the bytes that the field touches, or jumps to 'absent'. Keeps R0. */
static struct location locate(struct generator *gen, const Pb__Field *field, struct label absent)
{
    if (!is_in_frame(field))
        return location_part(space_in_memory(field->space), field->offset / 8, field_size(field));
    note_reach(gen, field);
    gen_space_start(gen, field, R1, absent);
    return point_to_field(gen, field, absent);
}

static void extract(struct generator *gen, const Pb__Field *field, struct location bytes)
{
    struct chunk chunks[MAX_CHUNKS];
    size_t n_chunks = split(field, bytes, chunks);

    for (size_t i = 0; i < n_chunks; i++) {
        const struct chunk *chunk = &chunks[i];
        enum reg part = i == 0 ? R0 : R2;

        asm_load(gen->as, part, chunk->bytes);
        asm_swap(gen->as, part, chunk->bytes.size);
        asm_alu_value(gen->as, BPF_RSH, part, chunk->below);
        if (chunk->bits + chunk->below < 8 * chunk->bytes.size)
            asm_alu_value(gen->as, BPF_AND, part, bits_mask(chunk->bits));
        if (i > 0) {
            asm_alu_value(gen->as, BPF_LSH, R0, chunk->bits);
            asm_alu(gen->as, BPF_OR, R0, part);
        }
    }
}

static void deposit(struct generator *gen, const Pb__Field *field, struct location bytes)
{
    struct chunk chunks[MAX_CHUNKS];

    for (size_t i = split(field, bytes, chunks); i-- > 0;) {
        const struct chunk *chunk = &chunks[i];
        bool is_whole = chunk->bits == 8 * chunk->bytes.size;
        enum reg part = is_whole && i == 0 ? R0 : R2;

        if (is_whole) {
            if (part != R0)
                asm_alu(gen->as, BPF_MOV, part, R0);
        } else {
            /* Flips the bits of the field that differ. */
            asm_load(gen->as, R2, chunk->bytes);
            asm_swap(gen->as, R2, chunk->bytes.size);
            asm_alu(gen->as, BPF_MOV, R3, R0);
            asm_alu_value(gen->as, BPF_LSH, R3, chunk->below);
            asm_alu(gen->as, BPF_XOR, R3, R2);
            asm_alu_value(gen->as, BPF_AND, R3, bits_mask(chunk->bits) << chunk->below % 64);
            asm_alu(gen->as, BPF_XOR, R2, R3);
        }
        asm_swap(gen->as, part, chunk->bytes.size);
        asm_store(gen->as, chunk->bytes, part);
        if (i > 0)
            asm_alu_value(gen->as, BPF_RSH, R0, chunk->bits);
    }
}

void gen_read_field(struct generator *gen, const Pb__Field *field)
{
    struct label done = asm_label(gen->as);

    if (is_in_frame(field))
        asm_alu_value(gen->as, BPF_MOV, R0, 0);
    extract(gen, field, locate(gen, field, done));
    asm_place(gen->as, done);
}

/* An index may lead anywhere, so this cannot count on the bytes being contiguous. */
void gen_read_field_at(struct generator *gen, const Pb__Field *field)
{
    struct assembler *as = gen->as;
    struct location copy = location_part(CPU(field), 0, field_size(field));
    struct label scattered = asm_label(as);
    struct label absent = asm_label(as);
    struct label done = asm_label(as);

    gen_space_start(gen, field, R3, absent);
    asm_jump_if_value(as, R0, BPF_JGT, MAX_DIRECT_INDEX, scattered);
    asm_alu(as, BPF_MOV, R1, R3);
    asm_alu(as, BPF_ADD, R1, R0);
    extract(gen, field, point_to_field(gen, field, scattered));
    asm_jump(as, done);

    asm_place(as, scattered);
    asm_jump_if_value(as, R0, BPF_JGT, MAX_INDEX, absent);
    asm_address(as, R2, (struct location){R3, field->offset / 8, 0});
    asm_alu(as, BPF_ADD, R2, R0);
    asm_address(as, R3, copy);
    asm_alu_value(as, BPF_MOV, R4, copy.size);
    gen_skb_call(gen, BPF_FUNC_skb_load_bytes);
    asm_jump_if_value(as, R0, BPF_JNE, 0, absent);
    extract(gen, field, copy);
    asm_jump(as, done);

    asm_place(as, absent);
    asm_alu_value(as, BPF_MOV, R0, 0);
    asm_place(as, done);
}

void gen_write_field(struct generator *gen, const Pb__Field *field)
{
    struct label done = asm_label(gen->as);

    deposit(gen, field, locate(gen, field, done));
    asm_place(gen->as, done);
}

/* Stores 'source', or zeros if it is NULL. */
static void copy_bytes(struct generator *gen, struct location target, const struct location *source)
{
    for (size_t done = 0, size; done < target.size; done += size) {
        size = widest_access(target.size - done);
        if (source) {
            asm_load(gen->as, R2, location_part(*source, done, size));
            asm_store(gen->as, location_part(target, done, size), R2);
        } else {
            asm_store_value(gen->as, location_part(target, done, size), 0);
        }
    }
}

void gen_read_bytes(struct generator *gen, const Pb__Field *field, struct location target)
{
    struct label done = asm_label(gen->as);
    struct location source;

    target.size = field_size(field);
    if (is_in_frame(field))
        copy_bytes(gen, target, NULL);
    source = locate(gen, field, done);
    copy_bytes(gen, target, &source);
    asm_place(gen->as, done);
}

void gen_write_bytes(struct generator *gen, const Pb__Field *field, struct location source)
{
    struct label done = asm_label(gen->as);

    copy_bytes(gen, locate(gen, field, done), &source);
    asm_place(gen->as, done);
}

void gen_move_bytes(struct generator *gen, struct location target, struct location source)
{
    copy_bytes(gen, target, &source);
}

void gen_load_integer(struct generator *gen, struct location source)
{
    extract(gen, &(Pb__Field){.length = 8 * source.size}, source);
}

void gen_store_integer(struct generator *gen, struct location target)
{
    deposit(gen, &(Pb__Field){.length = 8 * target.size}, target);
}

void gen_fill(struct generator *gen, struct location target, bool bit)
{
    for (size_t done = 0; done < target.size; done += sizeof(uint64_t))
        asm_store_value(gen->as, location_part(target, done, sizeof(uint64_t)), bit ? -1 : 0);
}

/* The field whose bytes are the key's bytes, if there is one. */
static const Pb__Field *verbatim_field(const Pb__Key *key)
{
    const Pb__Term *term = key->value->terms[0];

    if (key->high || key->value->n_terms != 1 || term->op != PB__OP__OP_FIELD)
        return NULL;
    return term->field->length == key->bits && key->bits % 8 == 0 && term->field->offset % 8 == 0
               ? term->field
               : NULL;
}

static void gen_low_bits(struct generator *gen, const Pb__Expression *value, unsigned bits,
                         struct location target)
{
    gen_expression(gen, value);
    if (bits % 8)
        asm_alu_value(gen->as, BPF_AND, R0, bits_mask(bits));
    gen_store_integer(gen, location_part(target, 0, DIV_ROUND_UP(bits, 8)));
}

void gen_keys(struct generator *gen, Pb__Key *const *keys, size_t n_keys, struct location target)
{
    for (size_t i = 0; i < n_keys && keys[i]->match == PB__MATCH__MATCH_BITS; i++) {
        const Pb__Key *key = keys[i];
        const Pb__Field *field = verbatim_field(key);
        size_t size = DIV_ROUND_UP(key->bits, 8);

        if (field) {
            gen_read_bytes(gen, field, target);
        } else if (key->high) {
            gen_low_bits(gen, key->high, key->bits - 64, target);
            gen_low_bits(gen, key->value, 64, location_part(target, size - 8, 8));
        } else {
            gen_low_bits(gen, key->value, key->bits, target);
        }
        target.offset += size;
    }
}

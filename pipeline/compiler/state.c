/* Registers, counters and meters. A data plane knows only cells, so the other two are made of
 * instructions. */
#include <string.h>
#include <strings.h>

#include "pipeline/compiler/writer.h"

#define SECOND UINT64_C(1000000000)
#define DEFAULT_TOLERANCE (SECOND / 10)
#define MAX_BURST INT32_MAX /* So that its time cannot overflow. */

const struct state *build_find_state(const struct build *build, const char *name)
{
    for (size_t i = 0; i < build->program->n_registers; i++) {
        if (!strcmp(build->states[i].name->text, name))
            return &build->states[i];
    }
    return NULL;
}

static int read_register(struct state *state, Pb__Register *model, struct epc_error *error)
{
    struct variable type = {.name = state->name};

    TRY(variable_read_type(state->body, &type, error));
    if (type.bits > PROGRAM_MAX_VALUE_BITS || type.usual)
        return yaml_fail(state->body, error, "a cell has at most %d bits, and starts as 0",
                         PROGRAM_MAX_VALUE_BITS);
    state->size = MAX(type.count, 1);
    model->bits = type.bits;
    model->format = type.format;
    return 0;
}

static bool is_in_packets(const char *rate)
{
    return strcasestr(rate, "pps");
}

static int read_meter(struct state *state, struct epc_error *error)
{
    static const char *const keys[] = {"size", "rate", "burst", "unit", NULL};
    static const char *const units[] = {"bytes", "packets", NULL};
    const struct yaml_node *rate = yaml_get(state->body, "rate");
    unsigned unit = rate && is_in_packets(rate->text);

    TRY(yaml_check_keys(state->body, keys, error));
    TRY(yaml_to_choice(yaml_get(state->body, "unit"), "unit", units, &unit, error));
    state->counts_packets = unit;
    return yaml_to_number(yaml_get(state->body, "size"), 1, PROGRAM_MAX_CELLS, &state->size, error);
}

static int add_state(struct build *build, struct state state)
{
    Pb__Program *program = build->program;
    const struct state *other = build_find_state(build, state.name->text);
    const struct header *header = build_find_header(build, state.name->text);
    Pb__Register *model = arena_message(&build->arena, &pb__register__descriptor);

    if (other || header)
        return build_fail_clash(build, "name", other ? other->name : header->declared->name,
                                state.name);
    if (program->n_registers == PROGRAM_MAX_REGISTERS)
        return yaml_fail(state.name, build->error,
                         "more than %d registers, counters and meters in all files",
                         PROGRAM_MAX_REGISTERS);
    model->name = (char *)state.name->text;
    model->use = state.use;
    model->bits = PROGRAM_MAX_VALUE_BITS;
    if (state.use == PB__USE__USE_REGISTER)
        TRY(read_register(&state, model, build->error));
    else if (state.use == PB__USE__USE_METER)
        TRY(read_meter(&state, build->error));
    else if (state.body->kind != YAML_NULL)
        TRY(yaml_to_number(state.body, 1, PROGRAM_MAX_CELLS, &state.size, build->error));
    model->size = state.use == PB__USE__USE_COUNTER ? 2 * state.size : state.size;

    size_t cells = model->size;
    for (size_t i = 0; i < program->n_registers; i++)
        cells += program->registers[i]->size;
    if (cells > PROGRAM_MAX_CELLS)
        return yaml_fail(state.name, build->error, "more than %u cells in all files",
                         PROGRAM_MAX_CELLS);
    build->states[program->n_registers] = state;
    *ARENA_APPEND(&build->arena, program->registers, program->n_registers) = model;
    return 0;
}

int build_states(struct build *build)
{
    static const char *const keys[] = {[PB__USE__USE_REGISTER] = "registers",
                                       [PB__USE__USE_COUNTER] = "counters",
                                       [PB__USE__USE_METER] = "meters"};

    for (size_t i = 0; i < build->n_sources; i++) {
        const struct source *source = build->sources[i];

        for (size_t use = 0; use < ARRAY_SIZE(keys); use++) {
            const struct yaml_node *mapping = yaml_get(yaml_root(source->tree), keys[use]);

            TRY(source_check_names(mapping, build->error));
            for (size_t j = 0; mapping && j < mapping->count; j++)
                TRY(add_state(build, (struct state){mapping->keys[j], mapping->values[j], source,
                                                    use, .size = 1}));
        }
    }
    return 0;
}

/* Reads NAME[INDEX]. An index that is past the end becomes the first that is, so that arithmetic on
 * it cannot wrap around, and it is computed only once. */
static int read_cell(struct writer *writer, Pb__Use use, const char *what,
                     const struct state **state, expr *index)
{
    struct build *build = writer->build;
    struct token name;

    TRY(lexer_expect_name(&writer->lexer, "a name", &name));
    *state = build_find_state(build, name.text);
    if (!*state || (*state)->use != use) {
        struct spelling spelling = {.name = name.text};

        for (size_t i = 0; i < build->program->n_registers; i++) {
            if (build->states[i].use == use)
                spelling_offer(&spelling, build->states[i].name->text);
        }
        return lexer_fail_spelling(&writer->lexer, &name, &spelling, what);
    }
    TRY(operand_read_index(&writer->scope, &writer->lexer, *state, index));
    if (ex_is_constant(*index))
        return 0;

    expr kept = ex_temporary(build, ex_bits(*index));
    expr size = ex_constant(build, (*state)->size);
    writer_set(writer, kept, *index);
    *index =
        kept->max > UINT32_MAX ? EX(build, CHOOSE, EX(build, LESS, kept, size), kept, size) : kept;
    return 0;
}

/* count COUNTER[INDEX] */
int write_count(struct writer *writer)
{
    struct build *build = writer->build;
    const struct state *state;
    expr index;

    TRY(read_cell(writer, PB__USE__USE_COUNTER, "counter", &state, &index));
    index = EX_BY(build, MULTIPLY, index, 2);
    writer_store(writer, operand_cell(build, state, index), ex_constant(build, 1), true);
    writer_store(writer, operand_cell(build, state, EX_BY(build, ADD, index, 1)),
                 EX(build, FRAME_LENGTH, NULL), true);
    return 0;
}

struct metering {
    const struct state *state;
    expr index;
    expr rate;
    expr burst; /* NULL: the default. */
    expr into;  /* NULL: drop. */
};

static int read_metering(struct writer *writer, struct metering *metering)
{
    struct lexer *lexer = &writer->lexer;

    TRY(read_cell(writer, PB__USE__USE_METER, "meter", &metering->state, &metering->index));

    const struct yaml_node *body = metering->state->body;
    const struct scope scope = {.build = writer->build, .source = metering->state->source};
    TRY(infix_compile(&scope, yaml_get(body, "rate"), PROGRAM_MAX_VALUE_BITS, &metering->rate));
    TRY(infix_compile(&scope, yaml_get(body, "burst"), PROGRAM_MAX_VALUE_BITS, &metering->burst));
    while (lexer->token.kind != TOKEN_END) {
        if (lexer_accept(lexer, "rate")) {
            if (lexer->token.kind == TOKEN_VALUE && is_in_packets(lexer->token.text) &&
                !metering->state->counts_packets)
                return lexer_fail(lexer, &lexer->token, "'%s' needs 'unit: packets' for this rate",
                                  metering->state->name->text);
            TRY(writer_read_value(writer, &metering->rate));
        } else if (lexer_accept(lexer, "burst")) {
            TRY(writer_read_value(writer, &metering->burst));
        } else if (lexer_accept(lexer, "into")) {
            TRY(writer_read_target(writer, &metering->into));
        } else {
            return lexer_fail_expecting(lexer, "'rate', 'burst' or 'into'");
        }
    }
    if (!metering->rate)
        return yaml_fail(lexer->node, lexer->error,
                         "'%s' needs a 'rate', here or where it is declared",
                         metering->state->name->text);
    return 0;
}

/* The nanoseconds in which the rate brings 'amount' bytes or packets. */
static expr time_for(struct build *build, const struct metering *metering, expr amount)
{
    expr most = ex_constant(build, MAX_BURST);

    amount = EX(build, CHOOSE, EX(build, LESS, amount, most), amount, most);
    return EX(build, DIVIDE,
              EX_BY(build, MULTIPLY, amount, metering->state->counts_packets ? SECOND : 8 * SECOND),
              metering->rate);
}

/* The cell holds the time at which all that has passed will have been paid for, as in the generic
 * cell rate algorithm. A frame passes unless that time is a whole burst away. */
int write_meter(struct writer *writer)
{
    struct build *build = writer->build;
    struct metering metering = {0};

    TRY(read_metering(writer, &metering));

    const struct state *state = metering.state;
    expr now = EX(build, TIME, NULL);
    expr due = operand_cell(build, state, metering.index);
    expr tolerance = metering.burst ? time_for(build, &metering, metering.burst)
                                    : ex_constant(build, DEFAULT_TOLERANCE);
    expr is_spent = EX(build, GREATER_EQUAL, due, EX(build, ADD, now, tolerance));
    size_t over = writer_if(writer, EX(build, LOGICAL_OR, is_spent, EX(build, NOT, metering.rate)));
    if (metering.into)
        writer_assign(writer, metering.into, ex_constant(build, 1));
    else
        writer_drop(writer, state->name->text);

    size_t within = writer_else(writer, over);
    size_t idle = writer_if(writer, EX(build, LESS, due, now));
    writer_store(writer, due, now, false);
    writer_end(writer, idle);
    writer_store(
        writer, due,
        time_for(build, &metering,
                 state->counts_packets ? ex_constant(build, 1) : EX(build, FRAME_LENGTH, NULL)),
        true);
    if (metering.into)
        writer_assign(writer, metering.into, ex_constant(build, 0));
    writer_end(writer, within);
    return 0;
}

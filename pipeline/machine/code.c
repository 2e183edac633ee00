/* Turns the parser, the tables and their actions into steps. */
#include "pipeline/machine/code.h"

#include <stdlib.h>

#include "pipeline/machine/builder.h"

struct table_labels {
    label start; /* Where a frame comes in its turn. */
    label keys;  /* Where a Goto leads. */
    label lookup;
    label done;
    label operation;
    label counted_length;
    label spread;
    label key;
    label actions[PROGRAM_MAX_ACTIONS];
};

struct compilation {
    struct builder builder;
    bool is_traced;
    struct table_labels *tables; /* And one more, whose start finishes the frame. */
};

static void emit_simple(struct builder *builder, enum step_kind kind)
{
    emit(builder, (struct step){.kind = kind});
}

static void emit_cases(struct builder *builder, const Pb__ParserNode *node, const label *nodes)
{
    if (node->n_cases)
        emit_with_value(builder, node->select, PROGRAM_MAX_VALUE_BITS,
                        (struct step){.kind = STEP_SELECT, .index = node->n_cases},
                        STEP_SELECT_BY_FIELD);
    for (size_t i = 0; i < node->n_cases; i++) {
        const Pb__ParserCase *choice = node->cases[i];

        emit_jump(builder,
                  (struct step){.kind = STEP_CASE, .value = choice->value, .span = choice->mask},
                  nodes[choice->next]);
    }
    emit_simple(builder, STEP_RETURN);
}

static void emit_node(struct builder *builder, const Pb__ParserNode *node, const label *nodes)
{
    emit(builder, (struct step){.kind = STEP_BEGIN_HEADER, .node = node});
    if (node->length) {
        emit_value(builder, node->length);
        emit(builder, (struct step){.kind = STEP_SET_LENGTH, .node = node});
    }
    for (size_t i = 0; i < node->n_sets; i++)
        emit_set(builder, node->sets[i]);
    if (node->limit) {
        emit_value(builder, node->limit);
        emit_simple(builder, STEP_LIMIT);
    }
    if (node->advance) {
        emit_value(builder, node->advance);
        emit_simple(builder, STEP_ADVANCE);
    }
    emit_cases(builder, node, nodes);
}

static void emit_parser(struct builder *builder)
{
    const Pb__Program *program = builder->program;
    label nodes[PROGRAM_MAX_PARSER_NODES] = {0};

    for (size_t i = 0; i < program->n_parser; i++)
        nodes[i] = new_label(builder);
    for (size_t i = 0; i < program->n_parser; i++) {
        place_label(builder, nodes[i]);
        emit_node(builder, program->parser[i], nodes);
    }
    emit_simple(builder, STEP_RETURN);
}

/* The first table from 'index' on that runs in its turn. */
static label first_in_turn(const struct compilation *compilation, size_t index, bool has_output)
{
    const Pb__Program *program = compilation->builder.program;

    while (index < program->n_tables &&
           (program->tables[index]->by_goto ||
            (has_output && program->tables[index]->phase != PB__PHASE__PHASE_EGRESS)))
        index++;
    return compilation->tables[index].start;
}

static void emit_next_table(struct compilation *compilation, size_t table)
{
    struct builder *builder = &compilation->builder;

    *ARRAY_APPEND(builder->drafts, builder->n_drafts) = (struct draft){
        .step.kind = STEP_NEXT_TABLE,
        .target = first_in_turn(compilation, table + 1, true),
        .other = first_in_turn(compilation, table + 1, false),
    };
}

static void emit_goto(struct compilation *compilation, const Pb__Goto *go, enum step_kind kind)
{
    struct builder *builder = &compilation->builder;
    const struct table_labels *labels = &compilation->tables[go->table];

    if (go->entry) {
        emit_value(builder, go->entry);
        emit_key_part(builder, kind == STEP_CLONE ? MEMORY_SCRATCH : MEMORY_KEY, 0,
                      builder->program->tables[go->table]->keys[0]->bits);
    }
    emit_jump(builder, (struct step){.kind = kind}, go->entry ? labels->lookup : labels->keys);
}

static void emit_hash(struct builder *builder, const Pb__Instruction *instruction)
{
    const Pb__Hash *hash = instruction->hash;
    size_t size = program_key_size(hash->fields, hash->n_fields);

    emit_keys(builder, hash->fields, hash->n_fields, MEMORY_SCRATCH);
    emit_value(builder, hash->at);
    emit_value(builder, hash->length);
    emit(builder, (struct step){.kind = STEP_HASH,
                                .index = hash->at ? 8 * DIV_ROUND_UP(size, 8) : size,
                                .instruction = instruction});
    emit_write(builder, hash->target);
}

static void emit_edit(struct builder *builder, const Pb__Instruction *instruction,
                      const Pb__Expression *first, const Pb__Expression *second)
{
    emit_value(builder, first);
    emit_value(builder, second);
    emit(builder, (struct step){.kind = STEP_EDIT, .instruction = instruction});
}

/* 'following' has a label for each later instruction, and one for the action's end. */
static void emit_instruction(struct compilation *compilation, const Pb__Instruction *instruction,
                             const label *following)
{
    struct builder *builder = &compilation->builder;

    switch (instruction->kind_case) {
    case PB__INSTRUCTION__KIND_SET:
        emit_set(builder, instruction->set);
        break;
    case PB__INSTRUCTION__KIND_SKIP:
        if (instruction->skip->condition)
            emit_branch(builder, instruction->skip->condition, true,
                        following[instruction->skip->count]);
        else
            emit_jump(builder, (struct step){.kind = STEP_JUMP},
                      following[instruction->skip->count]);
        break;
    case PB__INSTRUCTION__KIND_OUTPUT:
        emit_value(builder, instruction->output->port);
        emit(builder, (struct step){.kind = STEP_OUTPUT, .index = instruction->output->kind});
        break;
    case PB__INSTRUCTION__KIND_GO:
        emit_goto(compilation, instruction->go, STEP_JUMP);
        break;
    case PB__INSTRUCTION__KIND_CLONE:
        emit_goto(compilation, instruction->clone->start, STEP_CLONE);
        break;
    case PB__INSTRUCTION__KIND_HASH:
        emit_hash(builder, instruction);
        break;
    case PB__INSTRUCTION__KIND_COPY:
        emit_edit(builder, instruction, instruction->copy->length, NULL);
        break;
    case PB__INSTRUCTION__KIND_INSERT:
        emit_edit(builder, instruction, instruction->insert->at, instruction->insert->length);
        break;
    case PB__INSTRUCTION__KIND_PLACE:
        emit_edit(builder, instruction, instruction->place->at, instruction->place->length);
        break;
    case PB__INSTRUCTION__KIND_STORE:
        emit_edit(builder, instruction, instruction->store->index, instruction->store->value);
        break;
    case PB__INSTRUCTION__KIND_ADJUST:
        emit_edit(builder, instruction, instruction->adjust->before, instruction->adjust->after);
        break;
    default:
        emit_edit(builder, instruction, NULL, NULL);
    }
    if (compilation->is_traced)
        emit(builder, (struct step){.kind = STEP_OBSERVE, .instruction = instruction});
}

static label label_here(struct builder *builder)
{
    label here = new_label(builder);

    place_label(builder, here);
    return here;
}

static label emit_action(struct compilation *compilation, const Pb__Action *action, size_t table)
{
    struct builder *builder = &compilation->builder;
    label *following = xcalloc(action->n_instructions, sizeof *following);
    label start = label_here(builder);

    for (size_t i = 0; i < action->n_instructions; i++)
        following[i] = new_label(builder);
    for (size_t i = 0; i < action->n_instructions; i++) {
        emit_instruction(compilation, action->instructions[i], &following[i]);
        place_label(builder, following[i]);
    }
    emit_next_table(compilation, table);
    free(following);
    return start;
}

static label emit_routine(struct builder *builder, const Pb__Expression *expression)
{
    if (!expression)
        return 0;

    label start = label_here(builder);
    emit_value(builder, expression);
    emit_simple(builder, STEP_RETURN);
    return start;
}

static void emit_table(struct compilation *compilation, size_t index)
{
    struct builder *builder = &compilation->builder;
    const Pb__Table *table = builder->program->tables[index];
    struct table_labels *labels = &compilation->tables[index];

    /* Only a table of the last phase comes in its turn after an output, so that cannot matter. */
    place_label(builder, labels->start);
    if (table->when)
        emit_branch(builder, table->when, false, first_in_turn(compilation, index + 1, false));
    place_label(builder, labels->keys);
    emit_keys(builder, table->keys, table->n_keys, MEMORY_KEY);
    place_label(builder, labels->lookup);
    emit(builder, (struct step){.kind = STEP_TABLE, .index = index});
    labels->done = label_here(builder);
    emit_next_table(compilation, index);

    for (size_t i = 0; i < table->n_actions; i++)
        labels->actions[i] = emit_action(compilation, table->actions[i], index);
    labels->operation = emit_routine(builder, table->operation);
    labels->counted_length = emit_routine(builder, table->counted_length);
    labels->spread = label_here(builder);
    emit_keys(builder, table->spread, table->n_spread, MEMORY_SCRATCH);
    emit_simple(builder, STEP_RETURN);
    if (table->tiers) {
        labels->key = label_here(builder);
        emit_keys(builder, table->keys, table->n_keys, MEMORY_KEY);
        emit_simple(builder, STEP_RETURN);
    }
}

static const struct step *resolve(const struct builder *builder, const struct code *code,
                                  label name)
{
    return name ? &code->steps[builder->places[name - 1]] : NULL;
}

static struct code_table link_table(const struct compilation *compilation, const struct code *code,
                                    size_t index)
{
    const struct builder *builder = &compilation->builder;
    const struct table_labels *labels = &compilation->tables[index];
    const Pb__Table *model = builder->program->tables[index];
    struct code_table table = {
        .done = resolve(builder, code, labels->done),
        .operation = resolve(builder, code, labels->operation),
        .counted_length = resolve(builder, code, labels->counted_length),
        .spread = resolve(builder, code, labels->spread),
        .key = resolve(builder, code, labels->key),
        .spread_size = program_key_size(model->spread, model->n_spread),
        .actions = xcalloc(model->n_actions, sizeof *table.actions),
    };

    for (size_t i = 0; i < model->n_actions; i++)
        table.actions[i] = (struct code_action){resolve(builder, code, labels->actions[i]),
                                                program_parameters_size(model->actions[i])};
    return table;
}

static struct code *link_code(const struct compilation *compilation)
{
    const struct builder *builder = &compilation->builder;
    struct code *code = xcalloc(1, sizeof *code);

    code->parser = code->steps = xcalloc(builder->n_drafts, sizeof *code->steps);
    for (size_t i = 0; i < builder->n_drafts; i++) {
        const struct draft *draft = &builder->drafts[i];

        code->steps[i] = draft->step;
        code->steps[i].target = resolve(builder, code, draft->target);
        if (draft->other)
            code->steps[i].other = resolve(builder, code, draft->other);
    }
    code->first_table = resolve(builder, code, first_in_turn(compilation, 0, false));
    code->n_tables = builder->program->n_tables;
    code->tables = xcalloc(code->n_tables, sizeof *code->tables);
    for (size_t i = 0; i < code->n_tables; i++)
        code->tables[i] = link_table(compilation, code, i);
    code->reads_time = builder->reads_time;
    return code;
}

struct code *code_create(const Pb__Program *program, bool is_traced)
{
    struct compilation compilation = {
        .builder.program = program,
        .is_traced = is_traced,
        .tables = xcalloc(program->n_tables + 1, sizeof *compilation.tables),
    };
    struct builder *builder = &compilation.builder;

    for (size_t i = 0; i <= program->n_tables; i++) {
        compilation.tables[i].start = new_label(builder);
        compilation.tables[i].keys = new_label(builder);
        compilation.tables[i].lookup = new_label(builder);
    }
    emit_parser(builder);
    for (size_t i = 0; i < program->n_tables; i++)
        emit_table(&compilation, i);
    place_label(builder, compilation.tables[program->n_tables].start);
    emit_simple(builder, STEP_FINISH);

    struct code *code = link_code(&compilation);
    free(compilation.tables);
    free(builder->drafts);
    free(builder->places);
    return code;
}

void code_destroy(struct code *code)
{
    if (!code)
        return;
    for (size_t i = 0; i < code->n_tables; i++)
        free(code->tables[i].actions);
    free(code->tables);
    free(code->steps);
    free(code);
}

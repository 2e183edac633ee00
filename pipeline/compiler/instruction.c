#include "pipeline/compiler/instruction.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "pipeline/bits.h"

/* The action that is being written, and the text of the instruction at hand. */
struct writer {
    const struct scope *scope;
    struct build *build;
    struct arena *arena;
    Pb__Action *action;
    struct lexer lexer;
};

static Pb__Instruction *add(struct writer *writer, Pb__Instruction__KindCase kind)
{
    Pb__Instruction *instruction = ARENA_MESSAGE(writer->arena, instruction);
    Pb__Action *action = writer->action;

    instruction->kind_case = kind;
    *ARENA_APPEND(writer->arena, action->instructions, action->n_instructions) = instruction;
    return instruction;
}

/* Adds a skip whose end land() sets, and returns its position. */
static size_t add_skip(struct writer *writer, const struct expression *condition)
{
    Pb__Skip *skip = ARENA_MESSAGE(writer->arena, skip);

    skip->condition = condition ? expression_emit(writer->build, condition) : NULL;
    add(writer, PB__INSTRUCTION__KIND_SKIP)->skip = skip;
    return writer->action->n_instructions - 1;
}

/* Makes a skip go on at the next instruction to be added. */
static void land(struct writer *writer, size_t skip)
{
    writer->action->instructions[skip]->skip->count = writer->action->n_instructions - skip - 1;
}

static int read_value(struct writer *writer, struct expression *value)
{
    return infix_read(writer->scope, &writer->lexer, PROGRAM_MAX_VALUE_BITS, value);
}

static int emit_value(struct writer *writer, Pb__Expression **message)
{
    struct expression value;

    TRY(read_value(writer, &value));
    *message = expression_emit(writer->build, &value);
    return 0;
}

/* Reads a field, and refuses it with 'complaint' unless its space has a bit in 'spaces'. */
static int read_field(struct writer *writer, unsigned spaces, const char *complaint,
                      struct expression *field)
{
    struct token start = writer->lexer.token;

    *field = (struct expression){.origin = writer->lexer.node};
    TRY(operand_append(writer->scope, &writer->lexer, field));
    if (!expression_lone(field, PB__OP__OP_FIELD) || !(spaces >> field->terms[0].space & 1))
        return lexer_fail(&writer->lexer, &start, "%s", complaint);
    return 0;
}

static int check_assignable(struct writer *writer, const struct token *where, uint32_t bits,
                            const struct expression *value)
{
    const struct term *constant = expression_lone(value, PB__OP__OP_CONSTANT);

    TRY(expression_check(value, MAX(bits, PROGRAM_MAX_VALUE_BITS), writer->build->error));
    if (bits > PROGRAM_MAX_VALUE_BITS && expression_bits(value) != bits)
        return lexer_fail(&writer->lexer, where,
                          "a field of %u bits takes only a field or parameter of that width", bits);
    if (constant && constant->value > bits_mask(bits))
        return lexer_fail(&writer->lexer, where, "%" PRIu64 " does not fit in %u bits",
                          constant->value, bits);
    return 0;
}

/* The operator of a symbol such as "+=", or OP_CONSTANT. */
static Pb__Op assigning_operator(const struct token *token)
{
    static const char *const symbols[] = {"+=", "-=", "*=", "&=", "|=", "^=", "<<=", ">>="};
    char text[sizeof "<<"];

    for (size_t i = 0; i < ARRAY_SIZE(symbols); i++) {
        if (!strcmp(token->text, symbols[i])) {
            snprintf(text, sizeof text, "%.*s", (int)strlen(symbols[i]) - 1, symbols[i]);
            return infix_operator(text);
        }
    }
    return PB__OP__OP_CONSTANT;
}

static int write_assignment(struct writer *writer)
{
    struct lexer *lexer = &writer->lexer;
    struct expression target;
    struct expression value = {.origin = lexer->node};

    TRY(read_field(writer, 1 << PB__SPACE__SPACE_HEADER | 1 << PB__SPACE__SPACE_METADATA,
                   "only metadata, or a field at a fixed place in a header, can be assigned",
                   &target));
    TRY(expression_check(&target, PROGRAM_MAX_WIDE_BITS, lexer->error));

    Pb__Op op = assigning_operator(&lexer->token);
    if (op) {
        lexer_next(lexer);
        expression_append(&value, &target);
    } else {
        TRY(lexer_expect(lexer, "="));
    }

    struct token start = lexer->token;
    TRY(infix_append(writer->scope, lexer, &value));
    if (op)
        expression_push_op(&value, op);
    TRY(check_assignable(writer, &start, target.terms[0].length, &value));

    Pb__Set *set = ARENA_MESSAGE(writer->arena, set);
    set->target = expression_emit_field(writer->build, &target);
    set->value = expression_emit(writer->build, &value);
    add(writer, PB__INSTRUCTION__KIND_SET)->set = set;
    return 0;
}

/* copy PARAMETER to FIELD length BYTES */
static int write_copy(struct writer *writer, int variant UNUSED)
{
    Pb__Copy *copy = ARENA_MESSAGE(writer->arena, copy);
    struct expression source;
    struct expression target;

    TRY(read_field(writer, 1 << PB__SPACE__SPACE_PARAMETER, "expected a parameter", &source));
    TRY(lexer_expect(&writer->lexer, "to"));
    TRY(read_field(writer, 1 << PB__SPACE__SPACE_HEADER, "expected a header's field", &target));
    copy->source = expression_emit_field(writer->build, &source);
    copy->target = expression_emit_field(writer->build, &target);
    if (copy->source->offset % 8 || copy->target->offset % 8 || copy->target->length % 8)
        return yaml_fail(source.origin, writer->build->error, "only whole bytes can be copied");
    copy->source->length = MIN(copy->source->length, copy->target->length);
    add(writer, PB__INSTRUCTION__KIND_COPY)->copy = copy;
    TRY(lexer_expect(&writer->lexer, "length"));
    return emit_value(writer, &copy->length);
}

/* Reads "after HEADER", and adds a skip over the insert for when that header is absent. */
static int read_after(struct writer *writer, struct expression *at)
{
    struct expression absent = {.origin = at->origin};
    struct term header = {.op = PB__OP__OP_PRESENT};

    TRY(operand_read_header(writer->scope, &writer->lexer, &header));
    expression_push(&absent, header);
    expression_push_op(&absent, PB__OP__OP_NOT);

    size_t skip = add_skip(writer, &absent);
    writer->action->instructions[skip]->skip->count = 1;
    header.op = PB__OP__OP_HEADER_START;
    expression_push(at, header);
    header.op = PB__OP__OP_HEADER_LENGTH;
    expression_push(at, header);
    expression_push_op(at, PB__OP__OP_ADD);
    return 0;
}

/* insert HEADER (after HEADER | at BYTE) [length BYTES] */
static int write_insert(struct writer *writer, int variant UNUSED)
{
    struct lexer *lexer = &writer->lexer;
    struct expression at = {.origin = lexer->node};
    struct expression length = {.origin = lexer->node};
    struct term new = {0};

    TRY(operand_read_header(writer->scope, lexer, &new));
    if (lexer_accept(lexer, "after"))
        TRY(read_after(writer, &at));
    else if (lexer_accept(lexer, "at"))
        TRY(read_value(writer, &at));
    else
        return lexer_fail_expecting(lexer, "'after' or 'at'");
    if (lexer_accept(lexer, "length"))
        TRY(read_value(writer, &length));
    else
        expression_push_constant(&length, new.header->min_length);

    uint64_t longest = expression_max(&length);
    uint32_t limit = MIN(new.header->max_length, PROGRAM_MAX_GROWTH);
    if (longest < new.header->min_length ||
        (longest > limit && expression_lone(&length, PB__OP__OP_CONSTANT)))
        return yaml_fail(lexer->node, lexer->error,
                         "an inserted '%s' has at least %u bytes and "
                         "at most %u",
                         new.header->name, new.header->min_length, limit);

    Pb__Insert *insert = ARENA_MESSAGE(writer->arena, insert);
    insert->slot = build_use_slot(writer->build, new.header, new.instance, lexer->node);
    insert->at = expression_emit(writer->build, &at);
    insert->length = expression_emit(writer->build, &length);
    insert->max_length = MIN(longest, limit);
    writer->build->slots[insert->slot].is_filled = true;
    add(writer, PB__INSTRUCTION__KIND_INSERT)->insert = insert;
    return 0;
}

static int write_remove(struct writer *writer, int variant UNUSED)
{
    Pb__Remove *remove = ARENA_MESSAGE(writer->arena, remove);
    struct term old = {0};

    TRY(operand_read_header(writer->scope, &writer->lexer, &old));
    remove->slot = build_use_slot(writer->build, old.header, old.instance, writer->lexer.node);
    add(writer, PB__INSTRUCTION__KIND_REMOVE)->remove = remove;
    return 0;
}

static int write_output(struct writer *writer, int kind)
{
    Pb__Output *output = ARENA_MESSAGE(writer->arena, output);

    output->kind = kind;
    add(writer, PB__INSTRUCTION__KIND_OUTPUT)->output = output;
    return kind == PB__OUTPUT_KIND__OUTPUT_FLOOD ? 0 : emit_value(writer, &output->port);
}

static int write_drop(struct writer *writer, int variant UNUSED)
{
    Pb__Program *program = writer->build->program;
    Pb__Drop *drop = ARENA_MESSAGE(writer->arena, drop);
    struct token reason;

    TRY(lexer_expect_name(&writer->lexer, "a name for the reason", &reason));
    if (strlen(reason.text) > SOURCE_MAX_NAME)
        return lexer_fail(&writer->lexer, &reason, "a name has at most %d characters",
                          SOURCE_MAX_NAME);
    while (drop->reason < program->n_drop_reasons &&
           strcmp(program->drop_reasons[drop->reason], reason.text) != 0)
        drop->reason++;
    if (drop->reason == PROGRAM_MAX_DROP_REASONS)
        return lexer_fail(&writer->lexer, &reason, "more than %d drop reasons in all files",
                          PROGRAM_MAX_DROP_REASONS);
    if (drop->reason == program->n_drop_reasons)
        *ARENA_APPEND(writer->arena, program->drop_reasons, program->n_drop_reasons) =
            arena_adopt(writer->arena, xstrdup(reason.text));
    add(writer, PB__INSTRUCTION__KIND_DROP)->drop = drop;
    return 0;
}

static int write_punt(struct writer *writer, int kind)
{
    Pb__Punt *punt = ARENA_MESSAGE(writer->arena, punt);

    punt->kind = kind;
    add(writer, PB__INSTRUCTION__KIND_PUNT)->punt = punt;
    return 0;
}

static const struct verb {
    const char *word;
    int (*write)(struct writer *writer, int variant);
    int variant;
} verbs[] = {
    {"output", write_output, PB__OUTPUT_KIND__OUTPUT_NUMBER},
    {"output_index", write_output, PB__OUTPUT_KIND__OUTPUT_INDEX},
    {"flood", write_output, PB__OUTPUT_KIND__OUTPUT_FLOOD},
    {"drop", write_drop, 0},
    {"packet_in", write_punt, PB__PUNT_KIND__PUNT_CONTROLLER},
    {"ask", write_punt, PB__PUNT_KIND__PUNT_ASK},
    {"to_discovery", write_punt, PB__PUNT_KIND__PUNT_DISCOVERY},
    {"insert", write_insert, 0},
    {"remove", write_remove, 0},
    {"copy", write_copy, 0},
};

static const struct verb *find_verb(const char *word)
{
    for (size_t i = 0; i < ARRAY_SIZE(verbs); i++) {
        if (!strcmp(verbs[i].word, word))
            return &verbs[i];
    }
    return NULL;
}

bool instruction_is_verb(const char *word)
{
    return find_verb(word);
}

static int write_simple(struct writer *writer, const struct yaml_node *node)
{
    struct lexer *lexer = &writer->lexer;

    TRY(lexer_start(lexer, node, writer->build->error));

    struct token word = lexer->token;
    struct lexer rest = *lexer;
    lexer_next(&rest);
    if (lexer_sees(&rest, "=") || lexer_sees(&rest, ".") || lexer_sees(&rest, "[") ||
        assigning_operator(&rest.token)) {
        TRY(write_assignment(writer));
        return lexer_finish(lexer);
    }

    const struct verb *verb = find_verb(word.text);
    if (!verb) {
        struct spelling spelling = {.name = word.text};

        for (size_t i = 0; i < ARRAY_SIZE(verbs); i++)
            spelling_offer(&spelling, verbs[i].word);
        return lexer_fail_spelling(lexer, &word, &spelling, "instruction");
    }
    *lexer = rest;
    TRY(verb->write(writer, verb->variant));
    return lexer_finish(lexer);
}

/* An instruction, or a branch: "if CONDITION", "elif CONDITION" or "else", with its body. */
struct statement {
    const struct yaml_node *text;
    const struct yaml_node *body;
};

struct block {
    struct statement *statements;
    size_t count;
    size_t next;
};

static int write_block(struct writer *writer, const struct yaml_node *node);

static bool continues_branch(const struct block *block)
{
    if (block->next == block->count || !block->statements[block->next].body)
        return false;

    const struct yaml_node *text = block->statements[block->next].text;
    return lexer_starts_with(text, "elif") || !strcmp(text->text, "else");
}

/* Writes the next statement, which is a branch, with the branches that continue it. */
static int write_branch(struct writer *writer, struct block *block)
{
    const struct statement *branch = &block->statements[block->next++];
    struct expression *fails = arena_array(writer->arena, 1, sizeof *fails);

    if (!strcmp(branch->text->text, "else"))
        return write_block(writer, branch->body);
    TRY(lexer_start(&writer->lexer, branch->text, writer->build->error));
    lexer_next(&writer->lexer);
    TRY(read_value(writer, fails));
    TRY(lexer_finish(&writer->lexer));
    /* A skip asks only whether its condition is zero, so two negations cancel. */
    if (fails->terms[fails->n_terms - 1].op == PB__OP__OP_NOT)
        fails->n_terms--;
    else
        expression_push_op(fails, PB__OP__OP_NOT);
    TRY(expression_check(fails, PROGRAM_MAX_VALUE_BITS, writer->build->error));

    size_t over_body = add_skip(writer, fails);
    TRY(write_block(writer, branch->body));
    if (!continues_branch(block)) {
        land(writer, over_body);
        return 0;
    }

    size_t over_others = add_skip(writer, NULL);
    land(writer, over_body);
    TRY(write_branch(writer, block));
    land(writer, over_others);
    return 0;
}

static int write_statement(struct writer *writer, struct block *block)
{
    const struct statement *statement = &block->statements[block->next];
    const struct yaml_node *text = statement->text;

    if (!statement->body) {
        block->next++;
        return write_simple(writer, text);
    }
    if (lexer_starts_with(text, "if"))
        return write_branch(writer, block);
    if (continues_branch(block))
        return yaml_fail(text, writer->build->error, "this branch follows no 'if'");
    return yaml_fail(text, writer->build->error,
                     "only 'if', 'elif' and 'else' take a colon; "
                     "write an instruction as in 'output 2'");
}

static int check_length(const struct writer *writer, const struct yaml_node *where)
{
    if (writer->action->n_instructions > PROGRAM_MAX_INSTRUCTIONS)
        return yaml_fail(where, writer->build->error, "an action has at most %d instructions",
                         PROGRAM_MAX_INSTRUCTIONS);
    return 0;
}

static int write_block(struct writer *writer, const struct yaml_node *node)
{
    struct block block = {0};

    TRY(check_length(writer, node));
    for (size_t i = 0; i < yaml_count_items(node); i++) {
        const struct yaml_node *item = yaml_item(node, i);

        if (item->kind != YAML_MAPPING)
            *ARENA_APPEND(writer->arena, block.statements, block.count) =
                (struct statement){item, NULL};
        for (size_t j = 0; item->kind == YAML_MAPPING && j < item->count; j++)
            *ARENA_APPEND(writer->arena, block.statements, block.count) =
                (struct statement){item->keys[j], item->values[j]};
    }
    while (block.next < block.count) {
        TRY(write_statement(writer, &block));
        TRY(check_length(writer, block.statements[block.next - 1].text));
    }
    return 0;
}

int instructions_compile(const struct scope *scope, const struct yaml_node *node,
                         Pb__Action *action)
{
    struct writer writer = {
        .scope = scope, .build = scope->build, .arena = &scope->build->arena, .action = action};

    return node ? write_block(&writer, node) : 0;
}

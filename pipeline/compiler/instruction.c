/* Blocks, branches, and the instructions that decide where a frame goes. */
#include <string.h>

#include "pipeline/compiler/writer.h"

#define NO_BRANCH SIZE_MAX /* What always runs needs no skip. */

Pb__Instruction *writer_add(struct writer *writer, Pb__Instruction__KindCase kind)
{
    Pb__Instruction *instruction = ARENA_MESSAGE(writer->arena, instruction);
    Pb__Action *action = writer->action;

    instruction->kind_case = kind;
    *ARENA_APPEND(writer->arena, action->instructions, action->n_instructions) = instruction;
    if (action->n_instructions > PROGRAM_MAX_INSTRUCTIONS)
        build_fail_later(writer->build, "an action has at most %d instructions",
                         PROGRAM_MAX_INSTRUCTIONS);
    return instruction;
}

size_t writer_if(struct writer *writer, expr condition)
{
    if (ex_is_constant(condition) && condition->value)
        return NO_BRANCH;

    /* A skip asks only whether its condition is zero, so two negations cancel. */
    expr fails = condition->op == PB__OP__OP_NOT ? condition->operands[0]
                                                 : EX(writer->build, NOT, condition);
    Pb__Skip *skip = WRITER_ADD(writer, skip, SKIP);
    skip->condition = ex_emit(writer->build, fails);
    return writer->action->n_instructions - 1;
}

size_t writer_else(struct writer *writer, size_t branch)
{
    WRITER_ADD(writer, skip, SKIP);
    writer_end(writer, branch);
    return writer->action->n_instructions - 1;
}

void writer_end(struct writer *writer, size_t branch)
{
    if (branch != NO_BRANCH)
        writer->action->instructions[branch]->skip->count =
            writer->action->n_instructions - branch - 1;
}

int writer_read_value(struct writer *writer, expr *value)
{
    return infix_read(&writer->scope, &writer->lexer, PROGRAM_MAX_VALUE_BITS, value);
}

static void add_output(struct writer *writer, Pb__OutputKind kind, expr port)
{
    Pb__Output *output = WRITER_ADD(writer, output, OUTPUT);

    output->kind = kind;
    output->port = port ? ex_emit(writer->build, port) : NULL;
}

static int read_output(struct writer *writer, Pb__OutputKind kind)
{
    expr port;

    TRY(writer_read_value(writer, &port));
    add_output(writer, kind, port);
    return 0;
}

static int write_output(struct writer *writer)
{
    return read_output(writer, PB__OUTPUT_KIND__OUTPUT_NUMBER);
}

static int write_output_index(struct writer *writer)
{
    return read_output(writer, PB__OUTPUT_KIND__OUTPUT_INDEX);
}

static int write_flood(struct writer *writer)
{
    add_output(writer, PB__OUTPUT_KIND__OUTPUT_FLOOD, NULL);
    return 0;
}

static int write_reply(struct writer *writer)
{
    struct build *build = writer->build;
    struct occurrence root = {.header = build->root};
    const struct variables *fields = &root.header->declared->fields;

    writer_swap(writer, ex_variable(build, root, variables_find(fields, "dst")),
                ex_variable(build, root, variables_find(fields, "src")));
    add_output(writer, PB__OUTPUT_KIND__OUTPUT_INDEX, EX(build, IN_INDEX, NULL));
    return 0;
}

void writer_drop(struct writer *writer, const char *reason)
{
    Pb__Program *program = writer->build->program;
    Pb__Drop *drop = WRITER_ADD(writer, drop, DROP);

    while (drop->reason < program->n_drop_reasons &&
           strcmp(program->drop_reasons[drop->reason], reason) != 0)
        drop->reason++;
    if (drop->reason == PROGRAM_MAX_DROP_REASONS)
        build_fail_later(writer->build, "more than %d drop reasons in all files",
                         PROGRAM_MAX_DROP_REASONS);
    else if (drop->reason == program->n_drop_reasons)
        *ARENA_APPEND(writer->arena, program->drop_reasons, program->n_drop_reasons) =
            arena_adopt(writer->arena, xstrdup(reason));
}

static int write_drop(struct writer *writer)
{
    struct token reason;

    TRY(lexer_expect_name(&writer->lexer, "a name for the reason", &reason));
    if (strlen(reason.text) > SOURCE_MAX_NAME)
        return lexer_fail(&writer->lexer, &reason, "a name has at most %d characters",
                          SOURCE_MAX_NAME);
    writer_drop(writer, reason.text);
    return 0;
}

static int add_punt(struct writer *writer, Pb__PuntKind kind)
{
    Pb__Punt *punt = WRITER_ADD(writer, punt, PUNT);

    punt->kind = kind;
    return 0;
}

static int write_packet_in(struct writer *writer)
{
    return add_punt(writer, PB__PUNT_KIND__PUNT_CONTROLLER);
}

static int write_ask(struct writer *writer)
{
    return add_punt(writer, PB__PUNT_KIND__PUNT_ASK);
}

static int write_to_discovery(struct writer *writer)
{
    return add_punt(writer, PB__PUNT_KIND__PUNT_DISCOVERY);
}

static struct jump *add_jump(struct writer *writer)
{
    struct jump *jump = ARENA_APPEND(writer->arena, writer->jumps->items, writer->jumps->count);

    *jump = (struct jump){.message = arena_message(writer->arena, &pb__goto__descriptor),
                          .origin = writer->lexer.node,
                          .source = writer->scope.source,
                          .from = writer->build->program->n_tables - 1};
    return jump;
}

/* goto TABLE [entry INDEX] */
static int write_goto(struct writer *writer)
{
    struct jump *jump = add_jump(writer);
    expr entry;

    TRY(lexer_expect_name(&writer->lexer, "a table", &jump->table));
    if (lexer_accept(&writer->lexer, "entry")) {
        TRY(writer_read_value(writer, &entry));
        jump->message->entry = ex_emit(writer->build, entry);
    }
    writer_add(writer, PB__INSTRUCTION__KIND_GO)->go = jump->message;
    return 0;
}

/* clone to (NUMBER | controller) */
static int write_clone(struct writer *writer)
{
    struct build *build = writer->build;
    expr destination = ex_temporary(build, CLONE_BITS);
    expr port = ex_constant(build, CLONE_TO_CONTROLLER);

    TRY(lexer_expect(&writer->lexer, "to"));
    if (!lexer_accept(&writer->lexer, "controller")) {
        TRY(writer_read_value(writer, &port));
        if (port->max > UINT32_MAX)
            port = EX_BY(build, AND, port, UINT32_MAX);
    }
    writer_set(writer, destination, port);

    Pb__Clone *clone = WRITER_ADD(writer, clone, CLONE);
    clone->start = add_jump(writer)->message;
    return 0;
}

void writer_compile_copy(struct build *build, Pb__Action *action)
{
    struct writer writer = {.build = build, .arena = &build->arena, .action = action};

    build->temporaries = 0;

    expr destination = ex_temporary(build, CLONE_BITS);
    size_t branch = writer_if(&writer, EX_BY(build, EQUAL, destination, CLONE_TO_CONTROLLER));
    write_packet_in(&writer);
    writer_end(&writer, branch);
    add_output(&writer, PB__OUTPUT_KIND__OUTPUT_NUMBER, destination);
}

static const struct verb {
    const char *word;
    int (*write)(struct writer *writer);
} verbs[] = {
    {"output", write_output}, {"output_index", write_output_index},
    {"flood", write_flood},   {"reply", write_reply},
    {"drop", write_drop},     {"packet_in", write_packet_in},
    {"goto", write_goto},     {"clone", write_clone},
    {"push", write_push},     {"pop", write_pop},
    {"insert", write_insert}, {"remove", write_remove},
    {"move", write_move},     {"swap", write_swap},
    {"copy", write_copy},     {"checksum", write_checksum},
    {"count", write_count},   {"meter", write_meter},
    {"ask", write_ask},       {"to_discovery", write_to_discovery},
};

static const struct verb *find_verb(const char *word)
{
    for (size_t i = 0; i < ARRAY_SIZE(verbs); i++) {
        if (!strcmp(verbs[i].word, word))
            return &verbs[i];
    }
    return NULL;
}

bool writer_is_verb(const char *word)
{
    return find_verb(word);
}

static int start_statement(struct writer *writer, const struct yaml_node *node)
{
    writer->build->at = node;
    writer->build->temporaries = 0;
    return lexer_start(&writer->lexer, node, writer->build->error);
}

static int write_simple(struct writer *writer, const struct yaml_node *node)
{
    struct lexer *lexer = &writer->lexer;

    TRY(start_statement(writer, node));

    const struct verb *verb = find_verb(lexer->token.text);
    struct lexer rest = *lexer;
    lexer_next(&rest);
    if (rest.token.kind == TOKEN_SYMBOL && strpbrk(rest.token.text, verb ? "=.[" : "=.[(")) {
        TRY(write_assignment(writer));
    } else if (verb) {
        *lexer = rest;
        TRY(verb->write(writer));
    } else {
        struct spelling spelling = {.name = lexer->token.text};

        for (size_t i = 0; i < ARRAY_SIZE(verbs); i++)
            spelling_offer(&spelling, verbs[i].word);
        return lexer_fail_spelling(lexer, &lexer->token, &spelling, "instruction");
    }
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
    expr condition;

    if (branch->body->kind == YAML_NULL)
        return yaml_fail(branch->text, writer->build->error,
                         "this branch is empty; indent its instructions under it, or write []");
    if (!strcmp(branch->text->text, "else"))
        return write_block(writer, branch->body);
    TRY(start_statement(writer, branch->text));
    lexer_next(&writer->lexer);
    TRY(writer_read_value(writer, &condition));
    TRY(lexer_finish(&writer->lexer));

    size_t skip = writer_if(writer, condition);
    TRY(write_block(writer, branch->body));
    if (continues_branch(block)) {
        skip = writer_else(writer, skip);
        TRY(write_branch(writer, block));
    }
    writer_end(writer, skip);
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

static int write_block(struct writer *writer, const struct yaml_node *node)
{
    struct block block = {0};

    TRY(writer->build->status);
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
        TRY(writer->build->status);
    }
    return 0;
}

int writer_compile(const struct scope *scope, const struct yaml_node *node, Pb__Action *action,
                   struct jumps *jumps)
{
    struct writer writer = {*scope, scope->build, &scope->build->arena, action, .jumps = jumps};

    writer.scope.writer = &writer;
    return node ? write_block(&writer, node) : 0;
}

#include "pipeline/compiler/lexer.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_"

size_t lexer_name_length(const char *text)
{
    return isdigit((unsigned char)*text) ? 0 : strspn(text, NAME_CHARACTERS);
}

bool lexer_is_keyword(const char *name)
{
    static const char *const keywords[] = {"and", "or", "not", "if", "elif", "else", "any"};

    for (size_t i = 0; i < ARRAY_SIZE(keywords); i++) {
        if (!strcmp(name, keywords[i]))
            return true;
    }
    return false;
}

bool lexer_starts_with(const struct yaml_node *scalar, const char *word)
{
    return lexer_name_length(scalar->text) == strlen(word) &&
           !strncmp(scalar->text, word, strlen(word));
}

static size_t symbol_length(const char *text)
{
    static const char *const long_symbols[] = {
        "<<=", ">>=", "<<", ">>", "<=", ">=", "==", "!=", "&&",
        "||",  "+=",  "-=", "*=", "&=", "|=", "^=", "/=", "%="};
    size_t length = 1;

    for (size_t i = 0; i < ARRAY_SIZE(long_symbols); i++) {
        if (!strncmp(text, long_symbols[i], strlen(long_symbols[i])))
            return strlen(long_symbols[i]);
    }
    while ((text[length] & 0xc0) == 0x80) /* The rest of a UTF-8 character. */
        length++;
    return length;
}

void lexer_next(struct lexer *lexer)
{
    struct token *token = &lexer->token;
    const char *text = lexer->node->text;

    token->offset = lexer->position + strspn(text + lexer->position, " \t\r\n");
    text += token->offset;

    size_t length = lexer_name_length(text);
    if (!*text) {
        token->kind = TOKEN_END;
    } else if (isdigit((unsigned char)*text) || text[length] == ':') {
        token->kind = TOKEN_VALUE;
        length = strspn(text, NAME_CHARACTERS ".:");
    } else if (length) {
        token->kind = TOKEN_NAME;
    } else if ((*text == '\'' || *text == '"') && strchr(text + 1, *text)) {
        token->kind = TOKEN_TEXT;
        length = strchr(text + 1, *text) + 1 - text;
    } else {
        token->kind = TOKEN_SYMBOL;
        length = symbol_length(text);
    }
    if (length > LEXER_MAX_TOKEN)
        token->kind = TOKEN_SYMBOL;
    snprintf(token->text, sizeof token->text, "%.*s", (int)MIN(length, LEXER_MAX_TOKEN), text);
    lexer->position = token->offset + length;
}

int lexer_start(struct lexer *lexer, const struct yaml_node *node, struct epc_error *error)
{
    *lexer = (struct lexer){.node = node, .error = error};
    lexer_next(lexer);
    return yaml_expect(node, YAML_SCALAR, error);
}

bool lexer_sees(const struct lexer *lexer, const char *text)
{
    return !strcmp(lexer->token.text, text);
}

bool lexer_sees_next(const struct lexer *lexer, const char *text)
{
    struct lexer ahead = *lexer;

    lexer_next(&ahead);
    return lexer_sees(&ahead, text);
}

bool lexer_accept(struct lexer *lexer, const char *text)
{
    if (!lexer_sees(lexer, text))
        return false;
    lexer_next(lexer);
    return true;
}

void lexer_explain(const struct lexer *lexer, const char *what)
{
    const struct token *token = &lexer->token;

    if (token->kind == TOKEN_END)
        (void)lexer_fail(lexer, token, "expected %s after '%.64s'", what, lexer->node->text);
    else
        (void)lexer_fail(lexer, token, "expected %s, found '%s'", what, token->text);
}

int lexer_expect(struct lexer *lexer, const char *text)
{
    char quoted[LEXER_MAX_TOKEN];

    if (lexer_accept(lexer, text))
        return 0;
    snprintf(quoted, sizeof quoted, "'%s'", text);
    return lexer_fail_expecting(lexer, quoted);
}

int lexer_expect_name(struct lexer *lexer, const char *what, struct token *name)
{
    *name = lexer->token;
    if (name->kind != TOKEN_NAME || lexer_is_keyword(name->text))
        return lexer_fail_expecting(lexer, what);
    lexer_next(lexer);
    return 0;
}

int lexer_expect_word(struct lexer *lexer, const char *what, struct token *word)
{
    const char *text = lexer->node->text + lexer->token.offset;
    size_t length = strcspn(text, " \t\r\n,)]");

    if (!length || length > LEXER_MAX_TOKEN)
        return lexer_fail_expecting(lexer, what);
    *word = lexer->token;
    snprintf(word->text, sizeof word->text, "%.*s", (int)length, text);
    lexer->position = word->offset + length;
    lexer_next(lexer);
    return 0;
}

int lexer_finish(struct lexer *lexer)
{
    if (lexer->token.kind == TOKEN_END)
        return 0;
    return lexer_fail(lexer, &lexer->token, "unexpected '%s'%s", lexer->token.text,
                      lexer_sees(lexer, "=") ? "; compare with '=='" : "");
}

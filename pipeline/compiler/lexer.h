/* Splits a YAML scalar that holds an expression, an instruction or a type into tokens. It never
 * fails: what it does not know becomes a symbol that nobody accepts. */
#ifndef PIPELINE_COMPILER_LEXER_H
#define PIPELINE_COMPILER_LEXER_H

#include "lib/yaml.h"

#define LEXER_MAX_TOKEN 80 /* Characters. */

enum token_kind {
    TOKEN_END,
    TOKEN_NAME,
    TOKEN_VALUE, /* A number or an address. */
    TOKEN_TEXT,  /* With its quotes. */
    TOKEN_SYMBOL,
};

struct token {
    enum token_kind kind;
    size_t offset; /* In the scalar. */
    char text[LEXER_MAX_TOKEN + 1];
};

struct lexer {
    const struct yaml_node *node;
    struct token token; /* The next to be consumed. */
    size_t position;    /* Behind it. */
    struct epc_error *error;
};

/* Fails unless 'node' is a scalar. */
int lexer_start(struct lexer *lexer, const struct yaml_node *node, struct epc_error *error);
void lexer_next(struct lexer *lexer);

bool lexer_sees(const struct lexer *lexer, const char *text);

/* Whether the token after the next is 'text'. */
bool lexer_sees_next(const struct lexer *lexer, const char *text);

/* Consumes the next token if it is 'text'. */
bool lexer_accept(struct lexer *lexer, const char *text);
int lexer_expect(struct lexer *lexer, const char *text);

/* Consumes a name. 'what' describes it, as in "a header". */
int lexer_expect_name(struct lexer *lexer, const char *what, struct token *name);

/* Consumes all up to a blank, a comma or a closing bracket. */
int lexer_expect_word(struct lexer *lexer, const char *what, struct token *word);

/* Fails unless all has been consumed. */
int lexer_finish(struct lexer *lexer);

/* Fills the error with "expected WHAT, found" and the next token. */
void lexer_explain(const struct lexer *lexer, const char *what);

#define lexer_fail_expecting(lexer, what) (lexer_explain(lexer, what), -EINVAL)
#define lexer_fail(lexer, token, ...)                                                              \
    yaml_fail_at((lexer)->node, (token)->offset, (lexer)->error, __VA_ARGS__)
#define lexer_fail_spelling(lexer, token, spelling, what)                                          \
    yaml_fail_spelling((lexer)->node, (token)->offset, spelling, what, (lexer)->error)

/* Characters in the name that 'text' starts with. */
size_t lexer_name_length(const char *text);

bool lexer_is_keyword(const char *name);
bool lexer_starts_with(const struct yaml_node *scalar, const char *word);

#endif

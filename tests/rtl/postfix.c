#include "tests/rtl/postfix.h"

Pb__Expression *postfix_append(struct randomizer *random, Pb__Expression *expression,
                               const Pb__Term *terms, size_t count)
{
    if (!expression) {
        expression = NEW(random, Pb__Expression, PB__EXPRESSION__INIT);
        NEW_ARRAY(random, expression->terms, PROGRAM_MAX_TERMS);
    }
    for (size_t i = 0; i < count; i++) {
        Pb__Term *term = NEW(random, Pb__Term, PB__TERM__INIT);

        term->op = terms[i].op;
        term->value = terms[i].value;
        if (terms[i].field) {
            term->field = NEW(random, Pb__Field, PB__FIELD__INIT);
            ProtobufCMessage base = term->field->base;

            *term->field = *terms[i].field;
            term->field->base = base;
        }
        expression->terms[expression->n_terms++] = term;
    }
    return expression;
}

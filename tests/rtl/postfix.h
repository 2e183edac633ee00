/* Writes expressions term by term. The randomizer owns them. */
#ifndef TESTS_RTL_POSTFIX_H
#define TESTS_RTL_POSTFIX_H

#include "tests/unit/random_parts.h"

#define OP(name)                                                                                   \
    {                                                                                              \
        .op = PB__OP__OP_##name                                                                    \
    }
#define SLOT(name, slot)                                                                           \
    {                                                                                              \
        .op = PB__OP__OP_##name, .value = (slot)                                                   \
    }
#define CONSTANT(number)                                                                           \
    {                                                                                              \
        .op = PB__OP__OP_CONSTANT, .value = (number)                                               \
    }
#define FIELD(place, index, start, bits)                                                           \
    {                                                                                              \
        .op = PB__OP__OP_FIELD, .field = &(Pb__Field)                                              \
        {                                                                                          \
            .space = PB__SPACE__SPACE_##place, index, start, bits                                  \
        }                                                                                          \
    }
#define OWN(start, bits) FIELD(CURRENT, 0, start, bits)

#define TERMS(...) (Pb__Term[]){__VA_ARGS__}, ARRAY_SIZE(((Pb__Term[]){__VA_ARGS__}))
#define POSTFIX(random, ...) postfix_append(random, NULL, TERMS(__VA_ARGS__))
#define APPEND(random, expression, ...) postfix_append(random, expression, TERMS(__VA_ARGS__))

/* Makes the expression if it is NULL. */
Pb__Expression *postfix_append(struct randomizer *random, Pb__Expression *expression,
                               const Pb__Term *terms, size_t count);

#endif

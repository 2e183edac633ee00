/* What the parts of the validator share. */
#ifndef PIPELINE_VALIDATE_SCOPE_H
#define PIPELINE_VALIDATE_SCOPE_H

#include <inttypes.h>

#include "pipeline/program.h"
#include "pipeline/try.h"

/* What the part that is being checked may refer to. */
struct scope {
    const Pb__Program *program;
    bool in_parser;
    size_t table;           /* Its index, inside a table. */
    size_t parameters_size; /* 0 outside an action. */
    size_t entry_size;      /* 0 outside a table's operation. */
    struct epc_error *error;
};

#define invalid(scope, ...) epc_fail((scope)->error, -EINVAL, __VA_ARGS__)

static inline int check_limit(const struct scope *scope, size_t count, size_t limit,
                              const char *what)
{
    return count > limit ? invalid(scope, "%zu %s, and the limit is %zu", count, what, limit) : 0;
}

int check_name(const struct scope *scope, const char *name);
int check_slot(const struct scope *scope, uint64_t slot);
int check_register(const struct scope *scope, uint64_t array);

bool field_is_in_frame(const Pb__Field *field);

/* Checks that 'bits' at the field's offset lie within its space. */
int check_place(const struct scope *scope, const Pb__Field *field, uint32_t bits);
int check_field(const struct scope *scope, const Pb__Field *field, uint32_t max_bits);

int check_expression(const struct scope *scope, const Pb__Expression *expression);
int check_optional(const struct scope *scope, const Pb__Expression *expression);

/* Checks the value for a key or a target of 'bits'. */
int check_value(const struct scope *scope, const Pb__Expression *value, uint32_t bits);

/* Only if 'any_match' may they have ranges and operands. */
int check_keys(const struct scope *scope, Pb__Key *const *keys, size_t n_keys, bool any_match);

int check_set(const struct scope *scope, const Pb__Set *set);
int check_action(const struct scope *outer, const Pb__Action *action);
int check_parser(const struct scope *outer);

#endif

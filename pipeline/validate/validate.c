#include "pipeline/validate.h"

#include <string.h>

#include "pipeline/reflect.h"
#include "pipeline/table/cpl/cpl.h"
#include "pipeline/table/table.h"
#include "pipeline/tiers/fast.h"
#include "pipeline/validate/scope.h"

static int check_known(const struct scope *scope, const ProtobufCMessage *message);

static int check_known_member(const struct scope *scope, const ProtobufCMessage *message,
                              const ProtobufCFieldDescriptor *field)
{
    size_t count;
    const void *member = reflect_values(message, field, &count);

    for (size_t i = 0; i < count; i++) {
        if (field->type == PROTOBUF_C_TYPE_MESSAGE)
            TRY(check_known(scope, ((ProtobufCMessage *const *)member)[i]));
        if (field->type == PROTOBUF_C_TYPE_ENUM &&
            !protobuf_c_enum_descriptor_get_value(field->descriptor, ((const int *)member)[i]))
            return invalid(scope, "%s %d is unknown to this version", field->name,
                           ((const int *)member)[i]);
    }
    return 0;
}

/* To ignore what a newer compiler has added would be to run the program differently. */
static int check_known(const struct scope *scope, const ProtobufCMessage *message)
{
    if (!message)
        return 0;
    if (message->n_unknown_fields)
        return invalid(scope, "field %" PRIu32 " of %s is unknown to this version",
                       message->unknown_fields[0].tag, message->descriptor->short_name);
    for (unsigned i = 0; i < message->descriptor->n_fields; i++)
        TRY(check_known_member(scope, message, &message->descriptor->fields[i]));
    return 0;
}

static int check_first_entries(const struct scope *scope, const Pb__Table *model)
{
    struct table table;

    table_init(&table, model, 0);
    int status = table_load(&table, scope->program, scope->error);
    table_destroy(&table);
    return status;
}

static int check_lookup(const struct scope *scope, const Pb__Table *table)
{
    bool is_masked = table->lookup == PB__LOOKUP__LOOKUP_MASKED;
    struct scope in_operation = *scope;

    TRY(check_keys(scope, table->keys, table->n_keys, is_masked));
    if (table->lookup == PB__LOOKUP__LOOKUP_PREFIX && !table->n_keys)
        return invalid(scope, "a prefix table needs a key");
    if (table->fir_len && (table->lookup != PB__LOOKUP__LOOKUP_PREFIX || table->n_keys != 1))
        return invalid(scope, "only a prefix table with one key can have a fir_len");
    if (table->fir_len && table->fir_len > MIN(table->keys[0]->bits, CPL_MAX_FIR_LEN))
        return invalid(scope, "fir_len is at most %d, and at most the key's bits", CPL_MAX_FIR_LEN);
    if (table->lookup == PB__LOOKUP__LOOKUP_INDEX &&
        (table->n_keys != 1 || table->keys[0]->bits > 32))
        return invalid(scope, "an index table needs one key, of at most 32 bits");
    if (table->operation && (!is_masked || !table->n_keys))
        return invalid(scope, "only a masked table with keys can have an operation");
    in_operation.entry_size = program_key_size(table->keys, table->n_keys);
    return check_optional(&in_operation, table->operation);
}

static int check_table(const struct scope *scope, const Pb__Table *table)
{
    TRY(check_optional(scope, table->when));
    TRY(check_optional(scope, table->counted_length));
    TRY(check_lookup(scope, table));
    TRY(check_keys(scope, table->spread, table->n_spread, false));
    TRY(check_limit(scope, table->size, PROGRAM_MAX_TABLE_SIZE, "entries"));
    TRY(check_limit(scope, table->max_choices, PROGRAM_MAX_CHOICES, "choices"));
    if (table->n_keys && !table->size)
        return invalid(scope, "it has keys but no room for an entry");
    if (table->learns && (!table->n_keys || table->lookup != PB__LOOKUP__LOOKUP_EXACT))
        return invalid(scope, "only an exact table with keys can learn");
    TRY(check_limit(scope, table->n_actions, PROGRAM_MAX_ACTIONS, "actions"));
    for (size_t i = 0; i < table->n_actions; i++) {
        TRY(check_name(scope, table->actions[i]->name));

        int status = check_action(scope, table->actions[i]);
        if (status)
            return error_prefix(scope->error, status, "action '%s'", table->actions[i]->name);
    }
    if (table->tiers)
        TRY(tiers_check_table(scope->program, scope->table, scope->error));
    return table->miss ? table_check_choice(table, table->miss, scope->error) : 0;
}

/* Whether one of the first 'count' tables is called 'name'. */
static bool has_table(const Pb__Program *program, size_t count, const char *name)
{
    for (size_t i = 0; i < count; i++) {
        if (!strcmp(program->tables[i]->name, name))
            return true;
    }
    return false;
}

static int check_tables(const struct scope *scope)
{
    const Pb__Program *program = scope->program;

    TRY(check_limit(scope, program->n_tables, PROGRAM_MAX_TABLES, "tables"));
    for (size_t i = 0; i < program->n_tables; i++) {
        const Pb__Table *table = program->tables[i];

        TRY(check_name(scope, table->name));
        if (has_table(program, i, table->name))
            return invalid(scope, "two tables are called '%s'", table->name);
        if (i && table->phase < program->tables[i - 1]->phase)
            return invalid(scope, "table '%s' follows one of a later phase", table->name);

        struct scope in_table = {.program = program, .table = i, .error = scope->error};
        int status = check_table(&in_table, table);
        if (status)
            return error_prefix(scope->error, status, "table '%s'", table->name);
        TRY(check_first_entries(scope, table));
    }
    for (size_t i = 0; i < program->n_entries; i++) {
        if (!has_table(program, program->n_tables, program->entries[i]->table))
            return invalid(scope, "entry %zu is for a table that does not exist", i);
    }
    return 0;
}

static int check_drop_reasons(const struct scope *scope)
{
    const Pb__Program *program = scope->program;

    TRY(check_limit(scope, program->n_drop_reasons, PROGRAM_MAX_DROP_REASONS, "drop reasons"));
    for (size_t i = 0; i < program->n_drop_reasons; i++)
        TRY(check_name(scope, program->drop_reasons[i]));
    for (size_t i = 0; i < N_BUILT_IN_DROP_REASONS; i++) {
        const char *name = program_built_in_drop_reasons[i];

        if (i >= program->n_drop_reasons || strcmp(program->drop_reasons[i], name) != 0)
            return invalid(scope, "drop reason %zu must be '%s'", i, name);
    }
    return 0;
}

static int check_registers(const struct scope *scope)
{
    const Pb__Program *program = scope->program;
    size_t n_cells = 0;

    TRY(check_limit(scope, program->n_registers, PROGRAM_MAX_REGISTERS, "registers"));
    for (size_t i = 0; i < program->n_registers; i++) {
        const Pb__Register *array = program->registers[i];

        TRY(check_name(scope, array->name));
        if (!array->size || !array->bits || array->bits > PROGRAM_MAX_VALUE_BITS)
            return invalid(scope, "register '%s' needs cells, of 1 to %d bits", array->name,
                           PROGRAM_MAX_VALUE_BITS);
        for (size_t j = 0; j < i; j++) {
            if (!strcmp(program->registers[j]->name, array->name))
                return invalid(scope, "two registers are called '%s'", array->name);
        }
        n_cells += array->size;
    }
    return check_limit(scope, n_cells, PROGRAM_MAX_CELLS, "cells in all registers");
}

int validate_program(const Pb__Program *program, struct epc_error *error)
{
    const struct scope scope = {.program = program, .error = error};

    TRY(check_known(&scope, &program->base));
    TRY(check_limit(&scope, program->metadata_bytes, PROGRAM_MAX_METADATA, "bytes of metadata"));
    TRY(check_drop_reasons(&scope));
    TRY(check_registers(&scope));
    TRY(check_parser(&scope));
    return check_tables(&scope);
}

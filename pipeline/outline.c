#include "pipeline/outline.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "lib/json.h"
#include "pipeline/formats.h"

/* PHASE_USER becomes "user". */
static json_t *enum_word(const ProtobufCEnumDescriptor *descriptor, int value)
{
    const char *name = protobuf_c_enum_descriptor_get_value(descriptor, value)->name;
    char *word = xstrdup(strchr(name, '_') + 1);

    for (char *c = word; *c; c++)
        *c = tolower((unsigned char)*c);

    json_t *text = json_string(word);
    free(word);
    return text;
}

static json_t *describe_condition(const Pb__HeaderFormat *header, const Pb__ParserCase *parser_case)
{
    char text[256] = "";
    size_t used = 0;
    int free_bits = -__builtin_popcountll(parser_case->mask);

    for (size_t i = 0; i < parser_case->n_causes && used < sizeof text; i++) {
        const Pb__FieldValue *cause = parser_case->causes[i];
        const Pb__FieldFormat *field = format_find_field(header, cause->field);

        free_bits += cause->field->length;
        if (field)
            used += snprintf(text + used, sizeof text - used,
                             field->format == PB__FORMAT__FORMAT_HEX ? "%s%s=0x%04" PRIx64
                                                                     : "%s%s=%" PRIu64,
                             used ? " " : "", field->name, cause->value);
    }
    if (!used && parser_case->mask)
        return json_sprintf("%#" PRIx64 "/%#" PRIx64, parser_case->value, parser_case->mask);
    /* The causes are one frame's. A range or a mask takes in others. */
    return json_sprintf("%s%s", used ? text : "always", free_bits > 0 ? "..." : "");
}

json_t *outline_parser_node(const Pb__Program *program, size_t index)
{
    const Pb__HeaderFormat *header = format_of_node(program, index);
    const Pb__ParserNode *node = program->parser[index];
    json_t *cases = json_array();

    for (size_t i = 0; i < node->n_cases; i++)
        json_array_append_new(cases, json_pack("{sosi}", "when",
                                               describe_condition(header, node->cases[i]), "node",
                                               (int)node->cases[i]->next));
    return json_pack("{sssisisisiso}", "header", header->name, "layer", (int)header->layer,
                     "min_length", (int)node->min_length, "max_length",
                     (int)(node->length ? node->max_length : node->min_length), "repeat",
                     (int)node->repeats + 1, "next", cases);
}

static json_t *describe_table(const Pb__Table *table)
{
    json_t *keys = json_array();

    for (size_t i = 0; i < table->n_keys; i++)
        json_array_append_new(keys, json_string(table->keys[i]->name));
    return json_pack(
        "{sssosososIso}", "table", table->name, "phase",
        enum_word(&pb__phase__descriptor, table->phase), "file", json_text(table->owner), "lookup",
        table->n_keys ? enum_word(&pb__lookup__descriptor, table->lookup) : json_string("none"),
        "size", (json_int_t)(table->n_keys ? table->size : 0), "keys", keys);
}

/* Keys, masks and parameters, without what a data plane adds to find them. */
static uint64_t full_table_bytes(const Pb__Table *table)
{
    size_t key = program_key_size(table->keys, table->n_keys);
    size_t parameters = 0;

    if (!table->n_keys)
        return 0;
    for (size_t i = 0; i < table->n_actions; i++)
        parameters = MAX(parameters, program_parameters_size(table->actions[i]));
    if (table->lookup == PB__LOOKUP__LOOKUP_MASKED)
        key *= 2;
    return (uint64_t)table->size * (key + MAX(table->max_choices, 1) * parameters);
}

json_t *outline_program(const Pb__Program *program)
{
    json_t *nodes = json_array();
    json_t *tables = json_array();
    json_int_t table_bytes = 0;
    json_int_t state_bytes = 0;

    for (size_t i = 0; i < program->n_parser; i++)
        json_array_append_new(nodes, outline_parser_node(program, i));
    for (size_t i = 0; i < program->n_tables; i++) {
        json_array_append_new(tables, describe_table(program->tables[i]));
        table_bytes += full_table_bytes(program->tables[i]);
    }
    for (size_t i = 0; i < program->n_registers; i++)
        state_bytes += program->registers[i]->size * sizeof(uint64_t);
    return json_pack("{sosos{sisIsI}}", "parser", nodes, "tables", tables, "memory",
                     "metadata_bytes", (int)program->metadata_bytes, "table_bytes", table_bytes,
                     "state_bytes", state_bytes);
}

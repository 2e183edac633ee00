/* Writes a Wireshark dissector: the program's headers as Lua data, behind the code that reads it.
 */
#include <inttypes.h>
#include <string.h>

#include <epc/embed.h>

#include "cli/compile/compile.h"

EPC_EMBED(wireshark_template, "cli/compile/wireshark.lua.in");

static void write_function(const char *name, const Pb__Expression *expression, FILE *output)
{
    if (!expression)
        return;
    fprintf(output, "  %s = function(h) return ", name);
    translate_expression(expression, 0, LANGUAGE_LUA, output);
    fputs(" end,\n", output);
}

static void write_fields(const Pb__HeaderFormat *header, FILE *output)
{
    fputs("  fields = {\n", output);
    for (size_t i = 0; i < header->n_fields; i++) {
        const Pb__FieldFormat *field = header->fields[i];

        fprintf(output,
                "    {name = \"%s\", offset = %u, bits = %u, count = %u, format = \"%s\"},\n",
                field->name, field->offset, field->bits, MAX(field->count, 1),
                protobuf_c_enum_descriptor_get_value(&pb__format__descriptor, field->format)->name);
    }
    fputs("  },\n", output);
}

static void write_sets(const Pb__ParserNode *node, FILE *output)
{
    fputs("  sets = function(h)\n", output);
    for (size_t i = 0; i < node->n_sets; i++) {
        const Pb__Set *set = node->sets[i];

        fprintf(output, "    store(h, %u, %u, ", set->target->offset, set->target->length);
        translate_expression(set->value, 0, LANGUAGE_LUA, output);
        fputs(")\n", output);
    }
    fputs("  end,\n", output);
}

static void write_header(const Pb__Program *program, size_t index, FILE *output)
{
    const Pb__HeaderFormat *header = format_of_node(program, index);
    const Pb__ParserNode *node = program->parser[index];

    fprintf(output, "\nheader {\n  name = \"%s\", min_length = %u, max_length = %u,\n",
            header->name, node->min_length, node->max_length);
    write_fields(header, output);
    write_function("length", node->length, output);
    write_function("select", node->select, output);
    write_function("advance", node->advance, output);
    if (node->n_sets)
        write_sets(node, output);
    fputs("  cases = {\n", output);
    for (size_t i = 0; i < node->n_cases; i++) {
        const Pb__ParserCase *parser_case = node->cases[i];

        fprintf(output, "    {value = \"%" PRIx64 "\", mask = \"%" PRIx64 "\", next = \"%s\"},\n",
                parser_case->value, parser_case->mask,
                format_of_node(program, parser_case->next)->name);
    }
    fputs("  },\n}\n", output);
}

/* Says how Wireshark's own dissector for a stock header leads to ours. */
static void write_hooks(const Pb__Program *program, size_t index, FILE *output)
{
    const Pb__HeaderFormat *header = format_of_node(program, index);
    const Pb__ParserNode *node = program->parser[index];

    for (size_t i = 0; format_is_stock(header) && !header->layer && i < node->n_cases; i++) {
        const Pb__ParserCase *parser_case = node->cases[i];
        const Pb__HeaderFormat *next = format_of_node(program, parser_case->next);

        for (size_t j = 0; !format_is_stock(next) && j < parser_case->n_causes; j++) {
            const Pb__FieldFormat *field = format_find_field(header, parser_case->causes[j]->field);

            if (field)
                fprintf(output, "hook(\"%s.%s\", %" PRIu64 ", \"%s\")\n", header->name, field->name,
                        parser_case->causes[j]->value, next->name);
        }
    }
}

void wireshark_write(const Pb__Program *program, FILE *output)
{
    fputs(wireshark_template, output);
    for (size_t i = 0; i < program->n_parser; i++) {
        if (format_needs_code(program, i))
            write_header(program, i, output);
    }
    fputc('\n', output);
    for (size_t i = 0; i < program->n_parser; i++)
        write_hooks(program, i, output);
}

/* Writes scapy classes for the program's headers, behind the code that they share. */
#include <ctype.h>
#include <inttypes.h>

#include <epc/embed.h>

#include "cli/compile/compile.h"

EPC_EMBED(scapy_template, "cli/compile/scapy.py.in");

/* my_header becomes MyHeader. */
static void write_class_name(const char *name, FILE *output)
{
    for (const char *c = name; *c; c++) {
        if (*c != '_')
            fputc(c == name || c[-1] == '_' ? toupper((unsigned char)*c) : *c, output);
    }
}

static void write_lambda(const Pb__Expression *expression, uint64_t fallback, FILE *output)
{
    fputs("lambda h: ", output);
    translate_expression(expression, fallback, LANGUAGE_PYTHON, output);
}

static void write_fields(const Pb__HeaderFormat *header, const Pb__ParserNode *node, FILE *output)
{
    bool ends_in_array = false;

    fputs("    fields_desc = [\n", output);
    for (size_t i = 0; i < header->n_fields; i++) {
        const Pb__FieldFormat *field = header->fields[i];

        ends_in_array = field->count;
        fprintf(output, "        %s(\"%s\", %u, %u, \"%s\", %#" PRIx64 "),\n",
                field->count ? "array" : "field", field->name, field->offset, field->bits,
                protobuf_c_enum_descriptor_get_value(&pb__format__descriptor, field->format)->name,
                field->usual_value);
    }
    if (node->length && !ends_in_array)
        fprintf(output, "        rest(%u),\n", node->min_length);
    fputs("    ]\n", output);
}

static void write_class(const Pb__Program *program, size_t index, FILE *output)
{
    const Pb__HeaderFormat *header = format_of_node(program, index);
    const Pb__ParserNode *node = program->parser[index];

    fputs("\n\nclass ", output);
    write_class_name(header->name, output);
    fprintf(output, "(Header):\n    name = \"%s\"\n", header->name);
    write_fields(header, node, output);
    fputs("    epc_length = staticmethod(", output);
    write_lambda(node->advance ? node->advance : node->length, node->min_length, output);
    fputs(")\n    epc_select = staticmethod(", output);
    write_lambda(node->select, 0, output);
    fputs(")\n    epc_sets = [", output);
    for (size_t i = 0; i < node->n_sets; i++) {
        fprintf(output, "\n        (%u, %u, ", node->sets[i]->target->offset,
                node->sets[i]->target->length);
        write_lambda(node->sets[i]->value, 0, output);
        fputs("),", output);
    }
    fputs("]\n    epc_cases = [", output);
    for (size_t i = 0; i < node->n_cases; i++) {
        fprintf(output, "\n        (%#" PRIx64 ", %#" PRIx64 ", \"%s\"),", node->cases[i]->value,
                node->cases[i]->mask, format_of_node(program, node->cases[i]->next)->name);
    }
    fputs("]\n", output);
}

static void write_bindings(const Pb__Program *program, size_t index, FILE *output)
{
    const Pb__HeaderFormat *header = format_of_node(program, index);
    const Pb__ParserNode *node = program->parser[index];

    if (format_is_stock(header) ? header->layer : !format_needs_code(program, index))
        return;
    for (size_t i = 0; i < node->n_cases; i++) {
        const Pb__ParserCase *parser_case = node->cases[i];
        const Pb__HeaderFormat *next = format_of_node(program, parser_case->next);

        if (format_is_stock(header) && format_is_stock(next))
            continue;
        fprintf(output, "bind(\"%s\", \"%s\", {", header->name, next->name);
        for (size_t j = 0; j < parser_case->n_causes; j++) {
            const Pb__FieldFormat *field = format_find_field(header, parser_case->causes[j]->field);

            if (field)
                fprintf(output, "\"%s\": %#" PRIx64 ", ", field->name,
                        parser_case->causes[j]->value);
        }
        fputs("})\n", output);
    }
}

void scapy_write(const Pb__Program *program, FILE *output)
{
    fputs(scapy_template, output);
    for (size_t i = 0; i < program->n_parser; i++) {
        if (format_needs_code(program, i))
            write_class(program, i, output);
    }
    fputs("\n\n", output);
    for (size_t i = 0; i < program->n_parser; i++)
        write_bindings(program, i, output);
}

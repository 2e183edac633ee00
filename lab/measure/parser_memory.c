/* Prints a line of JSON for each width of the bus: what the paper's seven protocols take in the
 * circuit's parser, before and after Map. */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <epc/embed.h>

#include "pipeline/compiler/compiler.h"
#include "pipeline/compiler/fpga/plan.h"

EPC_EMBED(seven_yaml, "lab/measure/seven.yaml");

static void print_size(const char *name, const struct parser_size *size)
{
    printf("\"%s\": {\"stages\": %u, \"rows\": %.0f, \"ram_bits\": %.0f, \"tcam_bits\": %.0f}",
           name, size->stages, size->rows, size->ram_bits, size->tcam_bits);
}

/* In the parser that `make synth` sizes, but with as many stages as the narrowest bus needs. */
static int print_map(const struct pipeline *pipeline, unsigned width, struct epc_error *error)
{
    struct circuit circuit = circuit_default;
    struct plan *plan;

    circuit.parse_rows = 32;
    circuit.parse_types = 8;
    circuit.parse_slots = 16;
    circuit.bus_width = width;

    int status = plan_create(pipeline, &circuit, &plan, error);
    if (status)
        return status;
    printf("{\"width\": %u, ", width);
    print_size("before", &plan->parser.before);
    printf(", ");
    print_size("after", &plan->parser.after);
    puts("}");
    plan_destroy(plan);
    return 0;
}

int main(void)
{
    struct pipeline *pipeline;
    struct program *program;
    struct source *source;
    struct epc_error error;

    if (source_parse("seven.yaml", seven_yaml, strlen(seven_yaml), &source, &error) ||
        compiler_compile_with(&source, 1, &(struct compiler_options){.is_bare = true}, &program,
                              &error) ||
        pipeline_create(program, NULL, &pipeline, &error))
        errx(EXIT_FAILURE, "%s", error.message);
    for (unsigned width = CIRCUIT_MIN_BUS_WIDTH; width <= CIRCUIT_MAX_BUS_WIDTH; width *= 2) {
        if (print_map(pipeline, width, &error))
            errx(EXIT_FAILURE, "%s", error.message);
    }
    pipeline_destroy(pipeline);
    program_unref(program);
    source_destroy(source);
    return EXIT_SUCCESS;
}

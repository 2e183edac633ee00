/* The figures of bench/fpga.py that come from the compiler and the model, as JSON.
 * usage: fpga_measure map | fpga_measure pace MODEL REPEATS */
#include <inttypes.h>
#include <stdio.h>

#include "tests/rtl/pace.h"
#include "tests/rtl/seven.h"

static void print_size(const char *name, const struct parser_size *size)
{
    printf("\"%s\": {\"stages\": %u, \"rows\": %.0f, \"ram_bits\": %.0f, \"tcam_bits\": %.0f}",
           name, size->stages, size->rows, size->ram_bits, size->tcam_bits);
}

/* In the parser that `make synth` sizes, but with as many stages as the narrowest bus needs. */
static int print_map(void)
{
    struct program *program = seven_program();
    struct circuit circuit = circuit_default;
    struct pipeline *pipeline;
    struct epc_error error;
    int status = pipeline_create(program, NULL, &pipeline, &error);

    circuit.parse_rows = 32;
    circuit.parse_types = 8;
    circuit.parse_slots = 16;
    for (unsigned width = CIRCUIT_MIN_BUS_WIDTH; !status && width <= CIRCUIT_MAX_BUS_WIDTH;
         width *= 2) {
        struct plan *plan;

        circuit.bus_width = width;
        status = plan_create(pipeline, &circuit, &plan, &error);
        if (status)
            break;
        printf("{\"width\": %u, ", width);
        print_size("before", &plan->parser.before);
        printf(", ");
        print_size("after", &plan->parser.after);
        puts("}");
        plan_destroy(plan);
    }
    if (status)
        fprintf(stderr, "%s\n", error.message);
    return status != 0;
}

int main(int argc, char **argv)
{
    uint64_t repeats;

    if (argc == 2 && !strcmp(argv[1], "map"))
        return print_map();
    if (argc != 4 || strcmp(argv[1], "pace") != 0 || !parse_number(argv[3], 1000, &repeats))
        return 2;
    twin_model = argv[2];

    struct twin *twin = twin_create();
    struct pace pace = pace_measure(twin, repeats);
    printf("{\"width\": %u, \"words\": %" PRIu64 ", \"cycles\": %" PRIu64 ", \"stalls\": %" PRIu64
           ", \"latency\": %" PRIu64 ", \"bytes\": %" PRIu64 "}\n",
           twin->circuit.bus_width, pace.words, pace.cycles, pace.stalls, pace.latency, pace.bytes);
    twin_destroy(twin);
    return 0;
}

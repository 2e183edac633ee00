/* `epcctl compile --bus-width W`: what a program takes in the circuit, and its memory images. */
#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/cli.h"
#include "cli/compile/compile.h"
#include "pipeline/compiler/fpga/plan.h"
#include "pipeline/tiers/fast.h"

#define ROW_MASK (ADDRESS_BANK - 1)
#define PART_MASK 0x3f
#define MEMORY_MASK 7

struct writer {
    const struct circuit *circuit;
    const char *folder;
    uint32_t memory; /* The address of the open file's first row. */
    char *path;
    FILE *file;
    json_t *names;
    int status;
    struct epc_error *error;
};

static char *name_memory(const struct circuit *circuit, uint32_t address)
{
    static const char *const in_parser[] = {"offsets", "tcam", "fields"};
    static const char *const in_lookup[] = {"combiner", "tcam",    "rows", "compare",
                                            "exact",    "records", "user"};
    unsigned unit = address >> ADDRESS_UNIT_SHIFT, length = circuit_stage_length(circuit);
    enum memory memory = address >> ADDRESS_MEMORY_SHIFT & MEMORY_MASK;

    if (unit >= UNIT_PARSER)
        return xasprintf("parse%02u-%s", unit - UNIT_PARSER + 1, in_parser[memory]);

    unsigned stage = unit / length + 1, step = unit % length + (unit % length < circuit->steps);
    if (circuit_position_kind(circuit, unit) == POSITION_STEP)
        return xasprintf("match%02u-step%u", stage, step);
    if (circuit_position_kind(circuit, unit) == POSITION_EDITOR)
        return xasprintf("match%02u-editor", stage);
    if (memory == MEMORY_COMPARE || memory == MEMORY_EXACT)
        return xasprintf("match%02u-%s%u", stage, in_lookup[memory],
                         (address >> ADDRESS_PART_SHIFT & PART_MASK) + 1);
    return xasprintf("match%02u-%s", stage, in_lookup[memory]);
}

static void close_file(struct writer *writer)
{
    if (writer->file && (ferror(writer->file) | fclose(writer->file)) && !writer->status)
        writer->status = error_from_errno(writer->error, "cannot write %s", writer->path);
    free(writer->path);
    writer->path = NULL;
    writer->file = NULL;
}

static void open_file(struct writer *writer, uint32_t memory)
{
    char *name = name_memory(writer->circuit, memory);

    writer->memory = memory;
    writer->path = xasprintf("%s/%s.hex", writer->folder, name);
    writer->file = fopen(writer->path, "we");
    if (writer->file)
        fprintf(writer->file, "// %s, for a bus of %u bits. Row 0 has the address 0x%08x.\n", name,
                writer->circuit->bus_width, memory);
    else
        writer->status = error_from_errno(writer->error, "cannot write %s", writer->path);
    json_array_append_new(writer->names, json_sprintf("%s.hex", name));
    free(name);
}

/* As Verilog's $readmemh reads it. */
static void write_row(void *context, uint32_t address, const uint32_t words[ROW_WORDS])
{
    struct writer *writer = context;
    int top = ROW_WORDS - 1;

    if (!writer->file || (address & ~ROW_MASK) != writer->memory) {
        close_file(writer);
        if (!writer->status)
            open_file(writer, address & ~ROW_MASK);
    }
    if (!writer->file)
        return;
    while (top && !words[top])
        top--;
    fprintf(writer->file, "@%x %" PRIx32, address & ROW_MASK, words[top]);
    while (top--)
        fprintf(writer->file, "%08" PRIx32, words[top]);
    fputc('\n', writer->file);
}

static int write_images(const struct plan *plan, const struct circuit *circuit, const char *folder,
                        json_t *answer, struct epc_error *error)
{
    struct writer writer = {.circuit = circuit, .folder = folder, .error = error};

    /* A file left from another program would look like a part of this one. */
    if (mkdir(folder, 0777) && (errno != EEXIST || rmdir(folder) || mkdir(folder, 0777)))
        return error_from_errno(error, "cannot make %s for the images", folder);
    writer.names = json_array();
    image_diff(&(struct image){0}, &plan->image, write_row, &writer);
    close_file(&writer);
    json_object_set_new(answer, "images", writer.names);
    return writer.status;
}

static json_t *count(double value)
{
    return value < 1e18 ? json_integer(value) : json_real(value);
}

static json_t *describe_size(const struct parser_size *size)
{
    return json_pack("{si so so so so}", "stages", size->stages, "offset_rows", count(size->types),
                     "tcam_rows", count(size->rows), "ram_bits", count(size->ram_bits), "tcam_bits",
                     count(size->tcam_bits));
}

static json_t *describe(const struct plan *plan, const struct circuit *circuit)
{
    json_t *stages = json_array(), *tables = json_array();

    for (unsigned i = 0; i < MIN(plan->parser.after.stages, circuit->parse_stages); i++)
        json_array_append_new(stages, json_pack("{si si si}", "parse_stage", i + 1, "offset_rows",
                                                plan->parser.stages[i].types, "tcam_rows",
                                                plan->parser.stages[i].rows));
    for (size_t i = 0; i < ARRAY_SIZE(plan->tables); i++) {
        const struct entries *entries = plan->tables[i];

        if (entries)
            json_array_append_new(
                tables,
                json_pack("{ss si si si}", "table", entries->table->model->name, "stage",
                          entries->position / circuit_stage_length(circuit) + 1, "keys",
                          (int)entries->table->model->n_keys, "fields_read", entries->n_fields));
    }
    return json_pack("{si so so so so si si si si}", "bus_width", circuit->bus_width, "before_map",
                     describe_size(&plan->parser.before), "after_map",
                     describe_size(&plan->parser.after), "parse_stages", stages, "lookups", tables,
                     "match_stages", plan->stages, "instructions", plan->instructions,
                     "circuit_parse_stages", circuit->parse_stages, "circuit_match_stages",
                     circuit->stages);
}

int fpga_parse_bus_width(const char *text, unsigned *bus_width, struct epc_error *error)
{
    struct circuit circuit = circuit_default;
    uint64_t value;

    if (!parse_number(text, UINT32_MAX, &value))
        return epc_fail(error, -EINVAL, "--bus-width '%s' is not a number of bits", text);
    *bus_width = circuit.bus_width = value;
    return circuit_check(&circuit, error);
}

json_t *fpga_describe(struct program *program, unsigned bus_width, const char *folder)
{
    struct circuit circuit = circuit_default;
    struct pipeline *pipeline;
    struct epc_error error;
    struct plan *plan;

    circuit.bus_width = bus_width;

    struct program *fast = NULL;
    int status = tiers_derive_program(program, &fast, &error);
    if (!status)
        status = pipeline_create(fast, NULL, &pipeline, &error);
    program_unref(fast);
    if (status)
        return answer_error("bad_pipeline", "%s", error.message);
    if (plan_create(pipeline, &circuit, &plan, &error)) {
        pipeline_destroy(pipeline);
        return answer_error("does_not_fit", "%s", error.message);
    }

    json_t *answer = outline_program(program->model), *figures = describe(plan, &circuit);
    json_object_set_new(answer, "circuit", figures);
    if (folder && write_images(plan, &circuit, folder, figures, &error)) {
        json_decref(answer);
        answer = answer_error("cannot_write", "%s", error.message);
    }
    plan_destroy(plan);
    pipeline_destroy(pipeline);
    return answer;
}

static void print_sizes(const json_t *figures)
{
    static const char *const rows[][2] = {
        {"stages", "parse stages"}, {"offset_rows", "offset RAM rows"}, {"tcam_rows", "TCAM rows"},
        {"ram_bits", "RAM bits"},   {"tcam_bits", "TCAM bits"},
    };

    printf("%-16s %14s %14s\n", "", "before Map", "after Map");
    for (size_t i = 0; i < ARRAY_SIZE(rows); i++)
        printf(
            "%-16s %14.0f %14.0f\n", rows[i][1],
            json_number_value(json_object_get(json_object_get(figures, "before_map"), rows[i][0])),
            json_number_value(json_object_get(json_object_get(figures, "after_map"), rows[i][0])));
}

void fpga_print(const json_t *figures)
{
    int parse_stages = number_at(figures, "circuit_parse_stages");
    const json_t *images = json_object_get(figures, "images");

    printf("\nIn the circuit, with a bus of %d bits:\n\n", (int)number_at(figures, "bus_width"));
    print_sizes(figures);
    if (number_at(json_object_get(figures, "after_map"), "stages") > parse_stages)
        printf("\nThe circuit has %d parse stages. It drops frames that need more as too_long.\n",
               parse_stages);
    putchar('\n');
    print_table(json_object_get(figures, "parse_stages"), NULL);
    putchar('\n');
    print_table(json_object_get(figures, "lookups"), NULL);
    printf("\n%d instructions, in %d of %d match-action stages\n",
           (int)number_at(figures, "instructions"), (int)number_at(figures, "match_stages"),
           (int)number_at(figures, "circuit_match_stages"));
    if (images)
        printf("%zu images written\n", json_array_size(images));
    else
        puts("--images DIR writes the memories' contents");
}

/* `epcctl compile`: shows what pipeline files become, or writes them out for another tool. */
#include <stdlib.h>
#include <string.h>

#include "cli/cli.h"
#include "cli/compile/compile.h"
#include "cli/offline.h"
#include "lib/flags.h"

static const struct format {
    const char *name;
    void (*write)(const Pb__Program *program, FILE *output);
    struct compiler_options
        options; /* Two layers, so that a tunnel still leads to what it carries. */
} formats[] = {
    {"text", NULL, {0}},
    {"dot", tree_write_dot, {0}},
    {"wireshark", wireshark_write, {.kept_layers = 2}},
    {"scapy", scapy_write, {.kept_layers = 2}},
};

static const struct option flags[] = {
    {"format", required_argument, NULL, 'f'},
    {"switch", required_argument, NULL, 's'},
    {"host", required_argument, NULL, 'H'},
    {"no-app", required_argument, NULL, 'A'},
    {"bus-width", required_argument, NULL, 'w'},
    {"images", required_argument, NULL, 'i'},
    {0},
};

struct order {
    struct offline offline;
    const struct format *format;
    unsigned bus_width; /* 0: not for the circuit. */
    const char *images;
};

static int take_format(struct order *order, const char *name, struct epc_error *error)
{
    for (size_t i = 0; i < ARRAY_SIZE(formats); i++) {
        if (!strcmp(formats[i].name, name)) {
            order->format = &formats[i];
            return 0;
        }
    }
    return epc_fail(error, -EINVAL, "no format '%s'; use text, dot, wireshark or scapy", name);
}

static int take_flag(void *context, int flag, const char *value, struct epc_error *error)
{
    struct order *order = context;
    struct offline *offline = &order->offline;

    switch (flag) {
    case FLAGS_OPERAND:
        *ARRAY_APPEND(offline->paths, offline->n_paths) = value;
        return 0;
    case 'f':
        return take_format(order, value, error);
    case 'w':
        return fpga_parse_bus_width(value, &order->bus_width, error);
    case 'i':
        order->images = value;
        return 0;
    case 'A':
        offline->without_routing = true;
        return strcmp(value, "routing") ? epc_fail(error, -EINVAL, "--no-app takes only routing")
                                        : 0;
    default:
        offline->node = value;
        offline->is_host = flag == 'H';
        return 0;
    }
}

static json_t *write_out(const struct format *format, const Pb__Program *program)
{
    char *text = NULL;
    size_t size;
    FILE *output = or_abort(open_memstream(&text, &size));

    format->write(program, output);
    fclose(output);

    json_t *answer = json_pack("{ss}", "text", text);
    free(text);
    return answer;
}

static json_t *run_compile(const struct invocation *invocation)
{
    struct order order = {.format = formats};
    struct program *program = NULL;
    struct epc_error error;
    json_t *answer;

    if (flags_parse_with_operands(invocation->argc, invocation->argv, flags, take_flag, &order,
                                  &error))
        answer = answer_error("usage", "%s", error.message);
    else if (order.bus_width ? order.format->write != NULL : order.images != NULL)
        answer = answer_error("usage", "--images needs --bus-width, which takes no other --format");
    else if (offline_read(&order.offline, &error) ||
             compiler_compile_with(order.offline.sources, order.offline.n_sources,
                                   &order.format->options, &program, &error))
        answer = answer_error("bad_pipeline", "%s", error.message);
    else if (order.bus_width)
        answer = fpga_describe(program, order.bus_width, order.images);
    else if (order.format->write)
        answer = write_out(order.format, program->model);
    else
        answer = outline_program(program->model);
    if (program)
        program_unref(program);
    offline_destroy(&order.offline);
    return answer;
}

static void print_compiled(const json_t *answer)
{
    const char *text = json_string_value(json_object_get(answer, "text"));

    if (text)
        fputs(text, stdout);
    else
        tree_print(answer);
    if (json_object_get(answer, "circuit"))
        fpga_print(json_object_get(answer, "circuit"));
}

const struct command command_compile = {
    .name = "compile",
    .usage =
        "  compile [FILE]... [--format text|dot|wireshark|scapy] [--switch NAME | --host NAME]\n"
        "          [--no-app routing] [--bus-width BITS [--images DIR]]\n"
        "                shows the parser and tables that the files make; needs no controller\n",
    .run = run_compile,
    .print = print_compiled,
};

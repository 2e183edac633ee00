#include "agent/options.h"

#include <ctype.h>
#include <getopt.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>
#include <xxhash.h>

#include "agent/datapath/fpga/fpga.h"
#include "lib/flags.h"
#include "lib/log.h"
#include "lib/tls.h"

static const char switch_usage[] =
    "usage: epc-agent --controller ADDRESS --name NAME --port IFACE[=NUMBER]... [OPTION]...\n"
    "Runs a switch on the given interfaces.\n\n"
    "  --name NAME            the switch's name, as in its certificate\n"
    "  --port IFACE[=NUMBER]  a port; numbers count up from 1\n"
    "  --dpid HEX             default: N for the name sN, otherwise a hash of the name\n"
    "  --device FILE          a UIO device or PCI resource with an FPGA's registers\n"
    "  --threads N            user: forward on N pinned threads; default 0, the agent's own\n"
    "  --tables copies|shared user: the threads have a copy of the tables each, or share one\n"
    "  --io packet|xdp        user: packet rings, or AF_XDP\n";

static const char host_usage[] =
    "usage: epc-host --controller ADDRESS --iface IFACE[=NUMBER]... [OPTION]...\n"
    "Joins this host to the fabric. Programs go on using the first interface's name.\n\n"
    "  --iface IFACE[=NUMBER] a link to a switch; numbers count up from 0\n"
    "  --name NAME            default: the only host in --certs, otherwise the host name\n";

static const char common_usage[] =
    "  --controller ADDRESS   HOST:PORT, which needs --certs, or unix:PATH; with several\n"
    "                         controllers, all of theirs, with commas between\n"
    "  --certs DIR            ca.pem, NAME.pem and NAME.key, from `epcctl cert`\n"
    "  --datapath NAME        ebpf, user or fpga; default: ebpf where the kernel allows it\n"
    "  --detach               put the interfaces back as they were, and exit\n"
    "  --probe NAME           exit with 0 if that data plane can run here\n"
    "  --log-level LEVEL      error, warning, info or debug\n"
    "  --help, --version\n";

#define COMMON_FLAGS                                                                               \
    {"controller", required_argument, NULL, 'c'}, {"name", required_argument, NULL, 'n'},          \
        {"certs", required_argument, NULL, 'C'}, {"datapath", required_argument, NULL, 'D'},       \
        {"detach", no_argument, NULL, 'x'}, {"probe", required_argument, NULL, 'P'},               \
        {"log-level", required_argument, NULL, 'l'}, {"help", no_argument, NULL, 'h'},             \
    {                                                                                              \
        "version", no_argument, NULL, 'V'                                                          \
    }

static const struct option switch_flags[] = {
    COMMON_FLAGS,
    {"port", required_argument, NULL, 'p'},
    {"dpid", required_argument, NULL, 'd'},
    {"device", required_argument, NULL, 'F'},
    {"threads", required_argument, NULL, 't'},
    {"tables", required_argument, NULL, 'T'},
    {"io", required_argument, NULL, 'i'},
    {0},
};

static const struct option host_flags[] = {
    COMMON_FLAGS,
    {"iface", required_argument, NULL, 'p'},
    {0},
};

struct parser {
    struct agent_options *options;
    const char *name;
    bool has_dpid;
    bool is_tuned;
};

static int add_port(struct agent_options *options, const char *text, struct epc_error *error)
{
    const char *equals = strrchr(text, '=');
    size_t length = equals ? (size_t)(equals - text) : strlen(text);
    uint64_t lowest = options->is_host ? 0 : 1;
    uint64_t number = lowest;

    for (unsigned i = 0; i < options->n_ports; i++)
        number = MAX(number, (uint64_t)options->ports[i].number + 1);
    if (options->n_ports == EPC_MAX_PORTS)
        return epc_fail(error, -E2BIG, "a node can have at most %d ports", EPC_MAX_PORTS);
    if (!length || length >= IFNAMSIZ)
        return epc_fail(error, -EINVAL, "'%s': an interface's name has 1 to %d bytes", text,
                        IFNAMSIZ - 1);
    if ((equals && !parse_number(equals + 1, UINT32_MAX, &number)) || number < lowest ||
        number > OPTIONS_MAX_PORT_NUMBER)
        return epc_fail(error, -EINVAL, "'%s': a port's number must be from %u to %u", text,
                        (unsigned)lowest, OPTIONS_MAX_PORT_NUMBER);

    struct port_option *port = &options->ports[options->n_ports];
    snprintf(port->name, sizeof port->name, "%.*s", (int)length, text);
    port->number = number;
    for (const struct port_option *other = options->ports; other < port; other++) {
        if (!strcmp(other->name, port->name))
            return epc_fail(error, -EINVAL, "%s is given twice; give it once", port->name);
        if (other->number == port->number)
            return epc_fail(error, -EINVAL, "%s and %s are both port %u; give each its own number",
                            other->name, port->name, port->number);
    }
    options->n_ports++;
    return 0;
}

static int choose_datapath(struct agent_options *options, const char *name, struct epc_error *error)
{
    static const struct datapath_class *const classes[] = {&datapath_ebpf, &datapath_user,
                                                           &datapath_fpga};

    for (size_t i = 0; i < ARRAY_SIZE(classes); i++) {
        if (!strcmp(name, classes[i]->name)) {
            options->datapath = classes[i];
            return 0;
        }
    }
    return epc_fail(error, -EINVAL, "no data plane '%s'; use ebpf or user, or on a switch fpga",
                    name);
}

static int parse_dpid(const char *text, uint64_t *dpid, struct epc_error *error)
{
    char digits[sizeof "0x0123456789abcdef"] = "0x";
    size_t length = strlen(digits);
    const char *next = strncasecmp(text, "0x", 2) ? text : text + 2;

    for (; *next && length < sizeof digits - 1; next++) {
        if (*next != ':')
            digits[length++] = *next;
    }
    if (*next || !parse_number(digits, UINT64_MAX, dpid))
        return epc_fail(error, -EINVAL, "--dpid '%s' is not 1 to 16 hexadecimal digits", text);
    return 0;
}

static int tune(struct datapath_tuning *tuning, int flag, const char *value,
                struct epc_error *error)
{
    uint64_t n_threads;

    if (flag == 'T') {
        tuning->shares_tables = !strcmp(value, "shared");
        if (!tuning->shares_tables && strcmp(value, "copies") != 0)
            return epc_fail(error, -EINVAL, "--tables '%s' is unknown; use copies or shared",
                            value);
    } else if (flag == 'i') {
        tuning->uses_xdp = !strcmp(value, "xdp");
        if (!tuning->uses_xdp && strcmp(value, "packet") != 0)
            return epc_fail(error, -EINVAL, "--io '%s' is unknown; use packet or xdp", value);
    } else if (parse_number(value, DATAPATH_MAX_THREADS, &n_threads)) {
        tuning->n_threads = n_threads;
    } else {
        return epc_fail(error, -EINVAL, "--threads '%s' is not a number from 0 to %d", value,
                        DATAPATH_MAX_THREADS);
    }
    return 0;
}

static int take_flag(void *context, int flag, const char *value, struct epc_error *error)
{
    struct parser *parser = context;
    struct agent_options *options = parser->options;

    switch (flag) {
    case 'c':
        return endpoints_add(&options->controllers, value, error)
                   ? error_prefix(error, -EINVAL, "--controller")
                   : 0;
    case 'n':
        parser->name = value;
        return 0;
    case 'C':
        options->certs = value;
        return 0;
    case 'p':
        return add_port(options, value, error);
    case 'd':
        parser->has_dpid = true;
        return parse_dpid(value, &options->dpid, error);
    case 'P':
        options->task = AGENT_PROBE;
        return choose_datapath(options, value, error);
    case 'D':
        return choose_datapath(options, value, error);
    case 'F':
        options->device = value;
        return 0;
    case 't':
    case 'T':
    case 'i':
        parser->is_tuned = true;
        return tune(&options->tuning, flag, value, error);
    case 'x':
        options->task = AGENT_DETACH;
        return 0;
    case 'l':
        return log_set_level(value, error);
    case 'V':
        printf("%s " EPC_VERSION "\n", options->is_host ? "epc-host" : "epc-agent");
        break;
    default:
        printf("%s%s", options->is_host ? host_usage : switch_usage, common_usage);
    }
    options->task = AGENT_NOTHING;
    return FLAGS_STOP;
}

static int choose_name(const struct parser *parser, struct epc_error *error)
{
    struct agent_options *options = parser->options;
    const char *name = parser->name;
    struct tls_identity only;
    char host_name[256] = "";

    if (!name && !options->is_host)
        return epc_fail(error, -EINVAL, "a switch needs a name; give --name NAME");
    if (!name && options->certs && tls_find_only(options->certs, TLS_HOST, &only))
        name = only.name;
    if (!name) {
        gethostname(host_name, sizeof host_name - 1);
        name = host_name;
    }

    int status = name_check(name, error);
    if (status)
        return error_prefix(error, status, "--name");
    snprintf(options->name, sizeof options->name, "%.*s", NAME_MAX_BYTES, name);
    return 0;
}

static uint64_t default_dpid(const char *name)
{
    uint64_t number;

    if (name[0] == 's' && name[1] != '0' && parse_number(name + 1, UINT64_MAX, &number))
        return number;
    return XXH64(name, strlen(name), 0);
}

int options_parse(bool is_host, int argc, char **argv, struct agent_options *options,
                  struct epc_error *error)
{
    struct parser parser = {.options = options};

    *options = (struct agent_options){.is_host = is_host};

    int status =
        flags_parse(argc, argv, is_host ? host_flags : switch_flags, take_flag, &parser, error);
    if (status || options->task == AGENT_NOTHING || options->task == AGENT_PROBE)
        return status;
    if (options->device && !options->datapath)
        options->datapath = &datapath_fpga;
    if (options->device && options->datapath != &datapath_fpga)
        return epc_fail(error, -EINVAL, "--device is for --datapath fpga only");
    if (parser.is_tuned && !options->datapath)
        options->datapath = &datapath_user;
    if (parser.is_tuned && options->datapath != &datapath_user)
        return epc_fail(error, -EINVAL,
                        "--threads, --tables and --io are for --datapath user only");
    if (is_host && options->datapath == &datapath_fpga)
        return epc_fail(error, -EINVAL, "the fpga data plane is for switches; use ebpf or user");
    if (is_host && !options->n_ports)
        return epc_fail(error, -EINVAL, "a host needs an interface; give --iface IFACE");
    if (options->task == AGENT_DETACH)
        return 0;
    if (!options->controllers.count)
        return epc_fail(error, -EINVAL, "give the controller's address with --controller");
    if (endpoints_need_tls(&options->controllers) && !options->certs)
        return epc_fail(error, -EINVAL,
                        "a channel over TCP needs --certs DIR; `epcctl cert` makes one");
    status = choose_name(&parser, error);
    if (!parser.has_dpid)
        options->dpid = default_dpid(options->name);
    return status;
}

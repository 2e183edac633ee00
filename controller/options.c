#include "controller/options.h"

#include <netinet/ether.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "lib/flags.h"
#include "lib/name.h"
#include "lib/wire.h"

static const char usage[] =
    "usage: epc-controller [OPTION]...\n"
    "Runs the controller. With --topo it also builds a network for it to run.\n\n"
    "  --app NAME|FILE.so     run this app as well as topo, routing and paths\n"
    "  --no-app NAME          leave one of those out\n"
    "  --pipeline FILE.yaml   merge this file into the nodes' pipelines\n"
    "  --set APP.KEY=VALUE    one of an app's settings\n"
    "  --state DIR            keep pipelines, entries, routes and settings there\n"
    "  --etcd URL[,URL]...    keep them in etcd, and lead or stand by among other controllers\n"
    "  --cluster NAME         which controllers those are, if several groups share an etcd\n"
    "  --unset APP[.KEY]      drop an app or a setting that has been kept\n"
    "  --listen ADDRESS:PORT  accept agents over TLS, as well as on a Unix socket\n"
    "  --api ADDRESS:PORT     serve the API and the web page on loopback, or tls:ADDRESS:PORT\n"
    "  --api-token FILE       the secret that the API's clients may bring\n"
    "  --openflow ADDRESS     accept OpenFlow 1.3: [tls:|tcp:]ADDRESS:PORT or unix:PATH\n"
    "  --host-name MAC=NAME   what to call a host that has no agent\n"
    "  --certs DIR            ca.pem, controller.pem and controller.key, from `epcctl cert`\n"
    "  --config FILE          read these options from YAML\n"
    "  --run-dir DIR          where the Unix sockets go\n"
    "  --log-level LEVEL      error, warning, info or debug\n"
    "  --check                check the options and files, and exit\n"
    "  --help, --version\n\n"
    "A network:\n"
    "  --topo SPEC            fattree[,K]  linear,N  ring,N  tree,DEPTH,FANOUT  torus,X,Y\n"
    "                         leafspine,SPINES,LEAVES,HOSTS  jellyfish,N,PORTS,HOSTS\n"
    "                         FILE.yaml, .graphml, .gml, .json or .csv, or a list of edges\n"
    "                         FILE.py[,NAME[,ARGS]], a topology of Mininet's\n"
    "  --hosts-per-switch N   for a graph that has no hosts; default: 1\n"
    "  --hosts agent|plain|mixed   plain: hosts run no agent\n"
    "  --edge epc|ovs         ovs: Open vSwitch where the hosts are\n"
    "  --net mininet|sim      sim: simulate the nodes in one process, by the thousand\n"
    "  --controllers N        run that many, with three members of etcd\n"
    "  --datapath NAME        ebpf, user or fpga; default: ebpf where the kernel allows it\n"
    "  --threads N, --tables copies|shared, --io packet|xdp   for each switch's epc-agent\n"
    "  --switches epc|ovs     ovs: Open vSwitch everywhere, and hosts with no agent\n"
    "  --table-server         answer the misses of tables with tiers in a program of its own\n"
    "  --link KEY=VALUE,...   shape every link: bw (Mbit/s), delay, loss, queue\n"
    "  --run COMMAND          run it when the network is ready, and exit with its status\n"
    "  --ready-timeout SECONDS   how long the start may take\n"
    "  --lab NAME             the name by which epcctl and epc-lab find this network\n"
    "  --seed N               for jellyfish\n";

static const struct option flags[] = {
    {"app", required_argument, NULL, 'a'},
    {"no-app", required_argument, NULL, 'A'},
    {"pipeline", required_argument, NULL, 'p'},
    {"set", required_argument, NULL, 's'},
    {"state", required_argument, NULL, 'S'},
    {"etcd", required_argument, NULL, 'E'},
    {"cluster", required_argument, NULL, 'c'},
    {"unset", required_argument, NULL, 'u'},
    {"listen", required_argument, NULL, 'L'},
    {"api", required_argument, NULL, 'I'},
    {"api-token", required_argument, NULL, 't'},
    {"openflow", required_argument, NULL, 'O'},
    {"host-name", required_argument, NULL, 'N'},
    {"certs", required_argument, NULL, 'C'},
    {"config", required_argument, NULL, 'f'},
    {"run-dir", required_argument, NULL, 'd'},
    {"log-level", required_argument, NULL, 'l'},
    {"check", no_argument, NULL, 'k'},
    {"help", no_argument, NULL, 'h'},
    {"version", no_argument, NULL, 'V'},
    {"net", required_argument, NULL, 'T'},
    {"controllers", required_argument, NULL, 'T'},
    {"datapath", required_argument, NULL, 'T'},
    {"hosts", required_argument, NULL, 'T'},
    {"hosts-per-switch", required_argument, NULL, 'T'},
    {"ready-timeout", required_argument, NULL, 'T'},
    {"switches", required_argument, NULL, 'T'},
    {"edge", required_argument, NULL, 'T'},
    {"threads", required_argument, NULL, 'T'},
    {"tables", required_argument, NULL, 'T'},
    {"io", required_argument, NULL, 'T'},
    {"table-server", no_argument, NULL, 'T'},
    {"link", required_argument, NULL, 'T'},
    {"seed", required_argument, NULL, 'T'},
    {"lab", required_argument, NULL, 'T'},
    {"run", required_argument, NULL, 'T'},
    {0},
};

void strings_add(struct strings *strings, char *text)
{
    *ARRAY_APPEND(strings->list, strings->count) = text;
}

bool strings_contain(const struct strings *strings, const char *text)
{
    for (size_t i = 0; i < strings->count; i++) {
        if (!strcmp(strings->list[i], text))
            return true;
    }
    return false;
}

void strings_destroy(struct strings *strings)
{
    for (size_t i = 0; i < strings->count; i++)
        free(strings->list[i]);
    free(strings->list);
}

int options_blame(const struct options *options, const char *app, int status,
                  struct epc_error *error)
{
    const struct strings *origins = &options->app_origins;

    for (size_t i = 0; i < origins->count; i += 2) {
        if (!strcmp(origins->list[i], app))
            return error_prefix(error, status, "%s", origins->list[i + 1]);
    }
    return status;
}

struct setting *options_find_setting(const struct options *options, const char *name)
{
    for (size_t i = 0; i < options->n_settings; i++) {
        if (!strcmp(options->settings[i].name, name))
            return &options->settings[i];
    }
    return NULL;
}

static void setting_destroy(struct setting *setting)
{
    free(setting->name);
    free(setting->value);
    free(setting->origin);
}

void options_put_setting(struct options *options, char *name, char *value, char *origin)
{
    struct setting *setting = options_find_setting(options, name);

    if (!setting)
        setting = ARRAY_APPEND(options->settings, options->n_settings);
    setting_destroy(setting);
    *setting = (struct setting){.name = name, .value = value, .origin = origin};
}

int options_name_host(struct options *options, const char *mac, const char *name,
                      struct epc_error *error)
{
    struct ether_addr address;

    if (strlen(mac) >= MAC_TEXT_SIZE || !ether_aton_r(mac, &address))
        return epc_fail(error, -EINVAL, "'%s' is not a MAC address such as 02:00:00:00:00:01", mac);
    if (name_check(name, error))
        return -EINVAL;

    struct wire_reader reader = {.data = address.ether_addr_octet, .size = sizeof address};
    *ARRAY_APPEND(options->host_names, options->n_host_names) =
        (struct host_name){wire_get(&reader, sizeof address), xstrdup(name)};
    return 0;
}

const char *options_host_name(const struct options *options, uint64_t mac)
{
    for (size_t i = options->n_host_names; i--;) {
        if (options->host_names[i].mac == mac)
            return options->host_names[i].name;
    }
    return NULL;
}

int options_parse_api(const char *text, struct endpoint *endpoint, bool *has_tls,
                      struct epc_error *error)
{
    *has_tls = !strncmp(text, "tls:", strlen("tls:"));
    if (strchr(text, '/') || !strncmp(text, "unix:", strlen("unix:")))
        return epc_fail(error, -EINVAL, "'%s': write ADDRESS:PORT or tls:ADDRESS:PORT", text);

    int status = endpoint_parse(text + (*has_tls ? strlen("tls:") : 0), endpoint, error);
    if (!status && !*has_tls && !endpoint_is_loopback(endpoint))
        return epc_fail(error, -EINVAL,
                        "other machines can reach %s; write tls:%s, and give --certs", text, text);
    return status;
}

void options_destroy(struct options *options)
{
    free(options->listen);
    free(options->api);
    free(options->api_token);
    free(options->certs);
    free(options->run_dir);
    free(options->state);
    free(options->etcd);
    free(options->cluster);
    strings_destroy(&options->unset);
    free(options->log_level);
    for (size_t i = 0; i < options->n_host_names; i++)
        free(options->host_names[i].name);
    free(options->host_names);
    strings_destroy(&options->openflow);
    strings_destroy(&options->apps);
    strings_destroy(&options->left_out);
    strings_destroy(&options->app_origins);
    strings_destroy(&options->pipelines);
    for (size_t i = 0; i < options->n_settings; i++)
        setting_destroy(&options->settings[i]);
    free(options->settings);
}

static int take_setting(struct options *options, const char *text, struct epc_error *error)
{
    const char *equals = strchr(text, '=');

    if (!equals || !memchr(text, '.', equals - text))
        return epc_fail(error, -EINVAL, "--set '%s': write APP.KEY=VALUE", text);
    options_put_setting(options, xasprintf("%.*s", (int)(equals - text), text), xstrdup(equals + 1),
                        xstrdup("--set"));
    return 0;
}

static int take_host_name(struct options *options, const char *text, struct epc_error *error)
{
    const char *equals = strchr(text, '=');

    if (!equals)
        return epc_fail(error, -EINVAL, "--host-name '%s': write MAC=NAME", text);

    char *mac = xasprintf("%.*s", (int)(equals - text), text);
    int status = options_name_host(options, mac, equals + 1, error);
    free(mac);
    return status ? error_prefix(error, status, "--host-name") : 0;
}

static void replace(char **text, const char *value)
{
    free(*text);
    *text = xstrdup(value);
}

static int take_flag(void *context, int flag, const char *value, struct epc_error *error)
{
    struct options *options = context;

    switch (flag) {
    case 'a':
        strings_add(&options->apps, xstrdup(value));
        break;
    case 'A':
        strings_add(&options->left_out, xstrdup(value));
        break;
    case 'p':
        strings_add(&options->pipelines, xstrdup(value));
        break;
    case 's':
        return take_setting(options, value, error);
    case 'N':
        return take_host_name(options, value, error);
    case 'O':
        strings_add(&options->openflow, xstrdup(value));
        break;
    case 'S':
        replace(&options->state, value);
        break;
    case 'E':
        replace(&options->etcd, value);
        break;
    case 'c':
        replace(&options->cluster, value);
        break;
    case 'u':
        strings_add(&options->unset, xstrdup(value));
        break;
    case 'L':
        replace(&options->listen, value);
        break;
    case 'I':
        replace(&options->api, value);
        break;
    case 't':
        replace(&options->api_token, value);
        break;
    case 'C':
        replace(&options->certs, value);
        break;
    case 'd':
        replace(&options->run_dir, value);
        break;
    case 'l':
        replace(&options->log_level, value);
        break;
    case 'k':
        options->task = CONTROLLER_CHECK;
        break;
    case 'T':
        return epc_fail(error, -EINVAL,
                        "flags such as --datapath, --link and --run describe a network to build; "
                        "add --topo SPEC");
    default:
        break;
    }
    return 0;
}

/* What must be dealt with before the other flags. */
static int take_first(void *context, int flag, const char *value, struct epc_error *error)
{
    struct options *options = context;

    if (flag == 'f')
        return config_read(value, options, error);
    if (flag != 'h' && flag != 'V')
        return 0;
    fputs(flag == 'h' ? usage : "epc-controller " EPC_VERSION "\n", stdout);
    options->task = CONTROLLER_NOTHING;
    return FLAGS_STOP;
}

static int check_together(const struct options *options, struct epc_error *error)
{
    if (options->api_token && !options->api)
        return epc_fail(error, -EINVAL, "--api-token needs --api");
    if (options->state && options->etcd)
        return epc_fail(error, -EINVAL, "give --state or --etcd, not both");
    if (options->cluster && !options->etcd)
        return epc_fail(error, -EINVAL, "--cluster needs --etcd");
    if (options->cluster && (!*options->cluster || strchr(options->cluster, '/')))
        return epc_fail(error, -EINVAL, "--cluster takes a name with no slash");
    return 0;
}

int options_read(int argc, char **argv, struct options *options, struct epc_error *error)
{
    *options = (struct options){0};

    int status = flags_parse(argc, argv, flags, take_first, options, error);
    if (status || options->task == CONTROLLER_NOTHING)
        return status;
    status = flags_parse(argc, argv, flags, take_flag, options, error);
    return status ? status : check_together(options, error);
}

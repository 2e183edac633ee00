/* epc-table-server: holds the rules of tables with tiers for the controller, and answers misses. It
 * goes on answering while the controller is away. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>

#include "controller/tiers/server.h"
#include "lib/dialer.h"
#include "lib/flags.h"
#include "lib/listener.h"
#include "lib/log.h"
#include "lib/loop.h"
#include "pipeline/try.h"

#define MAX_STRANGERS 1024 /* Connections that have not said hello. One more closes the oldest. */

static const char usage[] =
    "usage: epc-table-server --controller ADDRESS --listen ADDRESS [OPTION]...\n"
    "Answers the misses of tables with tiers, in place of the controller.\n\n"
    "  --controller ADDRESS   HOST:PORT, which needs --certs, or unix:PATH\n"
    "  --listen ADDRESS       likewise; what the controller has as --set tiers.server=ADDRESS\n"
    "  --certs DIR            ca.pem, table-server.pem and table-server.key, from `epcctl cert`\n"
    "  --log-level LEVEL      error, warning, info or debug\n"
    "  --help, --version\n";

static const struct option flags[] = {
    {"controller", required_argument, NULL, 'c'},
    {"listen", required_argument, NULL, 'L'},
    {"certs", required_argument, NULL, 'C'},
    {"log-level", required_argument, NULL, 'l'},
    {"help", no_argument, NULL, 'h'},
    {"version", no_argument, NULL, 'V'},
    {0},
};

struct rules {
    struct hmap_node by_name;
    struct pipeline *pipeline;
    uint64_t version;
    char node[];
};

struct stranger {
    struct daemon *daemon;
    TAILQ_ENTRY(stranger) in_list;
    struct channel *channel;
};

struct daemon {
    struct endpoints controllers;
    struct endpoint listen;
    const char *certs;
    bool is_done;

    struct event_base *events;
    SSL_CTX *tls;
    struct table_server *server;
    struct dialer *dialer;
    struct listener *listener;
    TAILQ_HEAD(, stranger) strangers;
    size_t n_strangers;
    struct hmap rules;
    Pb__ToAgent *parts[CHANNEL_MAX_PARTS]; /* Of the batch that is arriving. */
    size_t n_parts;
};

static struct rules *rules_of(const struct daemon *daemon, const char *node)
{
    uint32_t hash = hash_bytes(node, strlen(node));

    HMAP_FOR_EACH_WITH_HASH (struct rules, rules, by_name, hash, &daemon->rules) {
        if (!strcmp(rules->node, node))
            return rules;
    }
    return NULL;
}

static void forget_rules(struct daemon *daemon, struct rules *rules)
{
    if (!rules)
        return;
    hmap_remove(&daemon->rules, &rules->by_name);
    pipeline_destroy(rules->pipeline);
    free(rules);
}

static const struct pipeline *find_rules(void *daemon, const char *node, uint64_t version)
{
    const struct rules *rules = rules_of(daemon, node);

    return rules && rules->version >> 32 == version >> 32 && rules->version >= version
               ? rules->pipeline
               : NULL;
}

static int start_anew(struct daemon *daemon, struct epc_error *error)
{
    Pb__Batch *parts[CHANNEL_MAX_PARTS];

    for (size_t i = 0; i < daemon->n_parts; i++)
        parts[i] = daemon->parts[i]->batch;

    const char *node = daemon->parts[0]->batch->node;
    struct program *program;
    size_t size;
    uint8_t *packed = channel_join_program(parts, daemon->n_parts, &size);
    int status = program_unpack(packed, size, &program, error);

    free(packed);
    if (status)
        return status;

    struct rules *rules = xcalloc(1, sizeof *rules + strlen(node) + 1);
    rules->pipeline = pipeline_create_empty(program);
    memcpy(rules->node, node, strlen(node) + 1);
    hmap_insert(&daemon->rules, &rules->by_name, hash_bytes(node, strlen(node)));
    program_unref(program);
    return 0;
}

static int change_rule(struct pipeline *pipeline, const Pb__Change *change, struct epc_error *error)
{
    bool is_put = change->kind_case == PB__CHANGE__KIND_PUT;
    struct table *table = is_put || change->kind_case == PB__CHANGE__KIND_REMOVE
                              ? pipeline_find_table(pipeline, change->put->table)
                              : NULL;

    if (!table)
        return epc_fail(error, -EPROTO, "a change that is not for one of the node's tables");

    struct table_entry *old = table_find(table, change->put);
    if (old)
        table_remove(table, old);
    free(old);
    return is_put ? table_add_message(table, change->put, NULL, error) : 0;
}

static int apply_batch(struct daemon *daemon, struct epc_error *error)
{
    const Pb__Batch *first = daemon->parts[0]->batch;

    if (first->program.len || !first->rules_version)
        forget_rules(daemon, rules_of(daemon, first->node));
    if (first->program.len)
        TRY(start_anew(daemon, error));

    struct rules *rules = rules_of(daemon, first->node);
    for (size_t i = 0; rules && i < daemon->n_parts; i++) {
        for (size_t j = 0; j < daemon->parts[i]->batch->n_changes; j++) {
            if (change_rule(rules->pipeline, daemon->parts[i]->batch->changes[j], error)) {
                forget_rules(daemon, rules);
                return -EPROTO;
            }
        }
    }
    if (rules)
        rules->version = first->rules_version;
    return 0;
}

static void forget_parts(void *context)
{
    struct daemon *daemon = context;

    while (daemon->n_parts)
        pb__to_agent__free_unpacked(daemon->parts[--daemon->n_parts], NULL);
}

static int on_rules(void *context, const Pb__ToAgent *message, struct epc_error *error)
{
    struct daemon *daemon = context;

    if (message->body_case != PB__TO_AGENT__BODY_BATCH)
        return 0;
    if (daemon->n_parts == CHANNEL_MAX_PARTS)
        return epc_fail(error, -E2BIG, "a batch has more than %d parts", CHANNEL_MAX_PARTS);
    daemon->parts[daemon->n_parts++] = channel_keep_message(dialer_channel(daemon->dialer));
    if (message->batch->more)
        return 0;

    int status = apply_batch(daemon, error);
    forget_parts(daemon);
    return status;
}

static void see_off(void *context, const char *reason)
{
    struct stranger *stranger = context;

    if (reason)
        log_warning("refused a connection: %s", reason);
    TAILQ_REMOVE(&stranger->daemon->strangers, stranger, in_list);
    stranger->daemon->n_strangers--;
    channel_destroy(stranger->channel);
    free(stranger);
}

static int on_hello(void *context, const ProtobufCMessage *received, struct epc_error *error)
{
    const Pb__ToController *message = (const Pb__ToController *)received;
    struct stranger *stranger = context;
    struct tls_identity peer;

    if (message->body_case != PB__TO_CONTROLLER__BODY_HELLO ||
        message->hello->purpose != PB__PURPOSE__PURPOSE_MISSES)
        return epc_fail(error, -EPROTO, "this is a table server, not a controller");
    TRY(channel_check_hello(message->hello, channel_peer(stranger->channel, &peer) ? &peer : NULL,
                            error));
    table_server_adopt(stranger->daemon->server, stranger->channel, message->hello->name);
    stranger->channel = NULL;
    see_off(stranger, NULL);
    return 0;
}

static void on_accept(void *context, int fd, const struct endpoint *origin)
{
    static const struct channel_ops ops = {&pb__to_controller__descriptor, on_hello, see_off};
    struct stranger *stranger = xcalloc(1, sizeof *stranger);
    struct daemon *daemon = stranger->daemon = context;

    if (daemon->n_strangers == MAX_STRANGERS)
        see_off(TAILQ_FIRST(&daemon->strangers), NULL);
    stranger->channel = channel_create(
        daemon->events, fd, endpoint_is_unix(origin) ? NULL : daemon->tls, true, &ops, stranger);
    TAILQ_INSERT_TAIL(&daemon->strangers, stranger, in_list);
    daemon->n_strangers++;
}

static int take_flag(void *context, int flag, const char *value, struct epc_error *error)
{
    struct daemon *daemon = context;

    if (flag == 'c')
        return endpoints_add(&daemon->controllers, value, error);
    if (flag == 'L')
        return endpoint_parse(value, &daemon->listen, error);
    if (flag == 'l')
        return log_set_level(value, error);
    if (flag == 'C') {
        daemon->certs = value;
        return 0;
    }
    fputs(flag == 'V' ? "epc-table-server " EPC_VERSION "\n" : usage, stdout);
    daemon->is_done = true;
    return FLAGS_STOP;
}

static int serve(struct daemon *daemon, struct epc_error *error)
{
    struct dialer_config dialer = {
        .servers = daemon->controllers,
        .role = TLS_CONTROLLER,
        .what = "controller",
        .hello = PB__HELLO__INIT,
        .on_message = on_rules,
        .on_loss = forget_parts,
        .context = daemon,
    };

    if (!daemon->controllers.count || !daemon->listen.size)
        return epc_fail(error, -EINVAL, "give --controller and --listen; see --help");
    if (daemon->certs)
        TRY(tls_context_create(daemon->certs, TLS_TABLE_SERVER, TLS_TABLE_SERVER, &daemon->tls,
                               error));
    else if (endpoints_need_tls(&daemon->controllers) || !endpoint_is_unix(&daemon->listen))
        return epc_fail(error, -EINVAL,
                        "a channel over TCP needs --certs DIR; `epcctl cert` makes one");
    TRY(listener_create(daemon->events, &daemon->listen, on_accept, daemon, &daemon->listener,
                        error));
    dialer.tls = daemon->tls;
    dialer.hello.purpose = PB__PURPOSE__PURPOSE_RULES;
    dialer.hello.name = TLS_TABLE_SERVER;
    daemon->dialer = dialer_create(daemon->events, &dialer);
    loop_run(daemon->events);
    return 0;
}

static void stop(struct daemon *daemon)
{
    dialer_destroy(daemon->dialer);
    listener_destroy(daemon->listener);
    for (struct stranger *stranger = TAILQ_FIRST(&daemon->strangers), *next; stranger;
         stranger = next) {
        next = TAILQ_NEXT(stranger, in_list);
        see_off(stranger, NULL);
    }
    table_server_destroy(daemon->server);
    forget_parts(daemon);
    HMAP_FOR_EACH (struct rules, rules, by_name, &daemon->rules)
        forget_rules(daemon, rules);
    hmap_destroy(&daemon->rules);
    SSL_CTX_free(daemon->tls);
    event_base_free(daemon->events);
}

int main(int argc, char **argv)
{
    struct daemon daemon = {.events = loop_create()};
    struct epc_error error;

    log_set_name("epc-table-server");
    TAILQ_INIT(&daemon.strangers);
    daemon.server = table_server_create(daemon.events, find_rules, &daemon);

    int status = flags_parse(argc, argv, flags, take_flag, &daemon, &error);
    if (!status && !daemon.is_done)
        status = serve(&daemon, &error);
    if (status)
        log_error("%s", error.message);
    stop(&daemon);
    return status ? 1 : 0;
}

/* `epcctl weight`, and the settings paths.weight.NODE:PORT. A weight is kept for a port, and given
 * to whatever link that port has. If both ends have one, the higher counts. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "apps/paths/paths.h"

#define SETTING_PREFIX "weight."
#define NUMBER_SIZE 12

enum {
    NODE,
    PORT,
    WEIGHT,
    N_WORDS
};

/* 0 if it has none. */
static uint32_t weight_of(const struct paths *paths, const struct epc_port *port)
{
    char number[NUMBER_SIZE];

    snprintf(number, sizeof number, "%u", port->number);

    const struct record *record = records_lookup(&paths->weights, port->node->name, number);
    return record ? paths_number(record->words[WEIGHT], EPC_MAX_WEIGHT) : 0;
}

void weights_apply(const struct paths *paths, const struct epc_port *port)
{
    if (!paths->weights.count || !port->peer)
        return;

    uint32_t near = weight_of(paths, port);
    uint32_t far = weight_of(paths, port->peer);
    if (near || far)
        epc_link_set_weight(paths->app, port, near > far ? near : far, NULL);
}

static int read_setting(struct paths *paths, const struct epc_setting *setting,
                        struct epc_error *error)
{
    const char *colon = strrchr(setting->key, ':');

    if (strncmp(setting->key, SETTING_PREFIX, strlen(SETTING_PREFIX)) != 0 || !colon ||
        (!paths_number(colon + 1, UINT32_MAX) && strcmp(colon, ":0") != 0) ||
        !paths_number(setting->value, EPC_MAX_WEIGHT))
        return epc_fail(error, -EINVAL,
                        "%s: write paths.weight.NODE:PORT=WEIGHT, with a weight from 1 to %d",
                        setting->origin, EPC_MAX_WEIGHT);

    const char *start = setting->key + strlen(SETTING_PREFIX);
    char *name = strndup(start, colon - start);
    if (!name)
        abort();

    const char *words[] = {name, colon + 1, setting->value};
    int status = records_check_room(&paths->weights, words, error);
    if (!status)
        records_keep(&paths->weights, words, N_WORDS);
    free(name);
    return status;
}

int weights_read_settings(struct paths *paths, struct epc_error *error)
{
    struct epc_setting setting;
    int status = 0;

    for (size_t i = 0; !status && epc_setting_at(paths->app, i, &setting); i++)
        status = read_setting(paths, &setting, error);
    return status;
}

static void list(const struct epc_app *app, struct epc_request *request)
{
    EPC_FOR_EACH_NODE (node, app) {
        for (unsigned index = 1; index <= node->n_ports; index++) {
            const struct epc_port *port = epc_port_by_index(node, index);
            const struct epc_port *peer = port->peer;

            if (!peer || port->weight == 1 ||
                (peer->node == node ? peer->index < index
                                    : strverscmp(peer->node->name, node->name) < 0))
                continue;
            epc_reply_row(request);
            epc_reply_text(request, "a", "%s:%u", node->name, port->number);
            epc_reply_text(request, "b", "%s:%u", peer->node->name, peer->number);
            epc_reply_number(request, "weight", port->weight);
        }
    }
    epc_reply_done(request);
}

/* The ports of the first node that lead to the second. Gives how many, or -ENOENT. */
static int find_links(const struct epc_app *app, const char *const *names,
                      const struct epc_port *found[EPC_MAX_PORTS], struct epc_error *error)
{
    const struct epc_port *ports[2];
    const struct epc_node *near = paths_read_end(app, names[0], &ports[0], error);
    const struct epc_node *far = near ? paths_read_end(app, names[1], &ports[1], error) : NULL;
    int count = 0;

    if (!far)
        return -ENOENT;
    if (near->kind == EPC_NODE_PLAIN || far->kind == EPC_NODE_PLAIN) {
        epc_fail(error, 0, "the link of a host with no agent cannot have a weight");
        return 0;
    }
    for (unsigned index = 1; index <= near->n_ports; index++) {
        const struct epc_port *port = epc_port_by_index(near, index);

        if (port->peer && port->peer->node == far && (!ports[0] || port == ports[0]) &&
            (!ports[1] || port->peer == ports[1]))
            found[count++] = port;
    }
    if (!count)
        epc_fail(error, 0, "no link joins %s and %s", names[0], names[1]);
    return count;
}

/* For both ends of each link, in the store or else in memory. */
static void record(struct paths *paths, const struct epc_port *const *ports, int count,
                   const char *weight, bool in_store)
{
    for (int i = 0; i < 2 * count; i++) {
        const struct epc_port *port = i % 2 ? ports[i / 2]->peer : ports[i / 2];
        char number[NUMBER_SIZE];
        const char *words[] = {port->node->name, number, weight};

        snprintf(number, sizeof number, "%u", port->number);
        if (in_store)
            records_stage(&paths->weights, paths->app, words, N_WORDS);
        else
            records_keep(&paths->weights, words, N_WORDS);
    }
}

static void set(struct paths *paths, const char *const *argv, struct epc_request *request)
{
    const struct epc_port *ports[EPC_MAX_PORTS];
    struct epc_error error;
    int count = find_links(paths->app, argv, ports, &error);

    if (count <= 0) {
        epc_reply_fail(request, count == -ENOENT ? "no_such_node" : "no_such_link", "%s",
                       error.message);
        return;
    }
    if (paths->weights.count >= paths->weights.limit && !weight_of(paths, ports[0])) {
        epc_reply_fail(request, "refused", "at most %zu ports can have weights",
                       paths->weights.limit);
        return;
    }
    record(paths, ports, count, argv[2], true);
    if (epc_store_commit(paths->app, &error)) {
        epc_reply_fail(request, "not_stored", "%s", error.message);
        return;
    }
    record(paths, ports, count, argv[2], false);
    for (int i = 0; i < count; i++)
        weights_apply(paths, ports[i]);
    epc_reply_done(request);
}

void weights_command(struct epc_request *request, int argc, const char *const *argv, void *context)
{
    struct paths *paths = context;

    if (!argc)
        list(paths->app, request);
    else if (argc == 3 && paths_number(argv[2], EPC_MAX_WEIGHT))
        set(paths, argv, request);
    else
        epc_reply_fail(request, "usage", "write: weight A B WEIGHT, with a weight from 1 to %d",
                       EPC_MAX_WEIGHT);
}

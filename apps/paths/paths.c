#include "apps/paths/paths.h"

#include <ctype.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* A pass over all pins is followed by so many times its length of other work. */
#define REST_FACTOR 4

uint32_t paths_number(const char *text, uint32_t max)
{
    char *end;
    unsigned long long number = strtoull(text, &end, 10);

    return isdigit((unsigned char)*text) && !*end && number <= max ? number : 0;
}

const struct epc_node *paths_read_end(const struct epc_app *app, const char *text,
                                      const struct epc_port **port, struct epc_error *error)
{
    const struct epc_node *node = epc_node_by_name(app, text);
    const char *colon = node ? NULL : strrchr(text, ':');
    char *name = colon ? strndup(text, colon - text) : NULL;
    uint32_t number = colon ? paths_number(colon + 1, UINT32_MAX) : 0;

    if (name && (number || !strcmp(colon, ":0")))
        node = epc_node_by_name(app, name);
    free(name);
    *port = node && colon ? epc_port_by_number(node, number) : NULL;
    if (!node)
        epc_fail(error, 0, "no node '%s'; `epcctl topology` lists them", text);
    else if (colon && !*port)
        epc_fail(error, 0, "%s has no port %u", node->name, number);
    return colon && !*port ? NULL : node;
}

static void on_confirmed(const struct epc_node *node, int status, void *request)
{
    /* A node that is away gets the change when it returns. */
    (void)node;
    (void)status;
    epc_reply_done(request);
}

void paths_reply_when_in_force(struct epc_app *app, const struct epc_node *node,
                               struct epc_request *request)
{
    const struct epc_port *location = node ? epc_host_location(node) : NULL;

    if (!node || epc_confirm(app, location ? location->node : node, on_confirmed, request))
        epc_reply_done(request);
}

static void catch_up(void *context)
{
    struct paths *paths = context;
    uint64_t start = epc_now_ms();

    pins_revise(paths);
    paths->rest_ms = REST_FACTOR * (epc_now_ms() - start);
    paths->is_stale = false;
    epc_set_busy(paths->app, NULL);
}

static void on_change(const struct epc_event *event, void *context)
{
    struct paths *paths = context;

    if (event->type == EPC_EVENT_LINK_UP)
        weights_apply(paths, event->port);
    if (paths->is_stale || !paths->pins.count)
        return;
    paths->is_stale = true;
    epc_set_busy(paths->app, "is finding the pinned paths");
    epc_timer_start(paths->catch_up, paths->rest_ms);
}

static void stop(struct epc_app *app)
{
    struct paths *paths = epc_app_state(app);

    records_destroy(&paths->pins);
    records_destroy(&paths->weights);
    free(paths);
}

static int add_commands(struct paths *paths, struct epc_error *error)
{
    return epc_command_add(paths->app, "pin",
                           "[FROM TO through SWITCH... | via SWITCH... | shortest K]: choose a "
                           "pair's paths, or list those chosen",
                           pins_pin, paths, error) ||
           epc_command_add(paths->app, "unpin", "FROM TO: go back to the shortest paths",
                           pins_unpin, paths, error) ||
           epc_command_add(paths->app, "weight",
                           "[A B WEIGHT]: weigh the links between two nodes, or list the weights",
                           weights_command, paths, error);
}

static int start(struct epc_app *app, struct epc_error *error)
{
    static const enum epc_event_type changes[] = {
        EPC_EVENT_LINK_UP,   EPC_EVENT_LINK_DOWN, EPC_EVENT_LINK_WEIGHT,
        EPC_EVENT_HOST_JOIN, EPC_EVENT_HOST_MOVE,
    };
    struct paths *paths = malloc(sizeof *paths);

    if (!paths)
        return epc_fail(error, -ENOMEM, "out of memory");
    *paths = (struct paths){
        .app = app,
        .pins = {.kind = "pins", .limit = PATHS_MAX_PINS},
        .weights = {.kind = "weights", .limit = PATHS_MAX_WEIGHTS},
        .catch_up = epc_timer_create(app, catch_up, paths),
    };
    epc_app_set_state(app, paths);
    if (weights_read_settings(paths, error) || records_restore(&paths->weights, app, error) ||
        records_restore(&paths->pins, app, error) || add_commands(paths, error)) {
        stop(app);
        return -EINVAL;
    }
    for (size_t i = 0; i < sizeof changes / sizeof *changes; i++)
        epc_subscribe(app, changes[i], on_change, paths);
    return 0;
}

EPC_PLUGIN(.name = "paths", .start = start, .stop = stop);

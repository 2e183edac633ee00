#include "controller/app_routes.h"

#include <stdlib.h>
#include <string.h>

#include "controller/controller.h"
#include "pipeline/try.h"

/* In the 'routes' of its source. Each app may have one for a key. */
struct route_record {
    struct hmap_node in_source;
    struct route_key {
        uint64_t to;
        struct epc_flow flow; /* Zeros for the pair. */
    } key;
    const char *app; /* NULL if it is to be undone once the destination is back. */
    uint64_t serial; /* Of those with one key, the highest is in force. */
    size_t n_paths;
    struct epc_path paths[];
};

/* With no stray bytes. */
static void make_key(const struct epc_route *route, struct route_key *key)
{
    const struct epc_flow *flow = route->flow;

    memset(key, 0, sizeof *key);
    key->to = route->to->id;
    if (!flow)
        return;
    key->flow.source.size = key->flow.destination.size = flow->source.size;
    memcpy(key->flow.source.bytes, flow->source.bytes, flow->source.size);
    memcpy(key->flow.destination.bytes, flow->destination.bytes, flow->source.size);
    key->flow.protocol = flow->protocol;
    key->flow.source_port = flow->source_port;
    key->flow.destination_port = flow->destination_port;
}

static void drop(struct node *source, struct route_record *record)
{
    hmap_remove(&source->routes, &record->in_source);
    free(record);
}

static bool has_key(const struct route_record *record, const struct route_key *key)
{
    return !memcmp((const char *)&record->key, (const char *)key, sizeof *key);
}

/* The app's own, or with 'of_others' the latest of any other app's. NULL if there is none. */
static struct route_record *find(const struct node *source, const struct route_key *key,
                                 const char *app, bool of_others)
{
    struct route_record *latest = NULL;

    HMAP_FOR_EACH_WITH_HASH (struct route_record, record, in_source, hash_bytes(key, sizeof *key),
                             &source->routes) {
        if (has_key(record, key) && record->app && (record->app != app) == of_others &&
            (!latest || record->serial > latest->serial))
            latest = record;
    }
    return latest;
}

static bool has_paths(const struct route_record *record, const struct epc_path *paths,
                      size_t n_paths)
{
    for (size_t i = 0; i < MIN(n_paths, record->n_paths); i++) {
        const struct epc_path *own = &record->paths[i];

        if (own->uplink != paths[i].uplink || own->n_hops != paths[i].n_hops ||
            own->weight != paths[i].weight ||
            memcmp(own->labels, paths[i].labels, own->n_hops) != 0)
            return false;
    }
    return n_paths == record->n_paths;
}

int app_routes_set(const struct epc_app *app, const struct epc_route *route,
                   const struct epc_path *paths, size_t n_paths, struct epc_error *error)
{
    struct apps *apps = &app->controller->apps;
    struct node *source = node_of(route->from);
    struct route_key key;

    make_key(route, &key);

    struct route_record *own = find(source, &key, app->name, false);
    const struct route_record *other = find(source, &key, app->name, true);
    bool falls_back = other && !n_paths;

    /* Saying the same again does not take a route back from another app. */
    if (own && other && other->serial > own->serial && has_paths(own, paths, n_paths))
        return 0;
    TRY(apps->route_provider->set(apps->router, route, falls_back ? other->paths : paths,
                                  falls_back ? other->n_paths : n_paths, error));
    if (own)
        drop(source, own);
    if (!n_paths)
        return 0;

    struct route_record *record = xmalloc(sizeof *record + n_paths * sizeof *paths);
    memcpy(&record->key, &key, sizeof key);
    memcpy(record->paths, paths, n_paths * sizeof *paths);
    record->app = app->name;
    record->serial = ++apps->n_routes_set;
    record->n_paths = n_paths;
    hmap_insert(&source->routes, &record->in_source, hash_bytes(&key, sizeof key));
    return 0;
}

/* Tells it what is in force for the record's key. Gives false if the destination is away. */
static bool tell_provider(struct node *source, const struct route_record *record)
{
    const struct route_record *latest = find(source, &record->key, NULL, true);
    struct apps *apps = &source->controller->apps;
    struct epc_error error;
    struct epc_route route = {
        .from = &source->public,
        .to = epc_node_by_id(&apps->own, true, record->key.to),
        .flow = record->key.flow.source.size ? &record->key.flow : NULL,
    };

    if (apps->router && route.to)
        apps->route_provider->set(apps->router, &route, latest ? latest->paths : NULL,
                                  latest ? latest->n_paths : 0, &error);
    return route.to || !apps->router;
}

static void undo_routes_of(struct controller *controller, const char *app)
{
    controller->apps.has_stray_routes &= app != NULL;
    EPC_FOR_EACH_NODE (node, &controller->apps.own) {
        HMAP_FOR_EACH (struct route_record, record, in_source, &node_of(node)->routes) {
            if (record->app != app)
                continue;
            record->app = NULL;
            if (tell_provider(node_of(node), record))
                drop(node_of(node), record);
            else
                controller->apps.has_stray_routes = true;
        }
    }
}

static void on_host_join(const struct epc_event *event UNUSED, void *argument)
{
    struct controller *controller = argument;

    if (controller->apps.has_stray_routes)
        undo_routes_of(controller, NULL);
}

void app_routes_init(struct controller *controller)
{
    epc_subscribe(&controller->apps.own, EPC_EVENT_HOST_JOIN, on_host_join, controller);
}

void app_routes_withdraw(const struct epc_app *app)
{
    undo_routes_of(app->controller, app->name);
}

void app_routes_replay(struct epc_app *app)
{
    if (app->controller->apps.router != app)
        return;
    EPC_FOR_EACH_NODE (node, app) {
        HMAP_FOR_EACH (struct route_record, record, in_source, &node_of(node)->routes) {
            if (record->app)
                tell_provider(node_of(node), record);
        }
    }
}

void app_routes_release(struct node *node)
{
    HMAP_FOR_EACH (struct route_record, record, in_source, &node->routes)
        free(record);
    hmap_destroy(&node->routes);
}

#include "controller/app_routes.h"

#include <stdlib.h>
#include <string.h>

#include "controller/controller.h"

/* In the 'routes' of its source. */
struct route_record {
    struct hmap_node in_source;
    struct route_key {
        uint64_t to;
        struct epc_flow flow; /* Zeros for the pair. */
    } key;
    const char *app; /* NULL if it is to be undone once the destination is back. */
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

void app_routes_note(const struct epc_app *app, const struct epc_route *route,
                     const struct epc_path *paths, size_t n_paths)
{
    struct node *source = node_of(route->from);
    struct route_key key;

    make_key(route, &key);

    uint32_t hash = hash_bytes(&key, sizeof key);
    HMAP_FOR_EACH_WITH_HASH (struct route_record, old, in_source, hash, &source->routes) {
        if (!memcmp((const char *)&old->key, (const char *)&key, sizeof key)) {
            drop(source, old);
            break;
        }
    }
    if (!n_paths)
        return;

    struct route_record *record = xmalloc(sizeof *record + n_paths * sizeof *paths);
    memcpy(&record->key, &key, sizeof key);
    memcpy(record->paths, paths, n_paths * sizeof *paths);
    record->app = app->name;
    record->n_paths = n_paths;
    hmap_insert(&source->routes, &record->in_source, hash);
}

/* Gives false if the destination is away, so that the provider cannot be told. */
static bool tell_provider(struct node *source, const struct route_record *record, size_t n_paths)
{
    struct apps *apps = &source->controller->apps;
    struct epc_error error;
    struct epc_route route = {
        .from = &source->public,
        .to = epc_node_by_id(&apps->own, true, record->key.to),
        .flow = record->key.flow.source.size ? &record->key.flow : NULL,
    };

    if (apps->router && route.to)
        apps->route_provider->set(apps->router, &route, record->paths, n_paths, &error);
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
            if (tell_provider(node_of(node), record, 0))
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
                tell_provider(node_of(node), record, record->n_paths);
        }
    }
}

void app_routes_release(struct node *node)
{
    HMAP_FOR_EACH (struct route_record, record, in_source, &node->routes)
        free(record);
    hmap_destroy(&node->routes);
}

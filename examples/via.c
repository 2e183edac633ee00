/* An app that adds `epcctl via FROM TO [SWITCH]...`: it sends one host's traffic for another
 * through the given switches, under live traffic. With no switches, it undoes that.
 *
 *     cc -shared -fPIC -Iinclude -o via.so examples/via.c
 *     epc-controller --topo ring,4 --app via.so
 *     epcctl via h1 h2 s1 s4 s3 s2
 */
#include <epc/epc.h>

static void via(struct epc_request *request, int argc, const char *const *argv, void *app)
{
    const struct epc_node *nodes[2 + EPC_MAX_HOPS];
    struct epc_error error;
    struct epc_path path;

    if (argc < 2 || argc > 2 + EPC_MAX_HOPS) {
        epc_reply_fail(request, "usage", "write: via FROM TO [SWITCH]...");
        return;
    }
    for (int i = 0; i < argc; i++) {
        nodes[i] = epc_node_by_name(app, argv[i]);
        if (!nodes[i]) {
            epc_reply_fail(request, "no_such_node", "no node '%s'", argv[i]);
            return;
        }
    }

    struct epc_route route = {.from = nodes[0], .to = nodes[1]};
    size_t n_paths = argc > 2;
    if ((n_paths && epc_path_through(route.from, nodes + 2, argc - 2, route.to, &path, &error)) ||
        epc_route_set(app, &route, &path, n_paths, &error))
        epc_reply_fail(request, "no_path", "%s", error.message);
    else
        epc_reply_done(request);
}

static void on_link_down(const struct epc_event *event, void *app)
{
    epc_log(app, EPC_LOG_INFO, "lost the link %s - %s", event->node->name, event->peer->node->name);
}

static int start(struct epc_app *app, struct epc_error *error)
{
    epc_subscribe(app, EPC_EVENT_LINK_DOWN, on_link_down, app);
    return epc_command_add(app, "via", "FROM TO [SWITCH]...: choose a path", via, app, error);
}

EPC_PLUGIN(.name = "via", .start = start);

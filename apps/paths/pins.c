/* `epcctl pin` and `unpin`. A pin is the user's words, from which its paths are found anew whenever
 * the graph changes. While there are none, the pair takes the shortest ones. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "apps/paths/paths.h"

#define USAGE                                                                                      \
    "write: pin FROM TO through SWITCH..., pin FROM TO via SWITCH... or pin FROM TO shortest K"

enum {
    FROM,
    TO,
    HOW,
    ARGUMENTS
};

static int read_route(const struct epc_app *app, const char *const *words, struct epc_route *route,
                      struct epc_error *error)
{
    *route = (struct epc_route){.from = epc_node_by_name(app, words[FROM]),
                                .to = epc_node_by_name(app, words[TO])};
    if (route->from && route->from->is_host && route->to && route->to->is_host)
        return 0;
    return epc_fail(error, -ENOENT, "no host '%s'; `epcctl topology` lists them",
                    words[route->from && route->from->is_host ? TO : FROM]);
}

/* SWITCH:PORT picks among parallel links the one by which the path leaves that switch. */
static int find_along(struct epc_app *app, const struct epc_route *route, bool is_explicit,
                      const char *const *names, size_t count, struct epc_path *path,
                      struct epc_error *error)
{
    const struct epc_node *switches[EPC_MAX_HOPS];
    const struct epc_port *ports[EPC_MAX_HOPS];

    if (count > EPC_MAX_HOPS)
        return epc_fail(error, -E2BIG, "a path can cross at most %d switches", EPC_MAX_HOPS);
    for (size_t i = 0; i < count; i++) {
        switches[i] = paths_read_end(app, names[i], &ports[i], error);
        if (!switches[i])
            return -ENOENT;
        if (ports[i] && !is_explicit)
            return epc_fail(error, -EINVAL, "a waypoint has no port; use `through`");
    }

    int status = is_explicit
                     ? epc_path_through(route->from, switches, count, route->to, path, error)
                     : epc_path_via(app, route->from, switches, count, route->to, path, error);
    for (size_t i = 0; !status && i < count; i++) {
        const struct epc_node *next = i + 1 < count ? switches[i + 1] : route->to;

        if (ports[i] && (!ports[i]->peer || ports[i]->peer->node != next))
            return epc_fail(error, -EHOSTUNREACH, "%s does not lead to %s", names[i], next->name);
        if (ports[i])
            path->labels[i] = ports[i]->index;
    }
    return status ? status : 1;
}

/* Gives how many paths, as epc_shortest_paths() does. */
static int find(struct epc_app *app, const struct epc_route *route, const char *const *words,
                size_t n_words, struct epc_path paths[EPC_MAX_PATHS], struct epc_error *error)
{
    bool is_explicit = !strcmp(words[HOW], "through");

    if (n_words > ARGUMENTS && (is_explicit || !strcmp(words[HOW], "via")))
        return find_along(app, route, is_explicit, words + ARGUMENTS, n_words - ARGUMENTS, paths,
                          error);
    if (n_words != ARGUMENTS + 1 || strcmp(words[HOW], "shortest") != 0)
        return epc_fail(error, -EINVAL, USAGE);

    uint32_t count = paths_number(words[ARGUMENTS], EPC_MAX_PATHS);
    if (!count)
        return epc_fail(error, -EINVAL, "`shortest` takes a number from 1 to %d", EPC_MAX_PATHS);
    return epc_k_shortest_paths(app, route->from, route->to, paths, count, error);
}

static void revise(struct epc_app *app, const struct record *pin)
{
    struct epc_path paths[EPC_MAX_PATHS];
    struct epc_route route;
    struct epc_error error;

    if (read_route(app, pin->words, &route, NULL))
        return;

    int count = find(app, &route, pin->words, pin->n_words, paths, NULL);
    if (epc_route_set(app, &route, paths, count > 0 ? count : 0, &error))
        epc_log(app, EPC_LOG_WARNING, "cannot pin %s to %s: %s", route.from->name, route.to->name,
                error.message);
}

void pins_revise(struct paths *paths)
{
    for (size_t i = 0; i < paths->pins.count; i++)
        revise(paths->app, &paths->pins.list[i]);
}

static void describe(struct epc_app *app, const struct record *pin, struct epc_request *request)
{
    struct epc_path paths[EPC_MAX_PATHS];
    struct epc_route route;
    struct epc_error error;
    char *text = malloc(pin->size);
    bool works = !read_route(app, pin->words, &route, &error) &&
                 find(app, &route, pin->words, pin->n_words, paths, &error) > 0;

    if (!text)
        abort();

    char *end = stpcpy(text, pin->words[HOW]);
    for (size_t i = ARGUMENTS; i < pin->n_words; i++)
        end = stpcpy(stpcpy(end, " "), pin->words[i]);
    epc_reply_row(request);
    epc_reply_text(request, "from", "%s", pin->words[FROM]);
    epc_reply_text(request, "to", "%s", pin->words[TO]);
    epc_reply_text(request, "paths", "%s", text);
    epc_reply_text(request, "state", "%s", works ? "in force" : error.message);
    free(text);
}

static const char *code_of(int status)
{
    switch (status) {
    case -ENOENT:
        return "no_such_node";
    case -EINVAL:
        return "usage";
    case -E2BIG:
        return "path_too_long";
    case -EHOSTUNREACH:
        return "no_path";
    default:
        return "refused";
    }
}

/* Keeps a change that has been made, or takes it back. */
static void conclude(struct paths *paths, const struct epc_route *route, const char *const *words,
                     size_t n_words, struct epc_request *request)
{
    struct epc_error error;

    records_stage(&paths->pins, paths->app, words, n_words);
    if (!epc_store_commit(paths->app, &error)) {
        records_keep(&paths->pins, words, n_words);
        paths_reply_when_in_force(paths->app, route->from, request);
        return;
    }
    epc_route_set(paths->app, route, NULL, 0, NULL);
    pins_revise(paths);
    epc_reply_fail(request, "not_stored", "%s", error.message);
}

static int try_pin(struct paths *paths, const char *const *words, size_t n_words,
                   struct epc_route *route, struct epc_error *error)
{
    struct epc_path found[EPC_MAX_PATHS];
    int result = n_words > HOW ? read_route(paths->app, words, route, error)
                               : epc_fail(error, -EINVAL, USAGE);

    if (!result)
        result = records_check_room(&paths->pins, words, error);
    if (!result)
        result = find(paths->app, route, words, n_words, found, error);
    return result < 0 ? result : epc_route_set(paths->app, route, found, result, error);
}

void pins_pin(struct epc_request *request, int argc, const char *const *argv, void *context)
{
    struct paths *paths = context;
    struct epc_route route = {0};
    struct epc_error error;

    if (!argc) {
        for (size_t i = 0; i < paths->pins.count; i++)
            describe(paths->app, &paths->pins.list[i], request);
        epc_reply_done(request);
        return;
    }

    int status = try_pin(paths, argv, argc, &route, &error);
    if (status)
        epc_reply_fail(request, code_of(status), "%s", error.message);
    else
        conclude(paths, &route, argv, argc, request);
}

void pins_unpin(struct epc_request *request, int argc, const char *const *argv, void *context)
{
    struct paths *paths = context;
    struct epc_route route;

    if (argc != 2) {
        epc_reply_fail(request, "usage", "write: unpin FROM TO");
    } else if (!records_lookup(&paths->pins, argv[FROM], argv[TO])) {
        epc_reply_fail(request, "no_such_pin", "no pin from %s to %s; `epcctl pin` lists them",
                       argv[FROM], argv[TO]);
    } else {
        if (!read_route(paths->app, argv, &route, NULL))
            epc_route_set(paths->app, &route, NULL, 0, NULL);
        conclude(paths, &route, argv, argc, request);
    }
}

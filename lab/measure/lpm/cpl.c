#include <err.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "lab/measure/lpm/rival.h"

static bool create(struct rival *rival, const struct route_list *list)
{
    struct cpl_config config = {
        .key_bits = list->key_bits,
        .fir_len = rival->number,
        .plain = rival->class == &rival_plain,
    };
    struct epc_error error;
    struct cpl *cpl = NULL;

    while (strcmp(cpl_path_name(config.path), rival->path) != 0) {
        if (++config.path == CPL_N_PATHS)
            errx(EXIT_FAILURE, "CPL has no path '%s'", rival->path);
    }

    int status = cpl_create(&config, &cpl, &error);
    if (status && status != -ENOTSUP)
        errx(EXIT_FAILURE, "%s", error.message);
    rival->table = cpl;
    return !status;
}

static bool load(struct rival *rival, const struct route_list *list)
{
    return !cpl_load(rival->table, list->routes, list->count, NULL);
}

static bool insert(struct rival *rival, const struct cpl_route *route)
{
    return !cpl_insert(rival->table, route, NULL);
}

static void delete_route(struct rival *rival, const struct cpl_route *route)
{
    if (cpl_delete(rival->table, &route->prefix) != route->value)
        errx(EXIT_FAILURE, "%s has lost a route", rival->name);
}

static void bursts(const struct rival *rival, const struct keys *keys, size_t burst,
                   uint32_t *values)
{
    uint32_t answers[MAX_BURST];

    for (size_t i = 0; i < keys->count; i += burst)
        cpl_lookup_batch(rival->table, &keys->host[i * keys->words], burst,
                         values ? &values[i] : answers);
}

static void chain(const struct rival *rival, const struct keys *keys, size_t count, uint32_t zero)
{
    const uint32_t *key = keys->host;

    for (size_t i = 0; i < count; i++)
        key += keys->words + (cpl_lookup(rival->table, key) & zero);
}

static void describe(const struct rival *rival)
{
    struct cpl_stats stats = cpl_stats(rival->table);

    report(rival, "lookup bytes", (double)stats.lookup_bytes);
    report(rival, "all bytes", (double)(stats.lookup_bytes + stats.route_bytes));
    report(rival, "cell bytes", stats.cell_bytes);
    report(rival, "fir_len", stats.fir_len);
}

const struct rival_class rival_cpl = {
    "cpl", create, load, insert, delete_route, bursts, chain, describe,
};

const struct rival_class rival_plain = {
    "plain", create, load, insert, delete_route, bursts, chain, describe,
};

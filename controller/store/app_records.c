/* The store as plugins see it: each has the keys under its own name. */
#include <epc/store.h>
#include <stdlib.h>
#include <string.h>

#include "controller/controller.h"

static char *full_key(const struct epc_app *app, const char *key)
{
    return xasprintf("app\t%s\t%s", app->plugin->name, key);
}

static struct store *store_of(const struct epc_app *app)
{
    const struct state *state = &app->controller->state;

    return state->store ? state->store : state->memory;
}

bool epc_store_is_on(const struct epc_app *app)
{
    return app->controller->state.store;
}

void epc_store_put(struct epc_app *app, const char *key, const void *value, size_t size)
{
    char *full = full_key(app, key);

    store_change_put(&app->records, full, value, size);
    free(full);
}

void epc_store_remove(struct epc_app *app, const char *prefix)
{
    char *full = full_key(app, prefix);

    store_change_remove(&app->records, full);
    free(full);
}

int epc_store_commit(struct epc_app *app, struct epc_error *error)
{
    struct state *state = &app->controller->state;
    int status = store_of(app) ? 0 : store_open_sqlite(NULL, &state->memory, error);

    if (!status)
        status = store_commit(store_of(app), &app->records, error);
    return status ? error_prefix(error, status, "cannot store the change") : 0;
}

struct reading {
    epc_record_fn *visit;
    void *context;
    size_t n_hidden; /* Bytes at the start of each key. */
};

static int visit_record(void *context, const char *key, const char *value, size_t size,
                        struct epc_error *error)
{
    const struct reading *reading = context;

    return reading->visit(reading->context, key + reading->n_hidden, value, size, error);
}

int epc_store_read(struct epc_app *app, const char *prefix, epc_record_fn *visit, void *context,
                   struct epc_error *error)
{
    char *full = full_key(app, prefix);
    struct reading reading = {visit, context, strlen(full) - strlen(prefix)};
    int status = store_of(app) ? store_read(store_of(app), full, visit_record, &reading, error) : 0;

    free(full);
    return status;
}

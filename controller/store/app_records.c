/* The store as plugins see it: each has the keys under its own name. */
#include <epc/store.h>
#include <stdlib.h>
#include <string.h>

#include "controller/controller.h"

static char *full_key(const struct epc_app *app, const char *key)
{
    return xasprintf("app\t%s\t%s", app->plugin->name, key);
}

bool epc_store_is_on(const struct epc_app *app)
{
    return app->controller->state.store;
}

void epc_store_put(struct epc_app *app, const char *key, const void *value, size_t size)
{
    char *full = full_key(app, key);

    if (epc_store_is_on(app))
        store_change_put(&app->records, full, value, size);
    free(full);
}

void epc_store_remove(struct epc_app *app, const char *prefix)
{
    char *full = full_key(app, prefix);

    if (epc_store_is_on(app))
        store_change_remove(&app->records, full);
    free(full);
}

int epc_store_commit(struct epc_app *app, struct epc_error *error)
{
    int status =
        epc_store_is_on(app) ? store_commit(app->controller->state.store, &app->records, error) : 0;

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
    int status = epc_store_is_on(app)
                     ? store_read(app->controller->state.store, full, visit_record, &reading, error)
                     : 0;

    free(full);
    return status;
}

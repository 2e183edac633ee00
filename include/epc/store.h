/* An app's records, which outlast the app, and the controller too if that has --state or --etcd.
 * Keys are UTF-8. Commit a change before acting on it, and read the records back in start(). */
#ifndef EPC_STORE_H
#define EPC_STORE_H

#include <epc/app.h>

/* Whether they outlast the controller. If not they are in its memory, where an app may not want a
 * second copy of something large. */
bool epc_store_is_on(const struct epc_app *app);

/* These only add a step to the app's next change. The second is for every key that starts so. */
void epc_store_put(struct epc_app *app, const char *key, const void *value, size_t size);
void epc_store_remove(struct epc_app *app, const char *prefix);

/* Stores all of the steps or none, and waits until they would survive a crash. */
int epc_store_commit(struct epc_app *app, struct epc_error *error);

/* A zero follows the value. Failing ends the reading. It must not commit. */
typedef int epc_record_fn(void *context, const char *key, const char *value, size_t size,
                          struct epc_error *error);

/* In the order of the keys. */
int epc_store_read(struct epc_app *app, const char *prefix, epc_record_fn *visit, void *context,
                   struct epc_error *error);

#endif

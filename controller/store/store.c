/* A step is "+" or "-", the key and a zero; after "+" follow the value's size in four bytes and the
 * value. */
#include "controller/store/store.h"

#include <stdlib.h>
#include <string.h>

#include "lib/wire.h"

#define SIZE_BYTES 4

static void begin_step(struct store_change *change, char kind, const char *key)
{
    if (!change->stream)
        change->stream = or_abort(open_memstream(&change->bytes, &change->size));
    fputc(kind, change->stream);
    fwrite(key, 1, strlen(key) + 1, change->stream);
}

void store_change_put(struct store_change *change, const char *key, const void *value, size_t size)
{
    uint8_t prefix[SIZE_BYTES];

    wire_put(&(struct wire_writer){.data = prefix, .size = sizeof prefix}, size, sizeof prefix);
    begin_step(change, '+', key);
    fwrite(prefix, 1, sizeof prefix, change->stream);
    if (size)
        fwrite(value, 1, size, change->stream);
}

void store_change_remove(struct store_change *change, const char *prefix)
{
    begin_step(change, '-', prefix);
}

void store_change_clear(struct store_change *change)
{
    if (change->stream)
        fclose(change->stream);
    free(change->bytes);
    *change = (struct store_change){0};
}

bool store_step_take(const char **bytes, const char *end, struct store_step *step)
{
    const char *zero = memchr(*bytes, 0, end - *bytes);

    if (!zero || (**bytes != '+' && **bytes != '-'))
        return false;

    struct wire_reader reader = {.data = (const uint8_t *)zero + 1, .size = end - zero - 1};
    *step = (struct store_step){.is_put = **bytes == '+', .key = *bytes + 1};
    step->size = step->is_put ? wire_get(&reader, SIZE_BYTES) : 0;
    step->value = (const char *)wire_take(&reader, step->size);
    if (reader.overrun)
        return false;
    *bytes = step->value + step->size;
    return true;
}

int store_commit(struct store *store, struct store_change *change, struct epc_error *error)
{
    int status = 0;

    if (change->stream && (fflush(change->stream) || ferror(change->stream)))
        status = epc_fail(error, -ENOMEM, "no memory for a change of the state");
    else if (change->stream)
        status = store->class->commit(store, change->bytes, change->size, error);
    store_change_clear(change);
    return status;
}

/* The store as a log of changes in etcd, of which the leader keeps the sum in memory. A transaction
 * of etcd holds 128 operations and 1.5 MB, and a change may hold a million; so a change goes in
 * parts, and counts from the moment that the head names it. */
#include <stdlib.h>
#include <string.h>

#include "controller/store/election.h"
#include "lib/log.h"
#include "pipeline/try.h"

#define PART_SIZE (256 << 10)
#define PARTS_PER_READ 16
#define CHECK_TIMEOUT_MS 500
#define CALL_TIMEOUT_MS 2000

/* The log is replaced by its sum when it has grown by as much as that, and by this much. */
#define SLACK_BYTES (1 << 20)
#define BYTES_PER_CHANGE 1024 /* What a change counts for beyond its size. */

/* Parts are numbered through the whole log, so the steps are the parts from 'first' to 'end'. */
struct head {
    uint64_t first;
    uint64_t end;
};

struct etcd_store {
    struct store store;
    struct store *sum;
    struct etcd_client *client;
    struct election election;
    char *prefix;
    struct head head;
    size_t sum_size; /* When the log was last one change. */
    size_t log_size;
};

static struct etcd_store *etcd_of(struct store *store)
{
    return CONTAINER_OF(store, struct etcd_store, store);
}

static json_t *take_text(char *text)
{
    json_t *bytes = etcd_bytes(text, strlen(text));

    free(text);
    return bytes;
}

static json_t *head_key(const struct etcd_store *store)
{
    return take_text(xasprintf("%shead", store->prefix));
}

static json_t *part_key(const struct etcd_store *store, uint64_t number)
{
    return take_text(xasprintf("%slog/%020ju", store->prefix, number));
}

static json_t *put(json_t *key, json_t *value)
{
    return json_pack("{s{soso}}", "request_put", "key", key, "value", value);
}

/* Takes over 'operations'. */
static int transact(struct etcd_store *store, json_t *operations, bool writes,
                    struct epc_error *error)
{
    json_t *request = election_fence(&store->election, operations);
    json_t *answer;

    TRY(writes ? etcd_call_once(store->client, "kv/txn", request, CALL_TIMEOUT_MS, &answer, error)
               : etcd_call(store->client, "kv/txn", request, CHECK_TIMEOUT_MS, &answer, error));

    bool leads = json_is_true(json_object_get(answer, "succeeded"));
    json_decref(answer);
    if (leads)
        return 0;
    store->election.is_over = true;
    return epc_fail(error, -ESTALE, "this controller no longer leads");
}

/* Appends the steps, and lets the log start at 'first'. After a write whose fate is unknown this
 * controller resigns: that fences off the write, and the next leader reads what holds. */
static int append(struct etcd_store *store, const char *steps, size_t size, uint64_t first,
                  struct epc_error *error)
{
    struct head head = {first, store->head.end};

    for (size_t done = 0; done < size;) {
        size_t length = MIN(size - done, PART_SIZE);
        json_t *operations =
            json_pack("[o]", put(part_key(store, head.end++), etcd_bytes(steps + done, length)));

        done += length;
        if (done == size)
            json_array_append_new(
                operations, put(head_key(store), take_text(xasprintf("%d %ju %ju", STORE_FORMAT,
                                                                     head.first, head.end))));
        if (transact(store, operations, true, error)) {
            store->election.is_over = true;
            return done < size ? -EIO
                               : error_prefix(error, -EIO,
                                              "the next leader may have the change all the same");
        }
    }
    store->head = head;
    store->log_size += size + BYTES_PER_CHANGE;
    return 0;
}

static int copy_record(void *change, const char *key, const char *value, size_t size,
                       struct epc_error *error UNUSED)
{
    store_change_put(change, key, value, size);
    return 0;
}

static int write_sum(struct etcd_store *store, struct epc_error *error)
{
    struct store_change all = {0};
    int status;

    store_change_remove(&all, "");
    status = store_read(store->sum, "", copy_record, &all, error);
    if (!status && fflush(all.stream))
        status = error_from_errno(error, "cannot sum up the log");
    if (!status)
        status = append(store, all.bytes, all.size, store->head.end, error);
    store->log_size = store->sum_size = all.size;
    store_change_clear(&all);
    TRY(status);
    return transact(store,
                    json_pack("[{s{soso}}]", "request_delete_range", "key", part_key(store, 0),
                              "range_end", part_key(store, store->head.first)),
                    true, error);
}

static int etcd_commit(struct store *base, const char *steps, size_t size, struct epc_error *error)
{
    struct etcd_store *store = etcd_of(base);
    struct epc_error cause;

    /* Asking first finds a member that works, and makes a refusal certain in all but the moment
     * when the quorum goes. */
    if (election_standing(&store->election) != STORE_LEADS)
        return epc_fail(error, -ENOLINK, "etcd has no quorum, or is out of reach");
    if (transact(store, json_pack("[{s{so}}]", "request_range", "key", head_key(store)), false,
                 error))
        return error_prefix(error, -ENOLINK, "no quorum");
    TRY(append(store, steps, size, store->head.first, error));
    if (store->sum->class->commit(store->sum, steps, size, &cause)) {
        log_error("%s", cause.message);
        store->election.is_over = true;
    } else if (store->log_size > 2 * store->sum_size + SLACK_BYTES && write_sum(store, &cause)) {
        log_warning("cannot shorten the log: %s", cause.message);
    }
    return 0;
}

static int etcd_read(struct store *store, const char *prefix, store_visit_fn *visit, void *context,
                     struct epc_error *error)
{
    return store_read(etcd_of(store)->sum, prefix, visit, context, error);
}

static enum store_standing etcd_standing(struct store *store)
{
    return election_standing(&etcd_of(store)->election);
}

static void etcd_close(struct store *base)
{
    struct etcd_store *store = etcd_of(base);

    election_resign(&store->election);
    etcd_client_destroy(store->client);
    if (store->sum)
        store->sum->class->close(store->sum);
    free(store->prefix);
    free(store);
}

/* Writes the values of the keys that 'range' asks for to 'stream', and gives their number. */
static int fetch(struct etcd_store *store, json_t *range, FILE *stream, struct epc_error *error)
{
    json_t *answer;

    if (etcd_call(store->client, "kv/range", range, CALL_TIMEOUT_MS, &answer, error))
        return -EAGAIN;

    const json_t *pairs = json_object_get(answer, "kvs");
    int count = json_array_size(pairs);
    for (int i = 0; i < count; i++) {
        size_t size;
        char *value = etcd_get_bytes(json_array_get(pairs, i), "value", &size);

        fwrite(value, 1, size, stream);
        free(value);
    }
    json_decref(answer);
    return count;
}

static int parse_head(struct etcd_store *store, char *text, struct epc_error *error)
{
    uint64_t numbers[3] = {0};
    size_t count = 0;

    for (const char *word; count < ARRAY_SIZE(numbers) && (word = strsep(&text, " ")) &&
                           parse_number(word, INT64_MAX, &numbers[count]);)
        count++;
    if (numbers[0] > STORE_FORMAT)
        return epc_fail(error, -ENOTSUP,
                        "%s in etcd has format %ju, from a newer EPC; this one reads format %d",
                        store->prefix, numbers[0], STORE_FORMAT);
    if (count < ARRAY_SIZE(numbers) || numbers[1] > numbers[2])
        return epc_fail(error, -EBADMSG, "%shead in etcd is damaged", store->prefix);
    store->head = (struct head){numbers[1], numbers[2]};
    return 0;
}

static int load_head(struct etcd_store *store, struct epc_error *error)
{
    char *text;
    size_t size;
    FILE *stream = or_abort(open_memstream(&text, &size));
    int result = fetch(store, json_pack("{so}", "key", head_key(store)), stream, error);

    fclose(stream);
    if (result > 0)
        result = parse_head(store, text, error);
    free(text);
    return result;
}

static int load_log(struct etcd_store *store, struct epc_error *error)
{
    char *steps;
    size_t size;
    FILE *stream = or_abort(open_memstream(&steps, &size));
    int status = 0;

    for (uint64_t part = store->head.first; !status && part < store->head.end;
         part += PARTS_PER_READ) {
        int wanted = MIN(store->head.end - part, PARTS_PER_READ);
        int count = fetch(store,
                          json_pack("{soso}", "key", part_key(store, part), "range_end",
                                    part_key(store, part + wanted)),
                          stream, error);

        if (count != wanted)
            status = count < 0 ? count
                               : epc_fail(error, -EBADMSG, "parts of %slog/ in etcd are missing",
                                          store->prefix);
    }
    fclose(stream);
    if (!status && store->sum->class->commit(store->sum, steps, size, error))
        status = error_prefix(error, -EBADMSG, "%slog/ in etcd is damaged", store->prefix);
    store->log_size = size + (store->head.end - store->head.first) * BYTES_PER_CHANGE;
    free(steps);
    return status;
}

static int weigh_record(void *total, const char *key, const char *value UNUSED, size_t size,
                        struct epc_error *error UNUSED)
{
    *(size_t *)total += strlen(key) + size;
    return 0;
}

static int set_up(struct etcd_store *store, const char *urls, struct epc_error *error)
{
    TRY(etcd_client_create(urls, &store->client, error));
    TRY(store_open_sqlite(NULL, &store->sum, error));

    char *key = xasprintf("%sleader", store->prefix);
    int status = election_win(&store->election, urls, key, error);
    free(key);
    TRY(status);
    store->store.election = store->election.number;
    TRY(load_head(store, error));
    TRY(load_log(store, error));
    return store_read(store->sum, "", weigh_record, &store->sum_size, error);
}

int store_open_etcd(const char *urls, const char *cluster, struct store **result,
                    struct epc_error *error)
{
    static const struct store_class class = {etcd_commit, etcd_read, etcd_standing, etcd_close};
    struct etcd_store *store = xcalloc(1, sizeof *store);

    store->store.class = &class;
    store->prefix = xasprintf("/epc/%s/", cluster);

    int status = set_up(store, urls, error);
    if (status)
        etcd_close(&store->store);
    else
        *result = &store->store;
    return status;
}

/* The store as one SQLite file. It has a rollback journal and no write-ahead log, so that looking
 * at a file changes nothing, and the one file is a whole backup. */
#include <fcntl.h>
#include <sqlite3.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#include "controller/store/store.h"
#include "pipeline/try.h"

#define FILE_NAME "state.db"
#define APPLICATION_ID 0x45504353 /* "EPCS" */

/* No key has this byte, so a prefix with it is above all that the prefix starts. */
#define WITH_PREFIX "key >= ?1 AND key < ?1 || CAST(x'ff' AS TEXT)"

struct sqlite_store {
    struct store store;
    char *path;
    int lock;
    sqlite3 *db;
    sqlite3_stmt *put;
    sqlite3_stmt *remove;
};

static struct sqlite_store *sqlite_of(struct store *store)
{
    return CONTAINER_OF(store, struct sqlite_store, store);
}

static int damaged(const struct sqlite_store *store, const char *how, struct epc_error *error)
{
    return epc_fail(error, -EBADMSG,
                    "%s is damaged (%s); restore a copy, or move it away to start empty",
                    store->path, how);
}

static int fail(const struct sqlite_store *store, struct epc_error *error)
{
    int code = sqlite3_errcode(store->db);

    if (code == SQLITE_CORRUPT || code == SQLITE_NOTADB)
        return damaged(store, sqlite3_errmsg(store->db), error);
    return epc_fail(error, -EIO, "%s: %s", store->path, sqlite3_errmsg(store->db));
}

static int execute(const struct sqlite_store *store, const char *sql, struct epc_error *error)
{
    return sqlite3_exec(store->db, sql, NULL, NULL, NULL) ? fail(store, error) : 0;
}

static int prepare(const struct sqlite_store *store, const char *sql, sqlite3_stmt **statement,
                   struct epc_error *error)
{
    return sqlite3_prepare_v2(store->db, sql, -1, statement, NULL) ? fail(store, error) : 0;
}

static int ask_number(const struct sqlite_store *store, const char *sql, int *number,
                      struct epc_error *error)
{
    sqlite3_stmt *statement;

    TRY(prepare(store, sql, &statement, error));

    int status = sqlite3_step(statement) == SQLITE_ROW ? 0 : fail(store, error);
    *number = sqlite3_column_int(statement, 0);
    sqlite3_finalize(statement);
    return status;
}

/* SQLite checks its own structure, but not what the records say. */
static sqlite3_int64 checksum(const char *key, const char *value, size_t size)
{
    return (sqlite3_int64)(XXH64(value, size, XXH64(key, strlen(key), 0)) >> 1);
}

static int apply(const struct sqlite_store *store, const struct store_step *step,
                 struct epc_error *error)
{
    sqlite3_stmt *statement = step->is_put ? store->put : store->remove;

    sqlite3_bind_text(statement, 1, step->key, -1, SQLITE_STATIC);
    if (step->is_put) {
        sqlite3_bind_blob64(statement, 2, step->value, step->size, SQLITE_STATIC);
        sqlite3_bind_int64(statement, 3, checksum(step->key, step->value, step->size));
    }

    int status = sqlite3_step(statement) == SQLITE_DONE ? 0 : fail(store, error);
    sqlite3_reset(statement);
    return status;
}

static int sqlite_commit(struct store *base, const char *steps, size_t size,
                         struct epc_error *error)
{
    const struct sqlite_store *store = sqlite_of(base);
    const char *end = steps + size;
    int status = execute(store, "BEGIN IMMEDIATE", error);

    for (struct store_step step; !status && steps < end;) {
        status = store_step_take(&steps, end, &step)
                     ? apply(store, &step, error)
                     : epc_fail(error, -EBADMSG, "a change is cut short");
    }
    if (!status)
        status = execute(store, "COMMIT", error);
    if (status)
        execute(store, "ROLLBACK", NULL);
    return status;
}

static int visit_row(const struct sqlite_store *store, sqlite3_stmt *row, store_visit_fn *visit,
                     void *context, struct epc_error *error)
{
    const char *key = (const char *)sqlite3_column_text(row, 0);
    const char *value = (const char *)sqlite3_column_text(row, 1);
    size_t size = sqlite3_column_bytes(row, 1);

    if (!key || !value || checksum(key, value, size) != sqlite3_column_int64(row, 2))
        return damaged(store, "a record has the wrong checksum", error);
    return visit ? visit(context, key, value, size, error) : 0;
}

/* With a NULL 'visit' this only checks. */
static int sqlite_read(struct store *base, const char *prefix, store_visit_fn *visit, void *context,
                       struct epc_error *error)
{
    const struct sqlite_store *store = sqlite_of(base);
    sqlite3_stmt *rows;
    int status = 0;

    TRY(prepare(store,
                visit ? "SELECT key, value, checksum FROM records WHERE " WITH_PREFIX
                        " ORDER BY key"
                      : "SELECT key, value, checksum FROM records",
                &rows, error));
    if (visit)
        sqlite3_bind_text(rows, 1, prefix, -1, SQLITE_STATIC);
    for (int result; !status && (result = sqlite3_step(rows)) != SQLITE_DONE;)
        status = result == SQLITE_ROW ? visit_row(store, rows, visit, context, error)
                                      : fail(store, error);
    sqlite3_finalize(rows);
    return status;
}

static void sqlite_close(struct store *base)
{
    struct sqlite_store *store = sqlite_of(base);

    sqlite3_finalize(store->put);
    sqlite3_finalize(store->remove);
    sqlite3_close(store->db);
    if (store->lock >= 0)
        close(store->lock);
    free(store->path);
    free(store);
}

static int create_schema(const struct sqlite_store *store, struct epc_error *error)
{
    char *sql = xasprintf("BEGIN; PRAGMA application_id = %d; PRAGMA user_version = %d; "
                          "CREATE TABLE records (key TEXT PRIMARY KEY, value BLOB NOT NULL, "
                          "checksum INTEGER NOT NULL) WITHOUT ROWID; COMMIT",
                          APPLICATION_ID, STORE_FORMAT);
    int status = execute(store, sql, error);

    free(sql);
    return status;
}

static int check_or_create(struct sqlite_store *store, struct epc_error *error)
{
    int n_pages;
    int application;
    int format;
    int is_sound;
    struct stat file;

    TRY(ask_number(store, "PRAGMA page_count", &n_pages, error));
    TRY(execute(store, "PRAGMA synchronous = EXTRA; PRAGMA trusted_schema = OFF", error));
    if (!n_pages && store->lock >= 0 && !stat(store->path, &file) && file.st_size)
        return damaged(store, "it is cut short", error);
    if (!n_pages)
        return create_schema(store, error);
    TRY(ask_number(store, "PRAGMA application_id", &application, error));
    TRY(ask_number(store, "PRAGMA user_version", &format, error));
    if (application != APPLICATION_ID)
        return epc_fail(error, -EBADMSG, "%s is another program's database", store->path);
    if (format > STORE_FORMAT)
        return epc_fail(error, -ENOTSUP,
                        "%s has format %d, from a newer EPC; this one reads format %d", store->path,
                        format, STORE_FORMAT);
    TRY(ask_number(store, "SELECT integrity_check = 'ok' FROM pragma_integrity_check", &is_sound,
                   error));
    if (!is_sound || format < 1)
        return damaged(store, "SQLite's integrity check fails", error);
    return sqlite_read(&store->store, NULL, NULL, NULL, error);
}

static int lock_directory(struct sqlite_store *store, const char *directory,
                          struct epc_error *error)
{
    if (mkdir(directory, 0700) && errno != EEXIST)
        return error_from_errno(error, "cannot make %s", directory);
    store->lock = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (store->lock < 0)
        return error_from_errno(error, "cannot open %s", directory);
    if (flock(store->lock, LOCK_EX | LOCK_NB))
        return epc_fail(error, -EBUSY,
                        "another controller keeps its state in %s; several need --etcd", directory);
    return 0;
}

static int set_up(struct sqlite_store *store, const char *directory, struct epc_error *error)
{
    if (directory)
        TRY(lock_directory(store, directory, error));
    if (sqlite3_open(store->path, &store->db))
        return fail(store, error);
    TRY(check_or_create(store, error));
    TRY(prepare(store, "REPLACE INTO records VALUES (?1, ?2, ?3)", &store->put, error));
    return prepare(store, "DELETE FROM records WHERE " WITH_PREFIX, &store->remove, error);
}

int store_open_sqlite(const char *directory, struct store **result, struct epc_error *error)
{
    static const struct store_class class = {sqlite_commit, sqlite_read, NULL, sqlite_close};
    struct sqlite_store *store = xcalloc(1, sizeof *store);

    store->store.class = &class;
    store->lock = -1;
    /* SQLite would take a path that starts with "file:" for a URI. */
    store->path =
        directory ? xasprintf("%s%s/" FILE_NAME,
                              strncmp(directory, "file:", strlen("file:")) ? "" : "./", directory)
                  : xstrdup(":memory:");

    int status = set_up(store, directory, error);
    if (status)
        sqlite_close(&store->store);
    else
        *result = &store->store;
    return status;
}

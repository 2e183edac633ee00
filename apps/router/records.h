/* A hash table of records of one size, each of which begins with its key. Keys are compared as
 * bytes. The records lie in one array, so a route costs little more than its own size; adding or
 * removing one may move the others. */
#ifndef APPS_ROUTER_RECORDS_H
#define APPS_ROUTER_RECORDS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifndef ARRAY_SIZE
#define ARRAY_SIZE(array) (sizeof(array) / sizeof((array)[0]))
#endif

struct records {
    size_t size;
    size_t key_size;
    size_t count;
    char *list;
    uint32_t *places; /* Each is 0, or one more than an index in 'list'. */
    size_t n_places;  /* 0 or a power of two; 'list' has room for half as many. */
};

#define RECORDS_OF(type, key)                                                                      \
    ((struct records){.size = sizeof(type), .key_size = sizeof((type *)NULL)->key})

/* Leaves it empty, and ready for use. */
void records_clear(struct records *records);
void *records_find(const struct records *records, const void *key);

/* Finds the record, or adds it with zeros behind its key. 'is_new' may be NULL. */
void *records_put(struct records *records, const void *key, bool *is_new);

/* The last record takes its place. */
void records_remove(struct records *records, void *record);

static inline void *records_at(const struct records *records, size_t index)
{
    return records->list + index * records->size;
}

/* Visits the last record first, so the body may remove 'item'.
 * NOLINTBEGIN(bugprone-macro-parentheses): 'type' and 'item' form declarations. */
#define RECORDS_FOR_EACH(type, item, records)                                                      \
    for (size_t item##_left = (records)->count; item##_left--;)                                    \
        for (type *item = records_at(records, item##_left); item; item = NULL)
/* NOLINTEND(bugprone-macro-parentheses) */

/* As reallocarray(), but it aborts when memory runs out. */
void *router_resize(void *array, size_t count, size_t size) __attribute__((returns_nonnull));

/* Makes room for one more element in an array that began as NULL, and gives that element. */
#define APPEND(array, count)                                                                       \
    ((array) =                                                                                     \
         (count) & ((count)-1) ? (array) : router_resize(array, 2 * (count) + 1, sizeof *(array)), \
     &(array)[(count)++])

#endif

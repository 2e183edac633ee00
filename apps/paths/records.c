#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "apps/paths/paths.h"

#define MAX_KEY 256
#define MAX_WORDS (3 + EPC_MAX_HOPS)

static void *resize(void *array, size_t count, size_t size)
{
    array = reallocarray(array, count ? count : 1, size);
    if (!array)
        abort();
    return array;
}

static int compare(const struct record *record, const char *first, const char *second)
{
    int order = strverscmp(record->words[0], first);

    return order ? order : strverscmp(record->words[1], second);
}

/* Of the first record that is not before this key. */
static size_t place_of(const struct records *records, const char *first, const char *second)
{
    size_t low = 0;

    for (size_t high = records->count; low < high;) {
        size_t middle = (low + high) / 2;

        if (compare(&records->list[middle], first, second) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

const struct record *records_lookup(const struct records *records, const char *first,
                                    const char *second)
{
    size_t place = place_of(records, first, second);

    return place < records->count && !compare(&records->list[place], first, second)
               ? &records->list[place]
               : NULL;
}

static struct record make_record(const char *const *words, size_t n_words)
{
    struct record record = {.words = resize(NULL, n_words, sizeof(char *)), .n_words = n_words};

    for (size_t i = 0; i < n_words; i++)
        record.size += strlen(words[i]) + 1;

    char *next = record.text = resize(NULL, record.size, 1);
    for (size_t i = 0; i < n_words; i++) {
        record.words[i] = next;
        next = stpcpy(next, words[i]) + 1;
    }
    return record;
}

static void destroy_record(struct record *record)
{
    free(record->text);
    free(record->words);
}

void records_stage(const struct records *records, struct epc_app *app, const char *const *words,
                   size_t n_words)
{
    struct record record = make_record(words, n_words);
    char key[MAX_KEY];

    /* No name has a tab, so this is the start of no other key. */
    snprintf(key, sizeof key, "%s\t%s\t%s\t", records->kind, words[0], words[1]);
    if (n_words > 2)
        epc_store_put(app, key, record.text, record.size);
    else
        epc_store_remove(app, key);
    destroy_record(&record);
}

void records_keep(struct records *records, const char *const *words, size_t n_words)
{
    size_t place = place_of(records, words[0], words[1]);
    struct record record = make_record(words, n_words);

    if (records_lookup(records, words[0], words[1])) {
        destroy_record(&records->list[place]);
        memmove(records->list + place, records->list + place + 1,
                (--records->count - place) * sizeof record);
    }
    if (n_words == 2) {
        destroy_record(&record);
        return;
    }
    records->list = resize(records->list, records->count + 1, sizeof record);
    memmove(records->list + place + 1, records->list + place,
            (records->count++ - place) * sizeof record);
    records->list[place] = record;
}

int records_check_room(const struct records *records, const char *const *words,
                       struct epc_error *error)
{
    if (records->count < records->limit || records_lookup(records, words[0], words[1]))
        return 0;
    return epc_fail(error, -ENOSPC, "there can be at most %zu %s", records->limit, records->kind);
}

static int restore(void *records, const char *key, const char *value, size_t size,
                   struct epc_error *error)
{
    const char *words[MAX_WORDS];
    size_t n_words = 0;

    for (const char *word = value; word < value + size && n_words < MAX_WORDS;
         word += strlen(word) + 1)
        words[n_words++] = word;
    if (n_words < 3)
        return epc_fail(error, -EINVAL, "the stored record '%s' is damaged", key);
    records_keep(records, words, n_words);
    return 0;
}

int records_restore(struct records *records, struct epc_app *app, struct epc_error *error)
{
    return epc_store_read(app, records->kind, restore, records, error);
}

void records_destroy(struct records *records)
{
    for (size_t i = 0; i < records->count; i++)
        destroy_record(&records->list[i]);
    free(records->list);
}

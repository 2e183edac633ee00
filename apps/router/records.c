#include "apps/router/records.h"

#include <stdlib.h>
#include <string.h>
#include <sys/random.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

#define FIRST_PLACES 16

void *router_resize(void *array, size_t count, size_t size)
{
    array = reallocarray(array, count ? count : 1, size);
    if (!array)
        abort();
    return array;
}

/* The seed keeps a host from choosing addresses that collide. */
static size_t home_of(const struct records *records, const void *key)
{
    static uint64_t seed;

    if (!seed && getrandom(&seed, sizeof seed, 0) < 0)
        abort();
    return XXH3_64bits_withSeed(key, records->key_size, seed) & (records->n_places - 1);
}

/* Where the key is, or else the free place where it belongs. */
static uint32_t *place_of(const struct records *records, const void *key)
{
    for (size_t i = home_of(records, key);; i = (i + 1) & (records->n_places - 1)) {
        uint32_t *place = &records->places[i];

        if (!*place || !memcmp(records_at(records, *place - 1), key, records->key_size))
            return place;
    }
}

void records_clear(struct records *records)
{
    free(records->list);
    free(records->places);
    *records = (struct records){.size = records->size, .key_size = records->key_size};
}

void *records_find(const struct records *records, const void *key)
{
    uint32_t place = records->count ? *place_of(records, key) : 0;

    return place ? records_at(records, place - 1) : NULL;
}

static void grow(struct records *records)
{
    records->n_places = records->n_places ? 2 * records->n_places : FIRST_PLACES;
    records->list = router_resize(records->list, records->n_places / 2, records->size);
    records->places = router_resize(records->places, records->n_places, sizeof *records->places);
    memset(records->places, 0, records->n_places * sizeof *records->places);
    for (size_t i = 0; i < records->count; i++) {
        size_t place = home_of(records, records_at(records, i));

        while (records->places[place])
            place = (place + 1) & (records->n_places - 1);
        records->places[place] = i + 1;
    }
}

void *records_put(struct records *records, const void *key, bool *is_new)
{
    if (records->count == records->n_places / 2)
        grow(records);

    uint32_t *place = place_of(records, key);
    if (is_new)
        *is_new = !*place;
    if (!*place) {
        void *record = memset(records_at(records, records->count), 0, records->size);

        memcpy(record, key, records->key_size);
        *place = ++records->count;
    }
    return records_at(records, *place - 1);
}

/* Moves up the places that a search would otherwise no longer reach. */
static void close_gap(struct records *records, size_t gap)
{
    size_t mask = records->n_places - 1;

    for (size_t i = (gap + 1) & mask; records->places[i]; i = (i + 1) & mask) {
        size_t home = home_of(records, records_at(records, records->places[i] - 1));

        if (((i - home) & mask) >= ((i - gap) & mask)) {
            records->places[gap] = records->places[i];
            gap = i;
        }
    }
    records->places[gap] = 0;
}

void records_remove(struct records *records, void *record)
{
    uint32_t *place = place_of(records, record);
    uint32_t freed = *place;
    const void *last = records_at(records, records->count - 1);

    close_gap(records, place - records->places);
    if (last != record) {
        *place_of(records, last) = freed;
        memcpy(record, last, records->size);
    }
    records->count--;
}

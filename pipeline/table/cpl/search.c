/* The portable lookups, and the choice among the paths. */
#include "pipeline/table/cpl/search.h"

#include "pipeline/table/cpl/walk.h"

uint32_t search_one(const struct image *image, const uint32_t *key)
{
    if (image->cell_bytes == 1)
        return walk_narrow(image, 1, *key);
    if (image->cell_bytes == 2)
        return walk_narrow(image, 2, *key);

    uint32_t link = first_link(image, *key);
    for (uint32_t depth = image->fir_len; link_code(link) != LINK_VALUE;) {
        link = link_code(link) == LINK_GUARD
                   ? pass_guard(image->cells, link, key, image->key_words, &depth)
                   : pass_node(image->cells, link, key, &depth);
    }
    return link_offset(link);
}

static ALWAYS_INLINE void burst_narrow(const struct image *image, unsigned cell_bytes,
                                       const uint32_t *keys, size_t count, uint32_t *values)
{
    const void *cells = image->cells;
    const unsigned fir_len = image->fir_len;

    for (size_t i = 0; i < count; i++) {
        uint32_t link = READ_SHARED(&image->first[keys[i] >> (32 - fir_len)]);

        values[i] = link_offset(link) + link_index(link, keys[i], fir_len);
    }
    for (size_t i = 0; i < count; i++) {
        values[i] = narrow_read(cells, cell_bytes, values[i]);
        if (__builtin_expect(values[i] == narrow_escape(cell_bytes), 0))
            values[i] = search_one(image, &keys[i]);
    }
}

static void burst_wide(const struct image *image, const uint32_t *keys, size_t count,
                       uint32_t *values)
{
    const unsigned words = image->key_words;
    uint64_t unfinished = UINT64_MAX >> (BURST - count);
    struct walks walks;

    for (size_t i = 0; i < count; i++) {
        walks.links[i] = first_link(image, keys[i * words]);
        walks.depths[i] = image->fir_len;
    }
    while (unfinished) {
        uint64_t at_nodes = 0;
        uint64_t at_guards = 0;

        for (; unfinished; unfinished &= unfinished - 1) {
            int i = __builtin_ctzll(unfinished);
            unsigned code = link_code(walks.links[i]);

            values[i] = link_offset(walks.links[i]);
            at_nodes |= (uint64_t)(code != LINK_VALUE && code != LINK_GUARD) << i;
            at_guards |= (uint64_t)(code == LINK_GUARD) << i;
        }
        walks_advance(&walks, image, keys, words, at_nodes, at_guards);
        unfinished = at_nodes | at_guards;
    }
}

void search_portable(const struct image *image, const uint32_t *keys, size_t count,
                     uint32_t *values)
{
    for (size_t i = 0; i < count; i += BURST) {
        size_t burst = MIN(count - i, BURST);

        if (image->cell_bytes == 1)
            burst_narrow(image, 1, &keys[i], burst, &values[i]);
        else if (image->cell_bytes == 2)
            burst_narrow(image, 2, &keys[i], burst, &values[i]);
        else
            burst_wide(image, &keys[i * image->key_words], burst, &values[i]);
    }
}

search_batch *search_on_path(enum cpl_path path)
{
#ifdef __x86_64__
    bool has_bmi = __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2");

    if (path == CPL_PATH_AVX512 && has_bmi && __builtin_cpu_supports("avx512f"))
        return search_avx512;
    if (path == CPL_PATH_AVX2 && has_bmi && __builtin_cpu_supports("avx2"))
        return search_avx2;
#endif
    return path == CPL_PATH_PORTABLE ? search_portable : NULL;
}

enum cpl_path search_best_path(void)
{
    enum cpl_path path = CPL_N_PATHS - 1;

#ifdef __x86_64__
    /* There the AVX-512 path has measured slower, for long keys by half. */
    if (__builtin_cpu_is("amd"))
        path = CPL_PATH_AVX2;
#endif
    while (!search_on_path(path))
        path--;
    return path;
}

bool cpl_path_available(enum cpl_path path)
{
    return path == CPL_PATH_BEST || search_on_path(path);
}

const char *cpl_path_name(enum cpl_path path)
{
    static const char *const names[CPL_N_PATHS] = {"best", "portable", "avx2", "avx512"};

    return path < CPL_N_PATHS ? names[path] : "unknown";
}

#include "agent/datapath/ebpf/installation.h"

#include <stdlib.h>
#include <string.h>

#include "agent/datapath/ebpf/counters.h"
#include "agent/datapath/ebpf/loader.h"
#include "pipeline/hash.h"
#include "pipeline/registers.h"
#include "pipeline/try.h"

#define REGISTER_MAP_NAME "epc_register"

static const Pb__Program *model_of(const struct installation *installation)
{
    return installation ? installation->pipeline->program->model : NULL;
}

struct store *installation_find_store(const struct installation *installation, uint32_t id)
{
    for (size_t i = 0; installation && i < installation->pipeline->n_tables; i++)
        if (installation->stores[i]->id == id)
            return installation->stores[i];
    return NULL;
}

static struct store *find_same_store(const struct installation *installation,
                                     const struct table *table)
{
    for (size_t i = 0; installation && i < installation->pipeline->n_tables; i++)
        if (pipeline_same_table(installation->stores[i]->table->model, table->model))
            return installation->stores[i];
    return NULL;
}

static int provide_store(struct installation *next, const struct installation *previous,
                         const struct table *table, struct epc_error *error)
{
    struct store *same = find_same_store(previous, table);

    if (same && store_hand_over(same, table)) {
        next->stores[table->index] = store_ref(same);
        return 0;
    }
    return store_create(table, same ? same->id : ++next->last_store_id, same,
                        &next->stores[table->index], error);
}

static uint32_t digest_register(const Pb__Register *model)
{
    char *text = xasprintf("%s %u %u %d", model->name, model->size, model->bits, model->use);
    uint32_t digest = hash_compute(PB__ALGORITHM__ALGORITHM_CRC32, (uint8_t *)text, strlen(text));

    free(text);
    return digest;
}

/* An agent's first program goes on with the cells of the one that it finds running. */
static bool adopt_register(const struct legacy *legacy, const Pb__Register *model,
                           struct shared_memory *memory)
{
    for (size_t i = 0; i < ARRAY_SIZE(legacy->registers); i++) {
        if (legacy->registers[i].map_id && legacy->registers[i].digest == digest_register(model))
            return shared_memory_adopt(memory, legacy->registers[i].map_id, REGISTER_MAP_NAME,
                                       model->size * sizeof(uint64_t));
    }
    return false;
}

static int provide_register(struct installation *next, const struct installation *previous,
                            size_t index, struct epc_error *error)
{
    const Pb__Register *model = model_of(next)->registers[index];
    struct kernel_register *array = NULL;

    for (size_t i = 0; previous && i < model_of(previous)->n_registers; i++)
        if (registers_same(model_of(previous)->registers[i], model))
            array = previous->registers[i];
    if (!array) {
        struct shared_memory memory;
        int result = 0;

        if (previous || !adopt_register(next->environment.legacy, model, &memory))
            result = shared_memory_create(&memory, REGISTER_MAP_NAME,
                                          model->size * sizeof(uint64_t), error);
        if (result)
            return error_prefix(error, result, "register '%s'", model->name);
        array = xmemdup(&(struct kernel_register){memory, 0}, sizeof *array);
    }
    array->references++;
    next->registers[index] = array;
    next->environment.register_maps[index] = array->memory.fd;
    return 0;
}

/* Does the rest, once the stores are there. */
static int load(struct installation *next, const struct installation *previous,
                struct epc_error *error)
{
    const Pb__Program *model = model_of(next);

    for (size_t i = 0; i < model->n_registers; i++)
        TRY(provide_register(next, previous, i, error));
    if (program_makes_copies(model)) {
        next->environment.copy_map =
            map_create(BPF_MAP_TYPE_HASH, "epc_copies", sizeof(uint32_t), copy_state_size(model),
                       EBPF_MAX_WAITING_COPIES, 0, error);
        if (next->environment.copy_map < 0)
            return next->environment.copy_map;
    }
    counters_assign(&next->environment, model, previous ? &previous->environment : NULL,
                    model_of(previous));
    next->program = loader_load_pipeline(&next->environment, model, next->stores, error);
    return MIN(next->program, 0);
}

static struct installation *begin(struct pipeline *pipeline, const struct environment *common,
                                  const struct installation *previous)
{
    struct installation *next = xcalloc(1, sizeof *next);

    next->pipeline = pipeline;
    next->environment = *common;
    next->environment.copy_map = next->program = -1;
    next->last_store_id = previous ? previous->last_store_id : 0;
    return next;
}

/* 'result' is that of making the stores. */
static int finish(struct installation *next, const struct installation *previous, int result,
                  struct installation **installation, struct epc_error *error)
{
    if (!result)
        result = load(next, previous, error);
    if (result)
        installation_destroy(next);
    else
        *installation = next;
    return result;
}

int installation_create(struct pipeline *pipeline, const struct environment *common,
                        const struct installation *previous, struct installation **installation,
                        struct epc_error *error)
{
    struct installation *next = begin(pipeline, common, previous);
    int result = 0;

    for (size_t i = 0; i < pipeline->n_tables && !result; i++)
        result = provide_store(next, previous, &pipeline->tables[i], error);
    return finish(next, previous, result, installation, error);
}

int installation_grow(const struct installation *previous, const struct store *outgrown,
                      struct installation **installation, struct epc_error *error)
{
    struct installation *next = begin(previous->pipeline, &previous->environment, previous);
    const struct table *table = outgrown->table;
    int result = store_create(table, outgrown->id, outgrown, &next->stores[table->index], error);

    for (size_t i = 0; i < previous->pipeline->n_tables; i++)
        if (i != table->index)
            next->stores[i] = store_ref(previous->stores[i]);
    return finish(next, previous, result, installation, error);
}

void installation_take_over(struct installation *installation, const struct installation *previous)
{
    const Pb__Program *model = model_of(installation);
    struct legacy *legacy = installation->environment.legacy;

    memset(legacy->registers, 0, sizeof legacy->registers);
    for (size_t i = 0; i < model->n_registers; i++)
        legacy->registers[i] =
            (struct register_in_use){digest_register(model->registers[i]),
                                     shared_memory_id(&installation->registers[i]->memory)};
    for (size_t i = 0; i < installation->pipeline->n_tables; i++) {
        struct store *store = installation->stores[i];
        const struct store *old = installation_find_store(previous, store->id);

        store->table = &installation->pipeline->tables[i];
        if (old && old != store)
            store_inherit(store, old);
    }
}

/* This leaves the pipeline alone, which may be gone by now. */
void installation_destroy(struct installation *installation)
{
    if (!installation)
        return;
    for (size_t i = 0; i < ARRAY_SIZE(installation->stores); i++)
        store_unref(installation->stores[i]);
    for (size_t i = 0; i < ARRAY_SIZE(installation->registers); i++) {
        struct kernel_register *array = installation->registers[i];

        if (array && !--array->references) {
            shared_memory_destroy(&array->memory);
            free(array);
        }
    }
    close_if_open(installation->environment.copy_map);
    close_if_open(installation->program);
    free(installation);
}

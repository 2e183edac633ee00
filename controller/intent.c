#include "controller/intent.h"

#include <stdlib.h>
#include <string.h>

#include "controller/controller.h"
#include "controller/migration.h"
#include "controller/rollout.h"
#include "lib/log.h"
#include "pipeline/try.h"

#define N_NAMELESS 2

int intent_init(struct intent *intent, struct epc_error *error)
{
    int status = 0;

    jobs_init(&intent->jobs, CONTAINER_OF(intent, struct controller, intent));
    for (int is_host = 0; !status && is_host < N_NAMELESS; is_host++) {
        struct absent_node *absent = ARRAY_APPEND(intent->absent, intent->n_absent);
        struct program *program;

        absent->is_host = is_host;
        status = files_compile(&intent->files, is_host, NULL, &program, error);
        if (!status)
            status = pipeline_create(program, NULL, &absent->pipeline, error);
    }
    return status;
}

static void forget_absent(struct intent *intent, struct absent_node *absent)
{
    free(absent->name);
    pipeline_destroy(absent->pipeline);
    memmove(absent, absent + 1, (intent->absent + --intent->n_absent - absent) * sizeof *absent);
}

void intent_destroy(struct intent *intent)
{
    while (intent->n_absent)
        forget_absent(intent, &intent->absent[intent->n_absent - 1]);
    free(intent->absent);
    files_destroy(&intent->files);
    given_files_destroy(&intent->given);
    jobs_destroy(&intent->jobs);
}

const struct given_file *given_files_find(const struct given_files *given, const char *name)
{
    for (size_t i = 0; i < given->count; i++) {
        if (!strcmp(given->list[i].name, name))
            return &given->list[i];
    }
    return NULL;
}

int given_files_read(const struct strings *paths, struct given_files *given,
                     struct epc_error *error)
{
    for (size_t i = 0; i < paths->count; i++) {
        const char *path = paths->list[i];
        const struct given_file *twin = given_files_find(given, files_name_for(NULL, path));
        struct given_file file;

        if (twin)
            return epc_fail(error, -EEXIST,
                            "%s and %s are both called %s, and one would replace the other",
                            twin->path, path, twin->name);
        TRY(read_file(path, SOURCE_MAX_SIZE, &file.yaml, &file.size, error));
        file.path = xstrdup(path);
        file.name = files_name_for(NULL, file.path);
        *ARRAY_APPEND(given->list, given->count) = file;
    }
    return 0;
}

void given_files_destroy(struct given_files *given)
{
    for (size_t i = 0; i < given->count; i++) {
        free(given->list[i].path);
        free(given->list[i].yaml);
    }
    free(given->list);
}

int intent_load_files(struct controller *controller, struct epc_error *error)
{
    struct given_files *given = &controller->intent.given;

    TRY(given_files_read(&controller->options->pipelines, given, error));

    struct rollout *rollout = rollout_create(controller, NULL);
    for (size_t i = 0; i < given->count; i++) {
        const struct given_file *file = &given->list[i];

        if (!controller->state.store ||
            state_note_given_file(&controller->state, file->name, file->yaml, file->size))
            rollout_add_file(rollout, file->path, file->yaml, file->size);
    }
    return rollout_force(rollout, error);
}

static struct absent_node *find_absent(const struct intent *intent, bool is_host, const char *name)
{
    for (size_t i = N_NAMELESS; i < intent->n_absent; i++) {
        if (intent->absent[i].is_host == is_host && !strcmp(intent->absent[i].name, name))
            return &intent->absent[i];
    }
    return &intent->absent[is_host];
}

int intent_make_pipeline(struct intent *intent, bool is_host, const char *name,
                         struct pipeline **pipeline, struct epc_error *error)
{
    const struct pipeline *model = find_absent(intent, is_host, name)->pipeline;
    struct migration *migration;
    struct program *program;
    int status = files_compile(&intent->files, is_host, name, &program, error);

    if (status)
        return status;
    if (program->digest == model->program->digest)
        return pipeline_create(program, model, pipeline, error);
    status = migration_create(model, program, &migration, error);
    if (status)
        return status;
    *pipeline = migration->pipeline;
    migration->pipeline = NULL;
    migration_destroy(migration);
    return 0;
}

int intent_expect(struct intent *intent, bool is_host, const char *name, struct pipeline **pipeline,
                  struct epc_error *error)
{
    const struct absent_node *known = find_absent(intent, is_host, name);

    *pipeline = known->pipeline;
    if (known->name || !*name)
        return 0;

    int status = intent_make_pipeline(intent, is_host, name, pipeline, error);
    if (!status)
        *ARRAY_APPEND(intent->absent, intent->n_absent) =
            (struct absent_node){xstrdup(name), is_host, *pipeline};
    return status;
}

void intent_welcome(struct node *node)
{
    struct intent *intent = &node->controller->intent;
    struct absent_node *absent = find_absent(intent, node->public.is_host, node->name);

    leases_init(&node->leases);
    node->has_user_entries = absent->name;
    if (absent->name)
        forget_absent(intent, absent);
    leases_adopt(&node->leases, node->pipeline, NULL, time_now_ms());
}

/* Apps forget a node that leaves, and nobody keeps the time for it. */
static void keep_what_lasts(struct node *node)
{
    const struct files *files = &node->controller->intent.files;

    HMAP_FOR_EACH (struct entry_tag, tag, node, &node->leases.by_entry) {
        struct table *table = pipeline_find_table(node->pipeline, tag->identity.table);
        struct table_entry *entry = table_find(table, &tag->identity);

        table_remove(table, entry);
        free(entry);
    }
    for (size_t i = 0; i < node->pipeline->n_tables; i++) {
        struct table *table = &node->pipeline->tables[i];
        const Pb__Table *model = table->model;

        if (files_app_of(files, model->owner)) {
            table_destroy(table);
            table_init(table, model, i);
            table_load(table, node->pipeline->program->model, NULL);
        }
    }
}

void intent_see_off(struct node *node)
{
    struct intent *intent = &node->controller->intent;

    feed_forget_node(node);
    if (!node->has_user_entries)
        return;
    if (intent->n_absent >= N_NAMELESS + INTENT_MAX_ABSENT) {
        log_warning("forgetting the entries of %s, which left %d nodes ago",
                    intent->absent[N_NAMELESS].name, INTENT_MAX_ABSENT);
        forget_absent(intent, &intent->absent[N_NAMELESS]);
    }
    keep_what_lasts(node);
    *ARRAY_APPEND(intent->absent, intent->n_absent) =
        (struct absent_node){xstrdup(node->name), node->public.is_host, node->pipeline};
    node->pipeline = NULL;
}

#include "controller/files.h"

#include <stdlib.h>
#include <string.h>

#include <epc/embed.h>

#include "lib/yaml.h"
#include "pipeline/try.h"

EPC_EMBED(host_bridge_yaml, "controller/host-bridge.yaml");

/* What the copies of a file share. */
struct text {
    struct source *source;
    char *yaml;
    unsigned references;
};

static void file_destroy(struct file *file)
{
    strings_destroy(&file->nodes);
    if (--file->text->references)
        return;
    source_destroy(file->text->source);
    free(file->text->yaml);
    free(file->text);
}

void files_destroy(struct files *files)
{
    for (size_t i = 0; i < files->count; i++)
        file_destroy(&files->list[i]);
    for (size_t i = 0; i < files->n_compiled; i++)
        program_unref(files->compiled[i].program);
    free(files->compiled);
    *files = (struct files){0};
}

static void add_names(struct strings *names, const struct strings *more)
{
    for (size_t i = 0; i < more->count; i++) {
        if (!strings_contain(names, more->list[i]))
            strings_add(names, xstrdup(more->list[i]));
    }
}

static void remove_names(struct strings *names, const struct strings *unwanted)
{
    size_t n_before = names->count;

    names->count = 0;
    for (size_t i = 0; i < n_before; i++) {
        if (strings_contain(unwanted, names->list[i]))
            free(names->list[i]);
        else
            names->list[names->count++] = names->list[i];
    }
}

void files_copy(struct files *copy, const struct files *files)
{
    *copy = (struct files){.count = files->count};
    for (size_t i = 0; i < files->count; i++) {
        copy->list[i] = files->list[i];
        copy->list[i].text->references++;
        copy->list[i].nodes = (struct strings){0};
        add_names(&copy->list[i].nodes, &files->list[i].nodes);
    }
}

const char *files_name_for(const char *app, const char *path)
{
    const char *slash = app ? NULL : strrchr(path, '/');

    return slash ? slash + 1 : path;
}

static int check_owner(const struct files *files, const char *app, const char *name,
                       struct epc_error *error)
{
    for (const struct file *file = files->list; file < files->list + files->count; file++) {
        if (strcmp(file->name, name) != 0 || file->app == app)
            continue;
        if (file->app)
            return epc_fail(error, -EPERM, "%s is a file of the app '%s'", name, file->app);
        return epc_fail(error, -EPERM, "%s is a user's file", name);
    }
    return 0;
}

/* Takes 'nodes', or all, from each file called 'name'. Returns the place that follows the last of
 * them, or SIZE_MAX if there was none. */
static size_t withdraw(struct files *files, const char *name, const struct strings *nodes)
{
    size_t n_before = files->count;
    size_t place = SIZE_MAX;

    files->count = 0;
    for (size_t i = 0; i < n_before; i++) {
        struct file file = files->list[i];
        bool matches = !strcmp(file.name, name);

        if (matches)
            (file.has_own_nodes ? remove_names : add_names)(&file.nodes, nodes);
        if (matches && (!nodes->count || (file.has_own_nodes && !file.nodes.count)))
            file_destroy(&file);
        else
            files->list[files->count++] = file;
        if (matches)
            place = files->count;
    }
    return place;
}

static int insert(struct files *files, size_t place, const char *app, const char *path,
                  const char *yaml, size_t size, const struct strings *nodes,
                  struct epc_error *error)
{
    struct source *source;

    if (files->count == FILES_MAX)
        return epc_fail(error, -E2BIG, "%s: there can be at most %d pipeline files", path,
                        FILES_MAX);
    TRY(source_parse(path, yaml, size, &source, error));

    struct text *text = xmemdup(&(struct text){source, xmemdup(yaml, size), 1}, sizeof *text);
    struct file *file = &files->list[MIN(place, files->count)];
    memmove(file + 1, file, (files->list + files->count++ - file) * sizeof *file);
    *file = (struct file){
        .text = text,
        .name = files_name_for(app, source_name(source)),
        .app = app,
        .source = source,
        .yaml = text->yaml,
        .size = size,
        .has_own_nodes = nodes->count,
    };
    add_names(&file->nodes, nodes);
    return 0;
}

int files_put(struct files *files, const char *app, const char *path, const char *yaml, size_t size,
              const struct strings *nodes, struct epc_error *error)
{
    const char *name = files_name_for(app, path);

    TRY(check_owner(files, app, name, error));
    return insert(files, withdraw(files, name, nodes), app, path, yaml, size, nodes, error);
}

int files_append(struct files *files, const char *path, const char *yaml, size_t size,
                 const struct strings *nodes, bool has_own_nodes, struct epc_error *error)
{
    TRY(insert(files, SIZE_MAX, NULL, path, yaml, size, nodes, error));
    files->list[files->count - 1].has_own_nodes = has_own_nodes;
    return 0;
}

int files_remove(struct files *files, const char *app, const char *path,
                 const struct strings *nodes, struct epc_error *error)
{
    struct spelling spelling = {.name = files_name_for(app, path)};

    if (check_owner(files, app, path, error) || check_owner(files, app, spelling.name, error))
        return -EPERM;
    if (withdraw(files, spelling.name, nodes) != SIZE_MAX)
        return 0;
    for (size_t i = 0; i < files->count; i++) {
        if (files->list[i].app == app)
            spelling_offer(&spelling, files->list[i].name);
    }
    spelling_explain(&spelling, "pipeline file", error);
    return -ENOENT;
}

const struct file *files_find(const struct files *files, const char *name)
{
    for (size_t i = 0; i < files->count; i++) {
        if (!strcmp(files->list[i].name, name))
            return &files->list[i];
    }
    return NULL;
}

void files_move_last(struct files *files, const char *after)
{
    struct file *last = &files->list[files->count - 1];
    const struct file *anchor = after ? files_find(files, after) : NULL;
    struct file *place = anchor ? files->list + (anchor - files->list) + 1 : files->list;
    struct file moved = *last;

    while (!anchor && place < last && place->app)
        place++;
    memmove(place + 1, place, (last - place) * sizeof *place);
    *place = moved;
}

bool files_hold_back(struct files *halfway, const struct files *more, const struct files *fewer)
{
    bool has_any = false;

    files_copy(halfway, more);
    for (struct file *file = halfway->list; file < halfway->list + halfway->count; file++) {
        file->is_held_back = source_inserts(file->source) && !files_find(fewer, file->name);
        has_any |= file->is_held_back;
    }
    return has_any;
}

bool file_is_for(const struct file *file, bool is_host, const char *name)
{
    bool is_named = name && strings_contain(&file->nodes, name);

    return file->has_own_nodes ? is_named : !is_named && source_is_for(file->source, is_host, name);
}

/* Returns how many. */
static size_t select_sources(const struct files *files, uint64_t chosen, struct source **sources,
                             struct compiler_options *options)
{
    size_t count = 0;

    for (size_t i = 0; i < files->count; i++) {
        if (chosen >> i & 1) {
            options->held_back |= (uint64_t)files->list[i].is_held_back << count;
            sources[count++] = files->list[i].text->source;
        }
    }
    return count;
}

int files_compile_every_header(const struct files *files, size_t index, struct program **program,
                               struct epc_error *error)
{
    struct source *sources[FILES_MAX];
    struct compiler_options options = {.kept_layers = 2};
    size_t count = select_sources(files, files->compiled[index].files, sources, &options);

    return compiler_compile_with(sources, count, &options, program, error);
}

/* A host that no file gives a forward table gets a plain one. */
static int merge(const struct files *files, uint64_t chosen, bool is_host, struct program **program,
                 struct epc_error *error)
{
    struct source *sources[FILES_MAX + 1];
    struct compiler_options options = {0};
    size_t count = select_sources(files, chosen, sources, &options);
    bool needs_bridge = is_host;

    for (size_t i = 0; i < count; i++)
        needs_bridge &= !source_has_phase(sources[i], PB__PHASE__PHASE_FORWARD);
    if (!needs_bridge)
        return compiler_compile_with(sources, count, &options, program, error);

    int status = source_parse("host-bridge.yaml", host_bridge_yaml, strlen(host_bridge_yaml),
                              &sources[count], error);
    if (status)
        return status;
    status = compiler_compile_with(sources, count + 1, &options, program, error);
    source_destroy(sources[count]);
    return status;
}

int files_compile(struct files *files, bool is_host, const char *name, struct program **program,
                  struct epc_error *error)
{
    uint64_t chosen = (uint64_t)is_host << FILES_MAX;

    for (size_t i = 0; i < files->count; i++)
        chosen |= (uint64_t)file_is_for(&files->list[i], is_host, name) << i;
    for (size_t i = 0; i < files->n_compiled; i++) {
        if (files->compiled[i].files == chosen) {
            *program = files->compiled[i].program;
            return 0;
        }
    }

    int status = merge(files, chosen, is_host, program, error);
    if (!status)
        *ARRAY_APPEND(files->compiled, files->n_compiled) = (struct compiled){chosen, *program};
    return status;
}

const char *files_app_of(const struct files *files, const char *source)
{
    for (size_t i = 0; i < files->count; i++) {
        if (!strcmp(source_name(files->list[i].source), source))
            return files->list[i].app;
    }
    return NULL;
}

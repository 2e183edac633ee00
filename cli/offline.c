#include "cli/offline.h"

#include <stdlib.h>
#include <string.h>

#include <epc/embed.h>

EPC_EMBED(probes_yaml, "apps/topo/probes.yaml");
EPC_EMBED(pofsr_yaml, "apps/routing/pofsr.yaml");
EPC_EMBED(switch_yaml, "apps/routing/switch.yaml");
EPC_EMBED(host_yaml, "apps/routing/host.yaml");

static const struct app_file {
    const char *name;
    const char *text;
    bool is_routing;
} app_files[] = {
    {"topo/probes.yaml", probes_yaml, false},
    {"routing/pofsr.yaml", pofsr_yaml, true},
    {"routing/switch.yaml", switch_yaml, true},
    {"routing/host.yaml", host_yaml, true},
};

#define N_APP_FILES ARRAY_SIZE(app_files)

static int read_source(const char *path, struct source **source, struct epc_error *error)
{
    char *text = NULL;
    size_t size;
    int status = read_file(path, SOURCE_MAX_SIZE, &text, &size, error);

    if (!status)
        status = source_parse(path, text, size, source, error);
    free(text);
    return status;
}

/* The apps' files come first. One that is left out stays NULL. */
static int read_sources(const struct offline *offline, struct source **sources,
                        struct epc_error *error)
{
    int status = 0;

    for (size_t i = 0; !status && i < N_APP_FILES; i++) {
        const struct app_file *file = &app_files[i];

        if (!file->is_routing || !offline->without_routing)
            status = source_parse(file->name, file->text, strlen(file->text), &sources[i], error);
    }
    for (size_t i = 0; !status && i < offline->n_paths; i++)
        status = read_source(offline->paths[i], &sources[N_APP_FILES + i], error);
    return status;
}

static bool is_for_a_host(const struct offline *offline, const struct source *first)
{
    if (offline->node || !first)
        return offline->is_host;
    return source_is_for(first, true, NULL) && !source_is_for(first, false, NULL);
}

int offline_read(struct offline *offline, struct epc_error *error)
{
    size_t count = N_APP_FILES + offline->n_paths;
    struct source **sources = xcalloc(count + 1, sizeof *sources);
    int status = read_sources(offline, sources, error);
    bool is_host = is_for_a_host(offline, sources[N_APP_FILES]);

    offline->sources = sources;
    for (size_t i = 0; i < count; i++) {
        if (!sources[i])
            continue;
        if ((i >= N_APP_FILES && !offline->node) ||
            source_is_for(sources[i], is_host, offline->node))
            sources[offline->n_sources++] = sources[i];
        else
            source_destroy(sources[i]);
    }
    return status;
}

void offline_destroy(struct offline *offline)
{
    for (size_t i = 0; i < offline->n_sources; i++)
        source_destroy(offline->sources[i]);
    free(offline->sources);
    free(offline->paths);
}

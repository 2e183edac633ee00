#include <libgen.h>
#include <stdlib.h>
#include <string.h>

#include "controller/options.h"
#include "lib/endpoint.h"
#include "lib/log.h"
#include "lib/yaml.h"

#define CONFIG_MAX_SIZE (1u << 20)
#define CONFIG_MAX_SETTINGS 1024

static const char *const keys[] = {"listen",   "certs", "run-dir",   "log-level", "app",   "no-app",
                                   "pipeline", "set",   "openflow",  "host-name", "state", "etcd",
                                   "cluster",  "api",   "api-token", NULL};

enum meaning {
    TEXT,
    PATH,
    APP, /* A name, or a path if it ends in .so. */
};

static int read_text(const struct yaml_node *node, enum meaning meaning, char **text,
                     struct epc_error *error)
{
    int status = yaml_expect(node, YAML_SCALAR, error);

    if (status || !node)
        return status;

    const char *extension = strrchr(node->text, '.');
    bool is_path = meaning == PATH || (meaning == APP && extension && !strcmp(extension, ".so"));
    char *file = xstrdup(node->file);
    free(*text);
    *text = is_path && node->text[0] != '/' ? xasprintf("%s/%s", dirname(file), node->text)
                                            : xstrdup(node->text);
    free(file);
    return 0;
}

static int read_list(const struct yaml_node *node, enum meaning meaning, struct strings *strings,
                     struct epc_error *error)
{
    for (size_t i = 0; i < yaml_count_items(node); i++) {
        char *text = NULL;
        int status = read_text(yaml_item(node, i), meaning, &text, error);

        if (status)
            return status;
        strings_add(strings, text);
    }
    return 0;
}

static int read_apps(const struct yaml_node *node, enum meaning meaning, struct strings *apps,
                     struct strings *origins, struct epc_error *error)
{
    size_t first = apps->count;
    int status = read_list(node, meaning, apps, error);

    for (size_t i = first; i < apps->count; i++) {
        const struct yaml_node *item = yaml_item(node, i - first);

        strings_add(origins, xstrdup(apps->list[i]));
        strings_add(origins, xasprintf("%s:%u:%u", item->file, item->line, item->column));
    }
    return status;
}

/* Takes both `topo.watch_ms: 500` and `topo: {watch_ms: 500}`. YAML_MAX_DEPTH bounds the calls. */
static int read_settings(const struct yaml_node *mapping, const char *prefix,
                         struct options *options, struct epc_error *error)
{
    int status = yaml_expect(mapping, YAML_MAPPING, error);

    for (size_t i = 0; !status && mapping && i < mapping->count; i++) {
        const struct yaml_node *key = mapping->keys[i];
        const struct yaml_node *value = mapping->values[i];
        char *name = xasprintf("%s%s%s", prefix, *prefix ? "." : "", key->text);

        if (value->kind == YAML_MAPPING)
            status = read_settings(value, name, options, error);
        else if (options->n_settings == CONFIG_MAX_SETTINGS)
            status = yaml_fail(key, error, "more than %d settings", CONFIG_MAX_SETTINGS);
        else if (!(status = yaml_expect(value, YAML_SCALAR, error)))
            options_put_setting(options, xstrdup(name), xstrdup(value->text),
                                xasprintf("%s:%u:%u", key->file, key->line, key->column));
        free(name);
    }
    return status;
}

static int read_host_names(const struct yaml_node *mapping, struct options *options,
                           struct epc_error *error)
{
    int status = yaml_expect(mapping, YAML_MAPPING, error);

    for (size_t i = 0; !status && mapping && i < mapping->count; i++) {
        struct epc_error cause;

        status = yaml_expect(mapping->values[i], YAML_SCALAR, error);
        if (!status &&
            options_name_host(options, mapping->keys[i]->text, mapping->values[i]->text, &cause))
            status = yaml_fail(mapping->keys[i], error, "%s", cause.message);
    }
    return status;
}

/* These are used later, when their place in the file is no longer known. */
static int check_values(const struct yaml_node *root, struct epc_error *error)
{
    const struct yaml_node *address = yaml_get(root, "listen");
    const struct yaml_node *level = yaml_get(root, "log-level");
    const struct yaml_node *api = yaml_get(root, "api");
    struct endpoint endpoint;
    bool has_tls;
    struct epc_error cause;

    if (address && endpoint_parse(address->text, &endpoint, &cause))
        return yaml_fail(address, error, "%s", cause.message);
    if (api && options_parse_api(api->text, &endpoint, &has_tls, &cause))
        return yaml_fail(api, error, "%s", cause.message);
    if (level && log_set_level(level->text, &cause))
        return yaml_fail(level, error, "%s", cause.message);
    return 0;
}

static int read_root(const struct yaml_node *root, struct options *options, struct epc_error *error)
{
    bool failed =
        yaml_check_keys(root, keys, error) ||
        read_text(yaml_get(root, "listen"), TEXT, &options->listen, error) ||
        read_text(yaml_get(root, "api"), TEXT, &options->api, error) ||
        read_text(yaml_get(root, "api-token"), PATH, &options->api_token, error) ||
        read_text(yaml_get(root, "certs"), PATH, &options->certs, error) ||
        read_text(yaml_get(root, "run-dir"), PATH, &options->run_dir, error) ||
        read_text(yaml_get(root, "state"), PATH, &options->state, error) ||
        read_text(yaml_get(root, "etcd"), TEXT, &options->etcd, error) ||
        read_text(yaml_get(root, "cluster"), TEXT, &options->cluster, error) ||
        read_text(yaml_get(root, "log-level"), TEXT, &options->log_level, error) ||
        read_list(yaml_get(root, "openflow"), TEXT, &options->openflow, error) ||
        read_host_names(yaml_get(root, "host-name"), options, error) ||
        read_apps(yaml_get(root, "app"), APP, &options->apps, &options->app_origins, error) ||
        read_apps(yaml_get(root, "no-app"), TEXT, &options->left_out, &options->app_origins,
                  error) ||
        read_list(yaml_get(root, "pipeline"), PATH, &options->pipelines, error) ||
        read_settings(yaml_get(root, "set"), "", options, error) || check_values(root, error);

    return failed ? -EINVAL : 0;
}

int config_read(const char *path, struct options *options, struct epc_error *error)
{
    struct yaml_tree *tree;
    char *text;
    size_t size;
    int status = read_file(path, CONFIG_MAX_SIZE, &text, &size, error);

    if (status)
        return status;
    status = yaml_parse(path, text, size, &tree, error);
    free(text);
    if (status)
        return status;
    status = read_root(yaml_root(tree), options, error);
    yaml_destroy(tree);
    return status;
}

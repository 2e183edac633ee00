/* The controller's command line and config file. The command line wins. */
#ifndef CONTROLLER_OPTIONS_H
#define CONTROLLER_OPTIONS_H

#include "lib/endpoint.h"

struct strings {
    char **list;
    size_t count;
};

struct setting {
    char *name; /* APP.KEY */
    char *value;
    char *origin; /* For messages: the flag, or the file and line. */
    bool is_read;
};

struct host_name {
    uint64_t mac;
    char *name;
};

enum controller_task {
    CONTROLLER_RUN,
    CONTROLLER_CHECK,
    CONTROLLER_NOTHING, /* --help or --version has been answered. */
};

struct options {
    enum controller_task task;
    char *listen;
    char *api;
    char *api_token; /* A file. */
    char *certs;
    char *run_dir;
    char *state;
    char *etcd;
    char *cluster;
    char *log_level;
    struct strings openflow; /* Addresses. */
    struct strings apps;
    struct strings left_out;
    struct strings app_origins; /* In pairs: a name in those two, and its place in the config. */
    struct strings pipelines;
    struct strings unset; /* Stored settings to drop. */
    struct setting *settings;
    size_t n_settings;
    struct host_name *host_names;
    size_t n_host_names;
};

/* The caller destroys 'options', also after a failure. */
int options_read(int argc, char **argv, struct options *options, struct epc_error *error);
void options_destroy(struct options *options);

/* Reads a value of --api. */
int options_parse_api(const char *text, struct endpoint *endpoint, bool *has_tls,
                      struct epc_error *error);

/* Begins the message with the place where the config names this app, if it does. Gives 'status'. */
int options_blame(const struct options *options, const char *app, int status,
                  struct epc_error *error);

struct setting *options_find_setting(const struct options *options, const char *name);

/* A later name replaces an earlier one for the same address. The second gives NULL for none. */
int options_name_host(struct options *options, const char *mac, const char *name,
                      struct epc_error *error);
const char *options_host_name(const struct options *options, uint64_t mac);

/* These take over the strings. A later setting replaces an earlier one of the same name. */
void options_put_setting(struct options *options, char *name, char *value, char *origin);
void strings_add(struct strings *strings, char *text);

bool strings_contain(const struct strings *strings, const char *text);
void strings_destroy(struct strings *strings);

/* Adds a config file to the options. Paths in it are relative to the file. */
int config_read(const char *path, struct options *options, struct epc_error *error);

#endif

/* A user's pipeline files together with the default apps', for commands with no controller. */
#ifndef CLI_OFFLINE_H
#define CLI_OFFLINE_H

#include "pipeline/compiler/compiler.h"

struct offline {
    const char **paths;
    size_t n_paths;
    /* The node to compile for. With no name, every file is taken, and the node is a host only if
     * the first file is for hosts and not for switches. */
    const char *node;
    bool is_host;
    bool without_routing;

    struct source **sources; /* From offline_read(). */
    size_t n_sources;
};

/* Reads the files, and keeps those that are for the node. */
int offline_read(struct offline *offline, struct epc_error *error);

/* Frees the sources, and the list of paths. */
void offline_destroy(struct offline *offline);

#endif

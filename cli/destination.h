/* Where epcctl sends a request, and how both ends prove who they are. */
#ifndef CLI_DESTINATION_H
#define CLI_DESTINATION_H

#include <curl/curl.h>

#include "cli/cli.h"

/* What does not apply is NULL. */
struct destination {
    char *url; /* With no path. */
    char *socket;
    char *token;
    char *authority; /* These three are files. */
    char *certificate;
    char *key;
};

/* The Unix socket in a run directory. */
struct destination destination_local(const char *directory);

/* From --api, --certs and --api-token. The caller destroys it, also after a failure. */
int destination_remote(const struct invocation *invocation, struct destination *destination,
                       struct epc_error *error);

void destination_destroy(struct destination *destination);

void destination_apply(const struct destination *destination, const char *path, CURL *curl);

#endif

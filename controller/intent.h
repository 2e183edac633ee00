/* What each node should be doing: the pipeline files, the program that they make for it, and its
 * entries. This is what stands behind <epc/pipeline.h>. */
#ifndef CONTROLLER_INTENT_H
#define CONTROLLER_INTENT_H

#include "pipeline/compiler/compiler.h"
#include "pipeline/pipeline.h"

#define INTENT_MAX_FILES 63

struct controller;

/* Nodes that the same files are for share a program. */
struct compiled {
    uint64_t files; /* A bit for each. */
    struct program *program;
};

struct intent {
    struct source *files[INTENT_MAX_FILES];
    size_t n_files;
    struct source *host_bridge; /* For a host that no file gives a forward table. */
    struct compiled *compiled;
    size_t n_compiled;
};

int intent_init(struct intent *intent, struct epc_error *error);
void intent_destroy(struct intent *intent);

/* Adds all of the files at 'paths', which may refer to each other, or none. */
int intent_load_files(struct controller *controller, char *const *paths, size_t n_paths,
                      struct epc_error *error);

/* The pipeline that a new node starts with. */
int intent_make_pipeline(struct intent *intent, bool is_host, const char *name,
                         struct pipeline **pipeline, struct epc_error *error);

#endif

/* What each node should be doing: the pipeline files, and for each node the program that they make,
 * with its entries. A node has its own pipeline; those of nodes that are not here are kept here. */
#ifndef CONTROLLER_INTENT_H
#define CONTROLLER_INTENT_H

#include "controller/files.h"
#include "controller/jobs.h"
#include "pipeline/pipeline.h"

#define INTENT_MAX_ABSENT 4096 /* One more pushes out the one that left first. */

/* The first two have no name, and are what a new switch and a new host start with. The others have
 * left, and have entries from a user that must not be lost with them. */
struct absent_node {
    char *name;
    bool is_host;
    struct pipeline *pipeline;
};

/* Files that the options name, as they were when they were read. */
struct given_files {
    struct given_file {
        char *path;
        const char *name; /* In 'path'. */
        char *yaml;
        size_t size;
    } * list;
    size_t count;
};

/* The caller destroys 'given', also after a failure. */
int given_files_read(const struct strings *paths, struct given_files *given,
                     struct epc_error *error);
void given_files_destroy(struct given_files *given);

/* NULL if none has this name. */
const struct given_file *given_files_find(const struct given_files *given, const char *name);

struct intent {
    struct files files;
    struct given_files given;
    struct absent_node *absent;
    size_t n_absent;
    struct jobs jobs;
};

/* 'intent' is a controller's, whose loop exists. */
int intent_init(struct intent *intent, struct epc_error *error);
void intent_destroy(struct intent *intent);

/* Adds all of the files that the options name, which may refer to each other, or none. */
int intent_load_files(struct controller *controller, struct epc_error *error);

/* The pipeline that a new node starts with. */
int intent_make_pipeline(struct intent *intent, bool is_host, const char *name,
                         struct pipeline **pipeline, struct epc_error *error);

/* The pipeline that is kept for a node that has yet to come, or with an empty name for all new ones
 * of that kind. It stays the intent's. */
int intent_expect(struct intent *intent, bool is_host, const char *name, struct pipeline **pipeline,
                  struct epc_error *error);

/* The node has been added, with that pipeline. */
void intent_welcome(struct node *node);

/* The node is about to be freed. This may take its pipeline. */
void intent_see_off(struct node *node);

#endif

/* A set of pipeline files, and the programs that it makes. A change is tried on a copy. */
#ifndef CONTROLLER_FILES_H
#define CONTROLLER_FILES_H

#include "controller/options.h"
#include "pipeline/compiler/compiler.h"

#define FILES_MAX 63

/* Several may have one name, if some nodes were given another version than the rest. */
struct file {
    struct text *text;
    const char *name; /* A user's file goes by the last part of its path. */
    const char *app;  /* That added it, or NULL. */
    const struct source *source;
    const char *yaml; /* As it was given. */
    size_t size;
    bool has_own_nodes;   /* Whether 'nodes' stands in for the file's `for`. */
    struct strings nodes; /* Otherwise, those that are taken out of it. */
    bool is_held_back;    /* Its tables pass over frames at their first hop. */
};

/* Nodes that the same files are for share a program. */
struct compiled {
    uint64_t files; /* A bit for each, and the top one for a host. */
    struct program *program;
};

/* Empty when zeroed. */
struct files {
    struct file list[FILES_MAX];
    size_t count;
    struct compiled *compiled;
    size_t n_compiled;
};

void files_destroy(struct files *files);
void files_copy(struct files *copy, const struct files *files);

/* The name that a file of 'app', or with NULL of a user, goes by. It points into 'path'. */
const char *files_name_for(const char *app, const char *path);

/* These two concern only the named 'nodes', if there are any, and must come before
 * files_compile(). After a failure the set is good only for files_destroy(). */

/* Adds a file, in the place of one with the same name. 'app' must outlive it. */
int files_put(struct files *files, const char *app, const char *path, const char *yaml, size_t size,
              const struct strings *nodes, struct epc_error *error);
int files_remove(struct files *files, const char *app, const char *path,
                 const struct strings *nodes, struct epc_error *error);

/* Adds a user's file at the end, exactly as another set had it. */
int files_append(struct files *files, const char *path, const char *yaml, size_t size,
                 const struct strings *nodes, bool has_own_nodes, struct epc_error *error);

/* The first with this name, or NULL. */
const struct file *files_find(const struct files *files, const char *name);

/* Moves the last file behind another one, or with NULL ahead of the users'. */
void files_move_last(struct files *files, const char *after);

/* Makes 'halfway' a copy of 'more' in which each file is held back that inserts headers and that
 * 'fewer' lacks. Returns whether there is any. */
bool files_hold_back(struct files *halfway, const struct files *more, const struct files *fewer);

/* A NULL name stands for a node of that kind that no file names. */
bool file_is_for(const struct file *file, bool is_host, const char *name);

/* '*program' stays the set's. */
int files_compile(struct files *files, bool is_host, const char *name, struct program **program,
                  struct epc_error *error);

/* Compiles the files of files->compiled[index] again, with every header kept, to make frames by. */
int files_compile_every_header(const struct files *files, size_t index, struct program **program,
                               struct epc_error *error);

/* The app whose file has the source with this name, such as a table's owner; or NULL. */
const char *files_app_of(const struct files *files, const char *source);

#endif

/* A plugin's code. What runs is a private copy, so the file may be overwritten meanwhile, and
 * opening it again gives the new code. */
#ifndef CONTROLLER_PLUGIN_FILE_H
#define CONTROLLER_PLUGIN_FILE_H

#include <epc/app.h>

#define PLUGIN_MAX_SIZE (256u << 20)

struct plugin_file {
    char *source; /* As the user gave it: a name or a path. */
    char *path;   /* Absolute. */
    int copy;
    void *library;
    const struct epc_plugin *plugin;
};

/* Otherwise it is the name of an app that is installed beside the controller. */
bool plugin_is_path(const char *source);

int plugin_file_open(const char *source, struct plugin_file **file, struct epc_error *error);

/* The same code, with variables of its own. */
int plugin_file_clone(const struct plugin_file *original, struct plugin_file **file,
                      struct epc_error *error);
void plugin_file_close(struct plugin_file *file);

#endif

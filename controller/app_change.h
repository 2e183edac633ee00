/* A change of the running apps and of the pipeline files, as one job: all of it or none.
 *
 * With no app to start, it is a rollout at whose decision the apps stop. Otherwise the apps are
 * swapped first, because start() must find its tables at once. The nodes confirm what that has
 * done, and a rollout does the rest. A failure swaps them back. Since an app that has been stopped
 * has lost what it knew, a change of several parts is first rehearsed on an empty network. */
#ifndef CONTROLLER_APP_CHANGE_H
#define CONTROLLER_APP_CHANGE_H

#include "controller/controller.h"

struct app_change;

struct app_change_class {
    /* Says what is to change, when the job's turn has come. It fails by job_fail(). */
    int (*plan)(struct app_change *change);
    void (*note)(struct app_change *change);   /* Adds to the state's next commit. */
    void (*commit)(struct app_change *change); /* It stands. */
    void (*destroy)(struct app_change *change);
};

/* The first member of each kind of change. An app that is restarted is in both lists. */
struct app_change {
    const struct app_change_class *class;
    struct controller *controller;
    struct job *job;
    const struct options *options; /* With the settings of those that come. */
    struct app_list leaving;
    struct app_list coming;
    struct strings dropped_files; /* Of users, by name. */
    const struct given_file **new_files;
    size_t n_new_files;

    bool is_swapped;
    struct files before;
};

/* Allocates 'size' zeroed bytes that start with a change. Its job owns it. */
void *app_change_create(struct controller *controller, size_t size,
                        const struct app_change_class *class);

/* Takes over 'app'. */
int app_change_add(struct app_change *change, struct epc_app *app);

/* NULL if the list has no app of this name. */
struct epc_app *app_list_find(const struct app_list *apps, const char *name);

/* The job's answer has "app", the name. 'settings' is an object of texts, or NULL. */
struct job *app_load_create(struct controller *controller, const char *source, json_t *settings);
struct job *app_unload_create(struct controller *controller, const char *name);

#endif

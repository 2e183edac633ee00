/* What users have added, as records of the store: settings, apps, pipeline files and entries. */
#ifndef CONTROLLER_STORE_STATE_H
#define CONTROLLER_STORE_STATE_H

#include <jansson.h>

#include "controller/files.h"
#include "controller/store/store.h"
#include "pipeline/pipeline.h"

struct controller;

struct state {
    struct store *store;        /* NULL if nothing is kept. */
    struct store *memory;       /* Then for the apps' records, once there are any. */
    struct store_change change; /* That is being put together. */
    struct event *watch;
    bool has_dropped_apps; /* By --unset. */
    bool was_in_doubt;
    bool must_stand_again; /* The loop has ended because this controller no longer leads. */
};

/* Before the apps start: reads the stored ones, and adds their settings to the options. With etcd
 * this waits until the controller leads, and gives -EAGAIN if etcd is lost while it reads. */
int state_open(struct controller *controller, struct epc_error *error);

/* After they have: brings back files and entries. */
int state_restore(struct controller *controller, struct epc_error *error);

/* Once the whole start has worked. */
int state_save_settings(struct controller *controller, struct epc_error *error);

/* Whether the setting is from the store, and not from the options. */
bool state_has_given(const struct setting *setting);

/* Whether a start has failed only because etcd is out of reach. */
bool state_is_cut_off(const struct state *state, int status);

void state_close(struct state *state);

/* The rest needs a store. */

/* Stores all that has been noted since the last call, or none of it. */
int state_commit(struct state *state, struct epc_error *error);

/* Whether the file that --pipeline names is other than at the last start, which is then noted. One
 * that is the same must not undo what users have done since. */
bool state_note_given_file(struct state *state, const char *name, const char *text, size_t size);

void state_forget_given_file(struct state *state, const char *name);
void state_note_settings(struct state *state, const struct options *options);

/* 'loaded' is as in struct apps. */
void state_note_apps(struct state *state, const json_t *loaded);

void state_note_files(struct state *state, const struct files *files);

/* Whose entries a record is about. A NULL name is for all new nodes of that kind. */
struct scope {
    bool is_host;
    const char *name;
};

/* A table's records say how it differs from its base. That of a named node is the table that new
 * nodes get; and theirs, or one that they lack, is the table as its file fills it. */
struct kept_table {
    struct scope scope;
    const struct pipeline *pipeline;
    const struct table *table;
    const struct pipeline *for_new_nodes; /* Of the same kind. */
};

/* Whether the table is a named node's, and is declared as new nodes have it. */
bool kept_table_follows(const struct kept_table *kept);

/* Notes every entry that differs from the base, or the state of those with these identities. */
void state_note_table(struct state *state, const struct kept_table *kept);
void state_note_entries(struct state *state, const struct kept_table *kept,
                        Pb__Entry *const *identities, size_t count);

/* Drops the records of every scope: for one entry, or with NULL for the whole table. */
void state_forget_entries(struct state *state, const Pb__Table *model, const Pb__Entry *identity);

/* Notes what a change of the files does to the records of entries. 'before' is NULL for a node
 * whose pipeline stays. The first two are for new switches and new hosts. */
struct kept_pipeline {
    struct scope scope;
    const struct pipeline *before;
    const struct pipeline *after;
};

void state_note_pipelines(struct state *state, const struct files *files,
                          const struct kept_pipeline *pipelines, size_t count);

/* For state_restore(). */
int state_restore_entries(struct controller *controller, struct epc_error *error);

#endif

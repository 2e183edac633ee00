/* A program with the entries of its tables. The controller keeps one for each node as its intent,
 * and the node's agent keeps the copy. One thread uses it at a time. */
#ifndef PIPELINE_PIPELINE_H
#define PIPELINE_PIPELINE_H

#include "pipeline/table/table.h"

struct pipeline {
    struct program *program;
    struct table *tables; /* As in the program. */
    size_t n_tables;
};

/* Takes a reference to 'program' and installs the entries that it starts with. If 'previous' is not
 * NULL, a table that is the same there (see pipeline_same_table()) instead gets a copy of its
 * entries and counters. */
int pipeline_create(struct program *program, const struct pipeline *previous,
                    struct pipeline **pipeline, struct epc_error *error);
struct pipeline *pipeline_create_empty(struct program *program);
void pipeline_destroy(struct pipeline *pipeline);

/* Whether an entry of one table means the same in the other: they have the same name, lookup, size,
 * key names, widths and matches, action names and parameters, number of choices and groups, and
 * both have tiers or neither. */
bool pipeline_same_table(const Pb__Table *a, const Pb__Table *b);

/* For when frames have gone on through 'previous' since pipeline_create(), and now stop: see
 * table_take_counters(). */
void pipeline_take_counters(struct pipeline *pipeline, struct pipeline *previous);

struct table *pipeline_find_table(const struct pipeline *pipeline, const char *name);

/* Entries in all tables but those that learn. */
size_t pipeline_count_entries(const struct pipeline *pipeline);

#endif

/* Attaches a caller's record to a table entry by the entry's identity, so that it outlasts the
 * entry being replaced or copied into a new pipeline. */
#ifndef LIB_ENTRY_TAG_H
#define LIB_ENTRY_TAG_H

#include "lib/hmap.h"
#include "proto/pipeline.pb-c.h"

/* The first member of the record. */
struct entry_tag {
    struct hmap_node node;
    Pb__Entry identity; /* Table, key, mask and priority. */
};

/* The record for this entry, or NULL. */
void *entry_tag_find(const struct hmap *tags, const Pb__Entry *entry);

/* Adds a zeroed record of 'size' bytes for an entry that has none. */
void *entry_tag_add(struct hmap *tags, const Pb__Entry *entry, size_t size);

/* Frees the record. */
void entry_tag_remove(struct hmap *tags, struct entry_tag *tag);

#endif

#include "lib/entry_tag.h"

#include <stdlib.h>
#include <string.h>

static uint32_t hash_identity(const Pb__Entry *entry)
{
    uint32_t hash = hash_bytes(entry->table, strlen(entry->table)) + entry->priority;

    hash = hash * 31 + hash_bytes(entry->key.data, entry->key.len);
    return hash * 31 + hash_bytes(entry->mask.data, entry->mask.len);
}

static bool same_bytes(ProtobufCBinaryData a, ProtobufCBinaryData b)
{
    return a.len == b.len && (!a.len || !memcmp(a.data, b.data, a.len));
}

void *entry_tag_find(const struct hmap *tags, const Pb__Entry *entry)
{
    if (!tags->count)
        return NULL;
    HMAP_FOR_EACH_WITH_HASH (struct entry_tag, tag, node, hash_identity(entry), tags) {
        const Pb__Entry *known = &tag->identity;

        if (known->priority == entry->priority && same_bytes(known->key, entry->key) &&
            same_bytes(known->mask, entry->mask) && !strcmp(known->table, entry->table))
            return tag;
    }
    return NULL;
}

/* Copies 'size' bytes to '*tail' and moves that past them. */
static ProtobufCBinaryData keep(uint8_t **tail, const void *data, size_t size)
{
    ProtobufCBinaryData copy = {size, *tail};

    if (size)
        *tail = mempcpy(*tail, data, size);
    return copy;
}

void *entry_tag_add(struct hmap *tags, const Pb__Entry *entry, size_t size)
{
    size_t name_size = strlen(entry->table) + 1;
    struct entry_tag *tag = xcalloc(1, size + name_size + entry->key.len + entry->mask.len);
    uint8_t *tail = (uint8_t *)tag + size;

    pb__entry__init(&tag->identity);
    tag->identity.table = (char *)keep(&tail, entry->table, name_size).data;
    tag->identity.key = keep(&tail, entry->key.data, entry->key.len);
    tag->identity.mask = keep(&tail, entry->mask.data, entry->mask.len);
    tag->identity.priority = entry->priority;
    hmap_insert(tags, &tag->node, hash_identity(entry));
    return tag;
}

void entry_tag_remove(struct hmap *tags, struct entry_tag *tag)
{
    hmap_remove(tags, &tag->node);
    free(tag);
}

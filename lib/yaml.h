/* Reads a YAML file into a small tree whose nodes know their place, so that every complaint about
 * the file can be "FILE:LINE:COLUMN: cause". Scalars stay text until their reader asks for a type.
 * The tree owns its nodes and strings, and never changes. */
#ifndef LIB_YAML_H
#define LIB_YAML_H

#include "lib/util.h"

#define YAML_MAX_DEPTH 32
/* With aliases expanded; a long scalar counts as several. A larger file may have one for every four
 * of its bytes, which stops alias bombs and not long lists. */
#define YAML_MAX_NODES (1u << 20)
#define YAML_MAX_ANCHORS 256

enum yaml_kind {
    YAML_NULL, /* Nothing, `~` or `null`. */
    YAML_SCALAR,
    YAML_LIST,
    YAML_MAPPING,
};

struct yaml_node {
    enum yaml_kind kind;
    const char *file;
    unsigned line; /* From 1, as is the column. */
    unsigned column;
    unsigned text_column; /* Of a scalar's first character; 0 if it spans lines. */
    const char *text;     /* "" unless this is a scalar. */
    size_t count;         /* Of a list's items or a mapping's pairs, in the file's order. */
    const struct yaml_node **keys; /* Scalars, all different. */
    const struct yaml_node **values;
};

struct yaml_tree;

/* Reads one document in UTF-8 or UTF-16. 'name' stands in messages. Both strings are copied. */
int yaml_parse(const char *name, const char *text, size_t size, struct yaml_tree **tree,
               struct epc_error *error);
void yaml_destroy(struct yaml_tree *tree);

/* A YAML_NULL node if the file is empty. */
const struct yaml_node *yaml_root(const struct yaml_tree *tree);

/* Puts the place of the character at 'offset' in the node's text in front of 'error'. */
void yaml_locate(const struct yaml_node *node, size_t offset, struct epc_error *error);

/* Fill 'error' with the place and a cause, and give -EINVAL. */
#define yaml_fail_at(node, offset, error, ...)                                                     \
    ((void)epc_fail(error, 0, __VA_ARGS__), yaml_locate(node, offset, error), -EINVAL)
#define yaml_fail(node, error, ...) yaml_fail_at(node, 0, error, __VA_ARGS__)

/* The value under 'key', or NULL, also if 'mapping' is NULL or not a mapping. */
const struct yaml_node *yaml_get(const struct yaml_node *mapping, const char *key);

/* See any node as a list: NULL and YAML_NULL have no items, and a scalar or mapping is its own. */
size_t yaml_count_items(const struct yaml_node *node);
const struct yaml_node *yaml_item(const struct yaml_node *node, size_t index);

/* All that follow accept a NULL node, for a key that was left out, and then change nothing. */

/* A YAML_NULL passes as an empty list or mapping. */
int yaml_expect(const struct yaml_node *node, enum yaml_kind kind, struct epc_error *error);

/* Checks for a mapping with no keys but the 'known', which end with NULL. */
int yaml_check_keys(const struct yaml_node *node, const char *const *known,
                    struct epc_error *error);

int yaml_to_number(const struct yaml_node *node, uint32_t min, uint32_t max, uint32_t *value,
                   struct epc_error *error);
int yaml_to_bool(const struct yaml_node *node, bool *value, struct epc_error *error);

/* Gives the index of the node's text among 'words', which end with NULL. 'what' names them. */
int yaml_to_choice(const struct yaml_node *node, const char *what, const char *const *words,
                   unsigned *index, struct epc_error *error);

/* Finds the known name that is nearest to a misspelt one. Set 'name', zero the rest, and offer
 * every known name. */
struct spelling {
    const char *name;
    const char *nearest;
    size_t distance;
    const char *longer; /* The first that starts with it, as "ethernet" does with "eth". */
    char known[160];    /* The names so far, for when none is near. */
    bool too_many;
};

void spelling_offer(struct spelling *spelling, const char *known);

/* Fills 'error' with "unknown WHAT 'name'; did you mean 'nearest'?" or the like. */
void spelling_explain(const struct spelling *spelling, const char *what, struct epc_error *error);

#define yaml_fail_spelling(node, offset, spelling, what, error)                                    \
    (spelling_explain(spelling, what, error), yaml_locate(node, offset, error), -EINVAL)

#endif

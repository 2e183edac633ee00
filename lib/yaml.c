/* Builds the tree from libyaml's events. lib/yaml_read.c has the functions that read it. */
#include "lib/yaml.h"

#include <stdlib.h>
#include <string.h>
#include <yaml.h>

#define BYTES_PER_NODE 32 /* How a scalar's length counts towards YAML_MAX_NODES. */

struct owned_node {
    struct yaml_node node;
    struct owned_node *next;
    size_t weight;   /* Nodes in it, with aliases expanded. */
    unsigned height; /* Levels below it, likewise. */
    char text[];
};

struct yaml_tree {
    char *name;
    struct owned_node *nodes;
    const struct yaml_node *root;
};

struct anchor {
    char *name;
    struct owned_node *node;
};

struct loader {
    struct yaml_tree *tree;
    const char *input;
    size_t input_size;
    yaml_parser_t parser;
    yaml_event_t event; /* The one at hand. */
    struct anchor anchors[YAML_MAX_ANCHORS];
    size_t n_anchors;
    size_t weight; /* Of all nodes so far. */
    struct epc_error *error;
};

static struct yaml_node place_of(const struct loader *loader, yaml_mark_t mark)
{
    return (struct yaml_node){
        .file = loader->tree->name, .line = mark.line + 1, .column = mark.column + 1, .text = ""};
}

static int fail_at(const struct loader *loader, yaml_mark_t mark, const char *cause)
{
    struct yaml_node place = place_of(loader, mark);

    return yaml_fail(&place, loader->error, "%s", cause);
}

/* For a byte that is not text, libyaml gives only the offset. */
static int fail_to_decode(const struct loader *loader)
{
    size_t end = MIN(loader->parser.problem_offset, loader->input_size);
    struct yaml_node place = place_of(loader, (yaml_mark_t){0});

    for (size_t i = 0; i < end; i++) {
        place.line += loader->input[i] == '\n';
        place.column = loader->input[i] == '\n' ? 1 : place.column + 1;
    }
    return yaml_fail(&place, loader->error, "%s; save the file as UTF-8 text",
                     loader->parser.problem);
}

static int fail_to_parse(const struct loader *loader)
{
    const yaml_parser_t *parser = &loader->parser;
    struct yaml_node place = place_of(loader, parser->problem_mark);

    if (parser->error == YAML_MEMORY_ERROR)
        return epc_fail(loader->error, -ENOMEM, "%s: out of memory", place.file);
    if (parser->error == YAML_READER_ERROR)
        return fail_to_decode(loader);
    if (parser->error == YAML_SCANNER_ERROR && parser->unread && *parser->buffer.pointer == '\t')
        return yaml_fail(&place, loader->error,
                         "YAML forbids tabs in indentation, because editors disagree on their "
                         "width; use spaces");
    if (parser->context)
        return yaml_fail(&place, loader->error, "%s %s that starts on line %zu", parser->problem,
                         parser->context, parser->context_mark.line + 1);
    return yaml_fail(&place, loader->error, "%s", parser->problem);
}

static int advance(struct loader *loader)
{
    yaml_event_delete(&loader->event);
    return yaml_parser_parse(&loader->parser, &loader->event) ? 0 : fail_to_parse(loader);
}

static struct owned_node *new_node(struct loader *loader, enum yaml_kind kind, size_t text_size)
{
    struct owned_node *owned = xcalloc(1, sizeof *owned + text_size + 1);

    owned->node = place_of(loader, loader->event.start_mark);
    owned->node.kind = kind;
    owned->node.text = owned->text;
    owned->weight = 1 + text_size / BYTES_PER_NODE;
    loader->weight += owned->weight;
    owned->next = loader->tree->nodes;
    loader->tree->nodes = owned;
    return owned;
}

static int load_scalar(struct loader *loader, bool is_key, struct owned_node **result)
{
    const yaml_event_t *event = &loader->event;
    const char *text = (const char *)event->data.scalar.value;
    size_t size = event->data.scalar.length;
    bool plain = event->data.scalar.style == YAML_PLAIN_SCALAR_STYLE;

    if (strlen(text) != size)
        return fail_at(loader, event->start_mark, "text cannot hold a zero byte");
    if (plain && strstr(text, "\u00a0"))
        return fail_at(loader, event->start_mark,
                       "this text has a no-break space, as web pages do; use a plain space");
    if (plain && !is_key && (!size || !strcmp(text, "~") || !strcmp(text, "null"))) {
        *result = new_node(loader, YAML_NULL, 0);
        return 0;
    }
    *result = new_node(loader, YAML_SCALAR, size);
    memcpy((*result)->text, text, size);
    if (event->start_mark.line == event->end_mark.line && !event->data.scalar.anchor)
        (*result)->node.text_column = (*result)->node.column + !plain;
    return 0;
}

static int load_alias(struct loader *loader, struct owned_node **result)
{
    const char *name = (const char *)loader->event.data.alias.anchor;
    struct yaml_node place = place_of(loader, loader->event.start_mark);

    for (size_t i = loader->n_anchors; i-- > 0;) {
        if (!strcmp(loader->anchors[i].name, name)) {
            *result = loader->anchors[i].node;
            loader->weight += (*result)->weight;
            return 0;
        }
    }
    return yaml_fail(&place, loader->error, "no anchor '&%s' ends before this alias", name);
}

static int compare_keys(const void *a, const void *b)
{
    const struct yaml_node *x = *(const struct yaml_node *const *)a;
    const struct yaml_node *y = *(const struct yaml_node *const *)b;
    int order = strcmp(x->text, y->text);

    if (order)
        return order;
    return x->line != y->line ? (int)(x->line - y->line) : (int)(x->column - y->column);
}

static int check_distinct_keys(const struct yaml_node *mapping, struct epc_error *error)
{
    const struct yaml_node **keys = xmemdup(mapping->keys, mapping->count * sizeof *keys);
    int status = 0;

    qsort(keys, mapping->count, sizeof *keys, compare_keys);
    for (size_t i = 1; i < mapping->count && !status; i++) {
        if (!strcmp(keys[i - 1]->text, keys[i]->text))
            status = yaml_fail(keys[i], error, "duplicate key '%s', first given on line %u",
                               keys[i]->text, keys[i - 1]->line);
    }
    free(keys);
    return status;
}

static int load_node(struct loader *loader, unsigned depth, bool is_key,
                     struct owned_node **result);

/* Loads the next key or value of 'parent' and moves past it. */
static int load_child(struct loader *loader, struct owned_node *parent, unsigned depth, bool is_key)
{
    const struct yaml_node ***array = is_key ? &parent->node.keys : &parent->node.values;
    struct owned_node *child;
    int status = load_node(loader, depth + 1, is_key, &child);

    if (status)
        return status;
    if (is_key && child->node.kind != YAML_SCALAR)
        return yaml_fail(&child->node, loader->error, "a key must be plain text");
    if (is_key && !strcmp(child->text, "<<"))
        return yaml_fail(&child->node, loader->error,
                         "merging with '<<' is not supported; an alias stands for a whole value");
    *array = array_grow(*array, parent->node.count, sizeof **array);
    (*array)[parent->node.count] = &child->node;
    parent->node.count += !is_key;
    parent->weight += child->weight;
    parent->height = MAX(parent->height, child->height + 1);
    return advance(loader);
}

static int load_collection(struct loader *loader, unsigned depth, struct owned_node **result)
{
    bool is_mapping = loader->event.type == YAML_MAPPING_START_EVENT;
    yaml_event_type_t end = is_mapping ? YAML_MAPPING_END_EVENT : YAML_SEQUENCE_END_EVENT;

    *result = new_node(loader, is_mapping ? YAML_MAPPING : YAML_LIST, 0);

    int status = advance(loader);
    while (!status && loader->event.type != end) {
        if (is_mapping)
            status = load_child(loader, *result, depth, true);
        if (!status)
            status = load_child(loader, *result, depth, false);
    }
    return status || !is_mapping ? status : check_distinct_keys(&(*result)->node, loader->error);
}

/* Loads a node that is not an alias. Its anchor counts only once the node is complete, so the tree
 * can have no cycle. */
static int load_anchored(struct loader *loader, unsigned depth, bool is_key,
                         struct owned_node **result)
{
    const yaml_event_t *event = &loader->event;
    const yaml_char_t *anchor = event->data.scalar.anchor; /* All three kinds start alike. */
    yaml_mark_t start = event->start_mark;

    if (event->data.scalar.tag)
        return fail_at(loader, start, "YAML reads '!' here as a tag; put the text in quotes");

    char *name = anchor ? xstrdup((const char *)anchor) : NULL;
    int status = event->type == YAML_SCALAR_EVENT ? load_scalar(loader, is_key, result)
                                                  : load_collection(loader, depth, result);
    if (!status && name && loader->n_anchors == YAML_MAX_ANCHORS)
        status =
            yaml_fail(&(*result)->node, loader->error, "more than %d anchors", YAML_MAX_ANCHORS);
    if (status || !name)
        free(name);
    else
        loader->anchors[loader->n_anchors++] = (struct anchor){name, *result};
    return status;
}

/* Starts on the node's first event and ends on its last. */
static int load_node(struct loader *loader, unsigned depth, bool is_key, struct owned_node **result)
{
    struct yaml_node place = place_of(loader, loader->event.start_mark);

    if (depth <= YAML_MAX_DEPTH) {
        int status = loader->event.type == YAML_ALIAS_EVENT
                         ? load_alias(loader, result)
                         : load_anchored(loader, depth, is_key, result);
        if (status)
            return status;
    }
    if (depth > YAML_MAX_DEPTH || depth + (*result)->height > YAML_MAX_DEPTH)
        return yaml_fail(&place, loader->error, "nested more than %d deep", YAML_MAX_DEPTH);

    size_t limit = MAX(YAML_MAX_NODES, loader->input_size / 4);
    if (loader->weight > limit)
        return yaml_fail(&place, loader->error, "more than %zu values, with aliases expanded",
                         limit);
    return 0;
}

static int load_document(struct loader *loader)
{
    struct owned_node *root;
    int status = load_node(loader, 1, false, &root);

    if (status || root->node.kind == YAML_NULL)
        return status;
    if (loader->tree->root->kind != YAML_NULL)
        return yaml_fail(&root->node, loader->error, "a second document; a file holds only one");
    loader->tree->root = &root->node;
    return 0;
}

static int load_stream(struct loader *loader)
{
    int status = 0;

    loader->tree->root = &new_node(loader, YAML_NULL, 0)->node;
    while (!status && loader->event.type != YAML_STREAM_END_EVENT) {
        bool starts_document = loader->event.type == YAML_DOCUMENT_START_EVENT;

        status = advance(loader);
        if (!status && starts_document)
            status = load_document(loader);
    }
    return status;
}

int yaml_parse(const char *name, const char *text, size_t size, struct yaml_tree **tree,
               struct epc_error *error)
{
    struct loader loader = {.input = text, .input_size = size, .error = error};

    if (!yaml_parser_initialize(&loader.parser))
        return epc_fail(error, -ENOMEM, "%s: out of memory", name);
    yaml_parser_set_input_string(&loader.parser, (const unsigned char *)text, size);
    /* libyaml knows UTF-16 only by its byte order mark. */
    if (size >= 2 && !text[0] != !text[1])
        yaml_parser_set_encoding(&loader.parser,
                                 text[0] ? YAML_UTF16LE_ENCODING : YAML_UTF16BE_ENCODING);
    loader.tree = xcalloc(1, sizeof *loader.tree);
    loader.tree->name = xstrdup(name);

    int status = load_stream(&loader);
    for (size_t i = 0; i < loader.n_anchors; i++)
        free(loader.anchors[i].name);
    yaml_event_delete(&loader.event);
    yaml_parser_delete(&loader.parser);
    if (status)
        yaml_destroy(loader.tree);
    else
        *tree = loader.tree;
    return status;
}

void yaml_destroy(struct yaml_tree *tree)
{
    if (!tree)
        return;
    while (tree->nodes) {
        struct owned_node *owned = tree->nodes;

        tree->nodes = owned->next;
        free(owned->node.keys);
        free(owned->node.values);
        free(owned);
    }
    free(tree->name);
    free(tree);
}

const struct yaml_node *yaml_root(const struct yaml_tree *tree)
{
    return tree->root;
}

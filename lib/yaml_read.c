/* Reads typed values from a YAML tree, and words the complaints. */
#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#include "lib/yaml.h"

#define MAX_SPELLING 64 /* Characters of a name that are compared. */

void yaml_locate(const struct yaml_node *node, size_t offset, struct epc_error *error)
{
    size_t column = offset && node->text_column ? node->text_column + offset : node->column;

    if (!error)
        return;
    (void)error_prefix(error, 0, "%s:%u:%zu", node->file, node->line, column);
    /* The cause may quote the file, and must stay one line. */
    for (char *c = error->message; *c; c++) {
        if (iscntrl((unsigned char)*c))
            *c = ' ';
    }
}

const struct yaml_node *yaml_get(const struct yaml_node *mapping, const char *key)
{
    for (size_t i = 0; mapping && mapping->kind == YAML_MAPPING && i < mapping->count; i++) {
        if (!strcmp(mapping->keys[i]->text, key))
            return mapping->values[i];
    }
    return NULL;
}

size_t yaml_count_items(const struct yaml_node *node)
{
    if (!node || node->kind == YAML_NULL)
        return 0;
    return node->kind == YAML_LIST ? node->count : 1;
}

const struct yaml_node *yaml_item(const struct yaml_node *node, size_t index)
{
    return node->kind == YAML_LIST ? node->values[index] : node;
}

int yaml_expect(const struct yaml_node *node, enum yaml_kind kind, struct epc_error *error)
{
    static const char *const names[] = {
        [YAML_NULL] = "nothing",
        [YAML_SCALAR] = "a single value",
        [YAML_LIST] = "a list",
        [YAML_MAPPING] = "'key: value' pairs",
    };

    if (!node || node->kind == kind || (node->kind == YAML_NULL && kind != YAML_SCALAR))
        return 0;
    if (node->kind == YAML_SCALAR)
        return yaml_fail(node, error, "expected %s, found '%.64s'", names[kind], node->text);
    return yaml_fail(node, error, "expected %s, found %s", names[kind], names[node->kind]);
}

int yaml_check_keys(const struct yaml_node *node, const char *const *known, struct epc_error *error)
{
    int status = yaml_expect(node, YAML_MAPPING, error);
    unsigned index;

    for (size_t i = 0; node && i < node->count && !status; i++)
        status = yaml_to_choice(node->keys[i], "key", known, &index, error);
    return status;
}

int yaml_to_number(const struct yaml_node *node, uint32_t min, uint32_t max, uint32_t *value,
                   struct epc_error *error)
{
    int status = yaml_expect(node, YAML_SCALAR, error);
    uint64_t number;

    if (status || !node)
        return status;
    if (!parse_number(node->text, max, &number) || number < min)
        return yaml_fail(node, error,
                         "expected a number from %" PRIu32 " to %" PRIu32 ", found '%.64s'", min,
                         max, node->text);
    *value = number;
    return 0;
}

int yaml_to_bool(const struct yaml_node *node, bool *value, struct epc_error *error)
{
    static const char *const words[] = {"false", "true", "no", "yes", "off", "on"};
    int status = yaml_expect(node, YAML_SCALAR, error);

    if (status || !node)
        return status;
    for (size_t i = 0; i < ARRAY_SIZE(words); i++) {
        if (!strcasecmp(node->text, words[i])) {
            *value = i % 2;
            return 0;
        }
    }
    return yaml_fail(node, error, "expected true or false, found '%.64s'", node->text);
}

int yaml_to_choice(const struct yaml_node *node, const char *what, const char *const *words,
                   unsigned *index, struct epc_error *error)
{
    int status = yaml_expect(node, YAML_SCALAR, error);

    if (status || !node)
        return status;
    for (unsigned i = 0; words[i]; i++) {
        if (!strcmp(node->text, words[i])) {
            *index = i;
            return 0;
        }
    }

    struct spelling spelling = {.name = node->text};
    while (*words)
        spelling_offer(&spelling, *words++);
    return yaml_fail_spelling(node, 0, &spelling, what, error);
}

static bool same_letter(char a, char b)
{
    return tolower((unsigned char)a) == tolower((unsigned char)b);
}

/* Insertions, deletions, changes and swaps of neighbours that turn 'a' into 'b', ignoring case. */
static size_t edit_distance(const char *a, const char *b)
{
    size_t a_length = strnlen(a, MAX_SPELLING);
    size_t b_length = strnlen(b, MAX_SPELLING);
    uint8_t cost[MAX_SPELLING + 1][MAX_SPELLING + 1] = {{0}};

    for (size_t i = 0; i <= MAX_SPELLING; i++)
        cost[i][0] = cost[0][i] = i;
    for (size_t i = 1; i <= a_length; i++) {
        for (size_t j = 1; j <= b_length; j++) {
            int best = cost[i - 1][j - 1] + !same_letter(a[i - 1], b[j - 1]);

            best = MIN(best, MIN(cost[i - 1][j], cost[i][j - 1]) + 1);
            if (i > 1 && j > 1 && same_letter(a[i - 1], b[j - 2]) &&
                same_letter(a[i - 2], b[j - 1]))
                best = MIN(best, cost[i - 2][j - 2] + 1);
            cost[i][j] = best;
        }
    }
    return cost[a_length][b_length];
}

void spelling_offer(struct spelling *spelling, const char *known)
{
    size_t distance = edit_distance(spelling->name, known);
    size_t used = strlen(spelling->known);
    size_t room = sizeof spelling->known - used;

    if (!spelling->nearest || distance < spelling->distance) {
        spelling->nearest = known;
        spelling->distance = distance;
    }
    if (!spelling->longer && strlen(spelling->name) > 1 &&
        !strncasecmp(known, spelling->name, strlen(spelling->name)))
        spelling->longer = known;
    if ((size_t)snprintf(spelling->known + used, room, "%s%s", used ? ", " : "", known) >= room)
        spelling->too_many = true;
}

void spelling_explain(const struct spelling *spelling, const char *what, struct epc_error *error)
{
    const char *name = spelling->name;

    if (spelling->nearest && spelling->distance <= (strnlen(name, MAX_SPELLING) + 2) / 3)
        (void)epc_fail(error, 0, "unknown %s '%.64s'; did you mean '%s'?", what, name,
                       spelling->nearest);
    else if (spelling->nearest && !spelling->too_many)
        (void)epc_fail(error, 0, "unknown %s '%.64s'; expected one of: %s", what, name,
                       spelling->known);
    else if (spelling->longer)
        (void)epc_fail(error, 0, "unknown %s '%.64s'; did you mean '%s'?", what, name,
                       spelling->longer);
    else
        (void)epc_fail(error, 0, "unknown %s '%.64s'", what, name);
}

#include "pipeline/compiler/entry_line.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "pipeline/try.h"

#define BLANKS " \t\r\n"

/* An entry that is being read. Its strings point into a copy of the line. */
struct reader {
    const Pb__Table *table;
    struct epc_entry entry;
    struct epc_action actions[PROGRAM_MAX_CHOICES];
    struct epc_value *values; /* Those of the match, and then each action's. */
    size_t n_values;
    const char *culprit;
    struct epc_error *error;
};

/* A key that is an expression may have blanks and '=' in its name. */
static size_t name_length(const struct reader *reader, const char *word)
{
    size_t longest = strcspn(word, "=" BLANKS);

    for (size_t i = 0; i < reader->table->n_keys && !reader->entry.n_actions; i++) {
        const char *name = reader->table->keys[i]->name;
        size_t length = strlen(name);

        if (length > longest && !strncmp(word, name, length) && word[length] == '=')
            longest = length;
    }
    return longest;
}

static bool is_property(const char *name)
{
    for (const char *const *word = entry_words; *word; word++) {
        if (!strcmp(*word, name))
            return true;
    }
    return false;
}

/* Whether the action at hand has a parameter with this name, which then has no other meaning. */
static bool is_parameter(const struct reader *reader, const char *name)
{
    const Pb__Table *table = reader->table;

    for (size_t i = 0; i < table->n_actions && reader->entry.n_actions; i++) {
        const Pb__Action *action = table->actions[i];

        if (strcmp(action->name, reader->actions[reader->entry.n_actions - 1].name) != 0)
            continue;
        for (size_t j = 0; j < action->n_parameters; j++) {
            if (!strcmp(action->parameters[j]->name, name))
                return true;
        }
    }
    return false;
}

static int take_number(struct reader *reader, const char *text, uint32_t *result)
{
    uint64_t number;

    if (!parse_number(text, UINT32_MAX, &number) || !number)
        return epc_fail(reader->error, -EINVAL, "expected a number from 1 to %u, found '%.64s'",
                        UINT32_MAX, text);
    *result = number;
    return 0;
}

static int take_word(struct reader *reader, const char *name, const char *text)
{
    struct epc_entry *entry = &reader->entry;
    struct epc_action *action = entry->n_actions ? &reader->actions[entry->n_actions - 1] : NULL;

    reader->culprit = text;
    if (!strcmp(name, "do")) {
        if (entry->n_actions == PROGRAM_MAX_CHOICES)
            return epc_fail(reader->error, -EINVAL, "an entry has at most %d actions",
                            PROGRAM_MAX_CHOICES);
        reader->actions[entry->n_actions++] =
            (struct epc_action){.name = text, .parameters = &reader->values[reader->n_values]};
        return 0;
    }
    if (!is_parameter(reader, name)) {
        if (is_property(name))
            return entry_set_property(entry, name, text, reader->error);
        if (action && !strcmp(name, "weight"))
            return take_number(reader, text, &action->weight);
        if (action && !strcmp(name, "watch"))
            return take_number(reader, text, &action->watch);
    }
    reader->values[reader->n_values++] = (struct epc_value){.name = name, .text = text};
    ++*(action ? &action->n_parameters : &entry->n_match);
    return 0;
}

static int read_words(struct reader *reader, char *rest)
{
    while (*(rest += strspn(rest, BLANKS)) && *rest != '#') {
        char *name = rest;
        char *text = name + name_length(reader, name);

        reader->culprit = name;
        if (*text != '=')
            return epc_fail(reader->error, -EINVAL, "expected NAME=VALUE, found '%.*s'",
                            (int)MIN(text - name, 64), name);
        *text++ = '\0';
        rest = text + strcspn(text, BLANKS);
        if (*rest)
            *rest++ = '\0';
        TRY(take_word(reader, name, text));
    }
    return 0;
}

int entry_from_line(const Pb__Table *table, const char *line, size_t length, Pb__Entry **message,
                    size_t *column, struct epc_error *error)
{
    struct reader reader; /* Not zeroed, because that would take longer than the reading. */

    if (column)
        *column = 1;
    if (length > ENTRY_MAX_LINE || memchr(line, '\0', length))
        return epc_fail(error, -EINVAL, "an entry is text of at most %d bytes", ENTRY_MAX_LINE);

    size_t most_words = length / 2 + 1;
    reader.values = xmalloc(most_words * sizeof *reader.values + length + 1);
    reader.n_values = 0;
    reader.table = table;
    reader.entry = (struct epc_entry){.match = reader.values, .actions = reader.actions};
    reader.culprit = NULL;
    reader.error = error;

    char *copy = memcpy(reader.values + most_words, line, length);
    copy[length] = '\0';

    int status = read_words(&reader, copy);
    if (!status)
        status = entry_compile_and_blame(table, &reader.entry, message, &reader.culprit, error);
    if (status && column && reader.culprit)
        *column = reader.culprit - copy + 1;
    free(reader.values);
    return status;
}

bool entry_is_line(const char *text, size_t length)
{
    const char *equals = memchr(text, '=', length);

    return equals && !strchr("-[{%", *text) && !memchr(text, ':', equals - text);
}

static void print_values(FILE *line, struct epc_value *values, const size_t *count)
{
    for (size_t i = 0; i < *count; i++)
        fprintf(line, " %s=%s", values[i].name, values[i].text);
    free(values);
}

static void print_timeout(FILE *line, const char *name, uint32_t milliseconds)
{
    if (milliseconds % 1000)
        fprintf(line, " %s=%" PRIu32 "ms", name, milliseconds);
    else if (milliseconds)
        fprintf(line, " %s=%" PRIu32 "s", name, milliseconds / 1000);
}

char *entry_to_line(const Pb__Table *table, const Pb__Entry *message)
{
    const uint8_t *mask = message->mask.len ? message->mask.data : NULL;
    char *text;
    size_t size;
    size_t count;
    FILE *line = or_abort(open_memstream(&text, &size));

    print_values(line, entry_describe_key(table, message->key.data, mask, &count), &count);
    if (!count && table->n_keys)
        fprintf(line, " %s=any", table->keys[0]->name);
    if (message->priority)
        fprintf(line, " priority=%" PRIu32, message->priority);
    if (message->group)
        fprintf(line, " group=%s", entry_groups[message->group]);
    print_timeout(line, "idle_timeout", message->idle_timeout_ms);
    print_timeout(line, "hard_timeout", message->hard_timeout_ms);
    for (size_t i = 0; i < message->n_choices; i++) {
        const Pb__Choice *choice = message->choices[i];

        fprintf(line, " do=%s", table->actions[choice->action]->name);
        print_values(line, entry_describe_parameters(table, choice, &count), &count);
        if (choice->weight > 1)
            fprintf(line, " weight=%" PRIu32, choice->weight);
        if (choice->watch)
            fprintf(line, " watch=%" PRIu32, choice->watch);
    }
    fclose(line);
    return memmove(or_abort(text), text + 1, size); /* Without the first blank. */
}

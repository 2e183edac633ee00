/* Lays answers out for people. */
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cli/cli.h"

static void write_value(FILE *output, const json_t *value)
{
    if (json_is_string(value)) {
        /* Text from the network must not drive the terminal. */
        for (const char *c = json_string_value(value); *c; c++)
            fputc(iscntrl((unsigned char)*c) ? '?' : *c, output);
    } else if (json_is_array(value)) {
        for (size_t i = 0; i < json_array_size(value); i++) {
            fputs(i ? " " : "", output);
            write_value(output, json_array_get(value, i));
        }
    } else if (json_is_boolean(value)) {
        fputs(json_is_true(value) ? "yes" : "no", output);
    } else if (value) {
        json_dumpf(value, output, JSON_ENCODE_ANY | JSON_COMPACT | JSON_REAL_PRECISION(6));
    }
}

void print_value(const json_t *value)
{
    write_value(stdout, value);
}

/* Free the result. */
static char *format_value(const json_t *value)
{
    char *text = NULL;
    size_t size;
    FILE *output = or_abort(open_memstream(&text, &size));

    write_value(output, value);
    fclose(output);
    return text;
}

int width_of(const char *text)
{
    int width = 0;

    for (; *text; text++)
        width += (*text & 0xc0) != 0x80;
    return width;
}

/* 'widths' has the columns in order. A NULL 'row' prints the heading. */
static void print_line(json_t *widths, const json_t *row)
{
    const char *column;
    json_t *width;
    int padding = 0;

    json_object_foreach (widths, column, width) {
        char *text = row ? format_value(json_object_get(row, column)) : xstrdup(column);

        for (char *c = text; !row && *c; c++)
            *c = toupper((unsigned char)*c);
        printf("%*s%s", padding, "", text);
        padding = json_integer_value(width) - width_of(text) + 2;
        free(text);
    }
    putchar('\n');
}

void print_table(const json_t *rows, const char *hidden)
{
    json_t *widths = json_object();

    for (size_t i = 0; i < json_array_size(rows); i++) {
        const char *column;
        json_t *value;

        json_object_foreach (json_array_get(rows, i), column, value) {
            json_int_t so_far = json_integer_value(json_object_get(widths, column));
            char *text = format_value(value);

            if (!hidden || strcmp(column, hidden) != 0)
                json_object_set_new(
                    widths, column,
                    json_integer(MAX(MAX(so_far, width_of(column)), width_of(text))));
            free(text);
        }
    }
    if (json_array_size(rows))
        print_line(widths, NULL);
    for (size_t i = 0; i < json_array_size(rows); i++)
        print_line(widths, json_array_get(rows, i));
    json_decref(widths);
}

void print_rows(const json_t *answer)
{
    print_table(json_object_get(answer, "rows"), NULL);
}

const char *text_at(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));

    return text ? text : "";
}

json_int_t number_at(const json_t *object, const char *key)
{
    return json_integer_value(json_object_get(object, key));
}

static const char *name_in(const json_t *names, size_t index)
{
    const json_t *item = json_array_get(names, index);

    return json_is_string(item) ? json_string_value(item) : text_at(item, "name");
}

/* As s10 follows s9. */
static bool follows(const char *name, const char *previous)
{
    size_t stem = strlen(previous);

    while (stem && isdigit((unsigned char)previous[stem - 1]))
        stem--;

    char *next =
        xasprintf("%.*s%llu", (int)stem, previous, strtoull(previous + stem, NULL, 10) + 1);
    bool is_next = previous[stem] && !strcmp(name, next);
    free(next);
    return is_next;
}

json_t *summarize_names(const json_t *names)
{
    json_t *runs = json_array();

    for (size_t first = 0, last; first < json_array_size(names); first = last + 1) {
        for (last = first; follows(name_in(names, last + 1), name_in(names, last));)
            last++;
        json_array_append_new(runs, last == first ? json_string(name_in(names, first))
                                                  : json_sprintf("%s-%s", name_in(names, first),
                                                                 name_in(names, last)));
    }
    if (!json_array_size(runs))
        json_array_append_new(runs, json_string("none"));
    return runs;
}

static json_t *describe_frames(const char *name, const json_t *counted)
{
    json_t *row = json_pack("{ss}", "node", name);
    json_t *reasons = json_array();
    const char *reason;
    json_t *count;

    json_object_update(row, json_object_get(counted, "frames"));
    json_object_foreach (json_object_get(counted, "drops"), reason, count)
        json_array_append_new(reasons, json_sprintf("%s=%lld", reason, json_integer_value(count)));
    if (!json_object_get(counted, "frames"))
        json_array_append_new(reasons, json_string("(no answer)"));
    json_object_set_new(row, "reasons", reasons);
    return row;
}

static void print_frames(const json_t *answer)
{
    const json_t *nodes = json_object_get(answer, "nodes");
    json_t *rows = json_pack("[o]", describe_frames("(all)", answer));

    for (size_t i = 0; i < json_array_size(nodes); i++) {
        const json_t *node = json_array_get(nodes, i);

        if (json_is_true(json_object_get(node, "has_agent")))
            json_array_append_new(rows, describe_frames(name_in(nodes, i), node));
    }
    puts("\nFrames: in + made = out + dropped + punted");
    print_table(rows, NULL);
    json_decref(rows);
}

void print_stats(const json_t *answer)
{
    json_t *rows = json_array();
    const char *group;
    json_t *members;

    json_object_foreach ((json_t *)answer, group, members) {
        const char *name;
        json_t *value;

        json_object_foreach (members, name, value)
            json_array_append_new(
                rows, json_pack("{ss++sO}", "counter", group, ".", name, "value", value));
    }
    print_table(rows, NULL);
    json_decref(rows);
    print_frames(answer);
}

void print_status(const json_t *answer)
{
    const json_t *obstacles = json_object_get(answer, "waiting_for");

    printf("%s: %lld switches, %lld hosts, %lld links\n",
           json_is_true(json_object_get(answer, "settled")) ? "settled" : "not settled",
           number_at(answer, "switches"), number_at(answer, "hosts"), number_at(answer, "links"));
    for (size_t i = 0; i < json_array_size(obstacles); i++) {
        fputs("  ", stdout);
        write_value(stdout, json_array_get(obstacles, i));
        putchar('\n');
    }
}

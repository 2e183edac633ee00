/* `epcctl events`: follows the controller's server-sent events. */
#include <stdio.h>
#include <string.h>
#include <time.h>

#include "cli/cli.h"

#define DATA "data: "
#define MAX_LINE 4096 /* No event is near it. */

struct follower {
    bool json;
    char line[MAX_LINE];
    size_t length;
};

static void print_event(json_t *event)
{
    char clock[sizeof "HH:MM:SS"];
    const char *key;
    struct tm now;
    json_t *value;

    strftime(clock, sizeof clock, "%T", localtime_r(&(time_t){time(NULL)}, &now));
    fputs(clock, stdout);
    json_object_foreach (event, key, value) {
        putchar(' ');
        if (strcmp(key, "type") != 0)
            printf("%s=", key);
        print_value(value);
    }
}

static void take_line(const struct follower *follower)
{
    if (follower->length < strlen(DATA) || memcmp(follower->line, DATA, strlen(DATA)) != 0)
        return;

    json_t *event =
        json_loadb(follower->line + strlen(DATA), follower->length - strlen(DATA), 0, NULL);
    if (!event)
        return;
    if (follower->json)
        json_dumpf(event, stdout, JSON_COMPACT);
    else
        print_event(event);
    putchar('\n');
    json_decref(event);
}

static ssize_t take_bytes(void *context, const char *bytes, size_t size)
{
    struct follower *follower = context;

    for (size_t i = 0; i < size; i++) {
        if (bytes[i] == '\n') {
            take_line(follower);
            follower->length = 0;
        } else if (follower->length < MAX_LINE) {
            follower->line[follower->length++] = bytes[i];
        }
    }
    return fflush(stdout) ? 0 : (ssize_t)size;
}

static json_t *run(const struct invocation *invocation)
{
    struct follower follower = {.json = invocation->json};

    if (invocation->argc > 1)
        return answer_error("usage", "`events` takes no arguments");

    FILE *lines =
        or_abort(fopencookie(&follower, "w", (cookie_io_functions_t){.write = take_bytes}));
    setvbuf(lines, NULL, _IONBF, 0);

    json_t *error = client_stream_to(invocation, "/v1/events", lines);
    fclose(lines);
    return error ? error
                 : answer_error("no_controller", "the events have ended: the controller has "
                                                 "stopped, or this reader fell behind");
}

const struct command command_events = {
    .name = "events",
    .usage = "  events        prints each change of nodes, ports and links as it happens\n",
    .run = run,
};

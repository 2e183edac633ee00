/* `epcctl route`. The router app reads the words and the files; this unpacks a file, waits until a
 * change is in force, and shows how far it has come. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <zlib.h>

#include <epc/command.h>

#include "cli/verbs.h"
#include "lib/json.h"
#include "lib/log.h"

#define READ_SIZE (1u << 20)
#define FULL_PAGE 1000       /* The rows of a list, unless --limit is given. */
#define LOG_PROGRESS_MS 2000 /* Between two lines, where standard error is no terminal. */

/* zlib passes a file that is not compressed through as it is. */
static json_t *read_routes(const char *path)
{
    bool is_input = !strcmp(path, "-");
    gzFile input = gzopen(is_input ? "/dev/stdin" : path, "rb");
    char *text = NULL;
    size_t size = 0;
    int count;
    int status;

    if (!input)
        return answer_error("bad_file", "cannot read %s: %s", path, strerror(errno));
    do {
        text = xreallocarray(text, size + READ_SIZE, 1);
        count = gzread(input, text + size, READ_SIZE);
        size += MAX(count, 0);
    } while (count > 0 && size <= EPC_MAX_FILE);

    const char *fault = gzerror(input, &status);
    json_t *file;
    if (status)
        file = answer_error("bad_file", "cannot read %s", fault);
    else if (size > EPC_MAX_FILE)
        file = answer_error("bad_file", "%s has more than %u MiB of text; split it", path,
                            EPC_MAX_FILE >> 20);
    else
        file = verb_pack_file(is_input ? "stdin" : path, text, size);
    gzclose(input);
    free(text);
    return file;
}

/* Gives the request, or an error. */
static json_t *make_request(const struct invocation *invocation)
{
    const char *verb = invocation->argc > 1 ? invocation->argv[1] : "";
    bool takes_file = !strcmp(verb, "load") || !strcmp(verb, "unload");
    json_t *body = json_pack("{s[]}", "arguments");
    const char *path = NULL;
    size_t n_paths = 0;

    for (int i = 1; i < invocation->argc; i++) {
        const char *word = invocation->argv[i];
        const char *before = invocation->argv[i - 1];
        bool is_value = !strncmp(before, "--", 2) && !strchr(before, '=');

        if (takes_file && i > 1 && strncmp(word, "--", 2) != 0 && !is_value) {
            path = word;
            n_paths++;
        } else {
            json_array_append_new(json_object_get(body, "arguments"), json_text(word));
        }
    }
    if (!takes_file)
        return body;

    json_t *file =
        n_paths == 1 ? read_routes(path) : answer_error("usage", "`route %s` takes one file", verb);
    if (json_object_get(file, "error")) {
        json_decref(body);
        return file;
    }
    json_object_set_new(body, "file", file);
    return body;
}

static json_t *post(const struct invocation *invocation, json_t *body)
{
    json_t *answer = client_request(invocation, "/v1/commands/route", body);

    json_decref(body);
    if (strcmp(text_at(json_object_get(answer, "error"), "code"), "no_such_command") != 0)
        return answer;
    json_decref(answer);
    return answer_error("no_such_command", "`route` needs a controller with --app router");
}

static json_t *first_row(const json_t *answer)
{
    return json_array_get(json_object_get(answer, "rows"), 0);
}

/* Brings 'summary' up to date until nothing is pending. Gives NULL, or an error. */
static json_t *await(const struct invocation *invocation, json_t *summary)
{
    json_int_t changed = number_at(summary, "added") + number_at(summary, "replaced") +
                         number_at(summary, "deleted");
    json_int_t total = changed * number_at(summary, "switches");
    bool is_terminal = isatty(STDERR_FILENO);
    uint64_t due = 0;

    for (json_int_t pending; (pending = number_at(summary, "pending"));) {
        total = MAX(total, pending);
        if (is_terminal || time_now_ms() >= due) {
            fprintf(stderr, "%lld of %lld changes are in force%c", total - pending, total,
                    is_terminal ? '\r' : '\n');
            due = time_now_ms() + LOG_PROGRESS_MS;
        }

        json_t *answer = post(invocation, json_pack("{s[s]}", "arguments", "wait"));
        if (!first_row(answer))
            return answer;
        json_object_del(summary, "warning");
        json_object_update(summary, first_row(answer));
        json_decref(answer);
    }
    if (is_terminal && due)
        fputs("\033[K", stderr);
    return NULL;
}

static bool has_limit(const struct invocation *invocation)
{
    for (int i = 1; i < invocation->argc; i++) {
        if (!strncmp(invocation->argv[i], "--limit", strlen("--limit")))
            return true;
    }
    return false;
}

static json_t *run(const struct invocation *invocation)
{
    uint64_t started = time_now_ms();
    json_t *body = make_request(invocation);

    if (json_object_get(body, "error"))
        return body;

    json_t *answer = post(invocation, body);
    json_t *summary = first_row(answer);
    if (json_object_get(summary, "prefix") && !has_limit(invocation) &&
        json_array_size(json_object_get(answer, "rows")) == FULL_PAGE)
        log_warning("these are the first %d; give a prefix, --offset or --limit", FULL_PAGE);
    if (!json_object_get(summary, "pending"))
        return answer;

    json_t *error = await(invocation, summary);
    json_object_set_new(summary, "seconds", json_real((double)(time_now_ms() - started) / 1000));
    if (error)
        json_decref(answer);
    return error ? error : answer;
}

static void print(const json_t *answer)
{
    static const char *const counts[] = {"added", "replaced", "deleted", "repeated", "skipped"};
    const json_t *summary = first_row(answer);
    json_int_t n_switches = number_at(summary, "switches");
    size_t n_printed = 0;

    if (!n_switches) {
        print_rows(answer);
        return;
    }
    for (size_t i = 0; i < ARRAY_SIZE(counts); i++) {
        if (number_at(summary, counts[i]))
            printf("%s%s %lld", n_printed++ ? ", " : "", counts[i], number_at(summary, counts[i]));
    }
    printf("%s on %lld switch%s in %.3f s\n", n_printed ? "" : "no change", n_switches,
           n_switches == 1 ? "" : "es", json_number_value(json_object_get(summary, "seconds")));
    fflush(stdout);
    if (number_at(summary, "unusable"))
        log_warning("no way is known to the next hop of %lld of them; see `epcctl route list`",
                    number_at(summary, "unusable"));
    if (*text_at(summary, "warning"))
        log_warning("%s", text_at(summary, "warning"));
}

const struct command command_route = {
    .name = "route",
    .usage =
        "  route add PREFIX NEXT-HOP... | delete PREFIX | clear  [--switch NAME]...\n"
        "                with --app router: static routes, on all switches or those named. A next\n"
        "                hop is ADDRESS [port N] [weight N], port N, blackhole or unreachable\n"
        "  route load FILE [--via ADDRESS,...] | unload FILE\n"
        "                such lines, `ip route` output or a pyasn table, gzipped or not\n"
        "  route get ADDRESS | list [PREFIX] [--offset N] [--limit N] | neighbours | interfaces\n",
    .run = run,
    .print = print,
};

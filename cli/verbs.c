#include "cli/verbs.h"

#include <openssl/evp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "lib/flags.h"
#include "lib/json.h"
#include "lib/log.h"
#include "lib/yaml.h"

#define MAX_TIMEOUT_SECONDS 600

static const struct option flags[] = {
    {"switch", required_argument, NULL, 's'},
    {"host", required_argument, NULL, 's'},
    {"timeout", required_argument, NULL, 't'},
    {"offset", required_argument, NULL, 'o'},
    {"limit", required_argument, NULL, 'l'},
    {"set", required_argument, NULL, 'k'},
    {0},
};

struct reading {
    const struct verb *verb;
    struct words words;
};

int verb_take_timeout(json_t *arguments, const char *value, struct epc_error *error)
{
    char *end;
    double seconds = strtod(value, &end);

    if ((*end && strcmp(end, "s") != 0) || !(seconds >= 0.001 && seconds <= MAX_TIMEOUT_SECONDS))
        return epc_fail(error, -EINVAL, "--timeout takes seconds, from 0.001 to %d",
                        MAX_TIMEOUT_SECONDS);
    return json_object_set_new(arguments, "timeout_ms", json_integer((json_int_t)(seconds * 1000)));
}

static int take_setting(json_t *arguments, const char *text, struct epc_error *error)
{
    const char *equals = strchr(text, '=');

    if (!json_object_get(arguments, "settings"))
        json_object_set_new(arguments, "settings", json_object());
    if (!equals || equals == text ||
        json_object_setn_new(json_object_get(arguments, "settings"), text, equals - text,
                             json_string(equals + 1)))
        return epc_fail(error, -EINVAL, "--set '%s': write KEY=VALUE, in UTF-8", text);
    return 0;
}

static bool takes(const struct verb *verb, int flag)
{
    if (flag == 's')
        return !strchr(verb->options, 'S');
    return strchr(verb->options, flag == 'o' || flag == 'l' ? 'p' : flag);
}

static const char *name_of(int flag)
{
    const struct option *option = flags;

    while (option->val != flag)
        option++;
    return option->name;
}

static int take(void *context, int flag, const char *value, struct epc_error *error)
{
    struct reading *reading = context;
    json_t *arguments = reading->words.arguments;

    if (flag == FLAGS_OPERAND) {
        *ARRAY_APPEND(reading->words.operands, reading->words.n_operands) = value;
        return 0;
    }
    if (!takes(reading->verb, flag))
        return epc_fail(error, -EINVAL, "`%s` takes no --%s", reading->verb->name, name_of(flag));
    if (flag == 's') {
        if (!json_object_get(arguments, "nodes"))
            json_object_set_new(arguments, "nodes", json_array());
        return json_array_append_new(json_object_get(arguments, "nodes"), json_text(value));
    }
    if (flag == 'k')
        return take_setting(arguments, value, error);
    if (flag == 't')
        return verb_take_timeout(arguments, value, error);
    return json_object_set_new(arguments, name_of(flag), json_text(value));
}

static json_t *run(const struct invocation *invocation, const struct verb *verb)
{
    struct reading reading = {verb, {.invocation = invocation, .arguments = json_object()}};
    const struct words *words = &reading.words;
    struct epc_error error;
    json_t *answer;

    if (flags_parse_with_operands(invocation->argc - 1, invocation->argv + 1, flags, take, &reading,
                                  &error))
        answer = answer_error("usage", "%s", error.message);
    else if (words->n_operands < verb->min_operands || words->n_operands > verb->max_operands)
        answer = answer_error("usage", "write: epcctl %s %s%s%s%s", invocation->argv[0], verb->name,
                              *verb->operands ? " " : "", verb->operands,
                              takes(verb, 's') ? " [--switch NAME]..." : "");
    else
        answer = verb->run(words);
    json_decref(words->arguments);
    free(words->operands);
    if (!answer || invocation->json || json_object_get(answer, "error"))
        return answer;
    verb->print(answer);
    json_decref(answer);
    return NULL;
}

json_t *verbs_run(const struct invocation *invocation, const struct verb *verbs)
{
    struct spelling spelling = {.name = invocation->argv[1]};
    struct epc_error error;

    if (invocation->argc < 2 || *spelling.name == '-')
        return answer_error("usage",
                            "`%s` needs a verb first, such as `list`; see epcctl %s --help",
                            invocation->argv[0], invocation->argv[0]);
    for (; verbs->name; verbs++) {
        if (!strcmp(verbs->name, spelling.name))
            return run(invocation, verbs);
        spelling_offer(&spelling, verbs->name);
    }
    spelling_explain(&spelling, "verb", &error);
    return answer_error("usage", "%s", error.message);
}

char *verb_query(const char *path, const json_t *arguments)
{
    char *text = NULL;
    size_t size;
    FILE *output = or_abort(open_memstream(&text, &size));
    char separator = '?';
    const char *key;
    json_t *value;

    fputs(path, output);
    json_object_foreach ((json_t *)arguments, key, value) {
        for (size_t i = 0; i < MAX(json_array_size(value), 1); i++, separator = '&') {
            char *escaped = client_escape(
                json_string_value(json_is_array(value) ? json_array_get(value, i) : value));

            fprintf(output, "%c%s=%s", separator, key, escaped);
            free(escaped);
        }
    }
    fclose(output);
    return text;
}

json_t *verb_get(const struct words *words, const char *path)
{
    char *query = verb_query(path, words->arguments);
    json_t *answer = client_request(words->invocation, query, NULL);

    free(query);
    return answer;
}

json_t *verb_post(const struct words *words, const char *path)
{
    return client_request(words->invocation, path, words->arguments);
}

static json_t *encode(const char *bytes, size_t size)
{
    char *text = xmalloc(4 * DIV_ROUND_UP(size, 3) + 1);
    int length = EVP_EncodeBlock((uint8_t *)text, (const uint8_t *)bytes, (int)size);
    json_t *string = json_stringn_nocheck(text, length);

    free(text);
    return string;
}

/* Always as base64: only the controller can say what is wrong with a file's encoding, and where. */
json_t *verb_pack_file(const char *name, const char *bytes, size_t size)
{
    return json_pack("{soso}", "name", json_text(name), "base64", encode(bytes, size));
}

json_t *verb_read_file(const char *path, size_t limit)
{
    bool is_input = !strcmp(path, "-");
    struct epc_error error;
    char *bytes;
    size_t size;

    if (read_file(is_input ? "/dev/stdin" : path, limit, &bytes, &size, &error))
        return answer_error("bad_file", "%s", error.message);

    json_t *file = verb_pack_file(is_input ? "stdin" : path, bytes, size);
    free(bytes);
    return file;
}

void verb_print_outcome(const json_t *answer)
{
    const json_t *nodes = json_object_get(answer, "nodes");
    const json_t *warnings = json_object_get(answer, "warnings");
    const json_t *pending = json_object_get(answer, "pending");
    json_t *names = summarize_names(nodes);

    if (json_array_size(nodes)) {
        fputs(" on ", stdout);
        print_value(names);
    }
    printf(" in %.1f ms\n", 1000 * json_number_value(json_object_get(answer, "seconds")));
    fflush(stdout);
    for (size_t i = 0; i < json_array_size(warnings); i++)
        log_warning("%s", json_string_value(json_array_get(warnings, i)));
    for (size_t i = 0; i < json_array_size(pending); i++)
        log_warning("not yet in force on %s, which %s", text_at(json_array_get(pending, i), "node"),
                    text_at(json_array_get(pending, i), "reason"));
    json_decref(names);
}

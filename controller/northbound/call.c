#include "controller/northbound/call.h"

#include <event2/buffer.h>
#include <event2/keyvalq_struct.h>
#include <openssl/evp.h>
#include <stdlib.h>

#include "lib/yaml.h"

#define MAX_TIMEOUT_MS 600000
#define MAX_LIST 4096
#define MAX_VALUES 65536

void call_fail(struct call *call, const char *code, const char *format, ...)
{
    va_list args;

    if (call->code)
        return;
    va_start(args, format);
    vsnprintf(call->error.message, sizeof call->error.message, format, args);
    va_end(args);
    call->code = code;
}

/* A key that is given again makes a list. */
static void add_argument(json_t *arguments, const char *key, json_t *value)
{
    json_t *earlier = json_object_get(arguments, key);

    if (json_is_array(earlier))
        json_array_append_new(earlier, value);
    else
        json_object_set_new(arguments, key, earlier ? json_pack("[Oo]", earlier, value) : value);
}

static json_t *read_query(struct call *call)
{
    const char *text = evhttp_uri_get_query(evhttp_request_get_evhttp_uri(call->request));
    json_t *arguments = json_object();
    struct evkeyvalq query;
    struct evkeyval *pair;

    if (evhttp_parse_query_str(text ? text : "", &query))
        call_fail(call, "bad_request", "the query is malformed");
    TAILQ_FOREACH (pair, &query, next)
        add_argument(arguments, pair->key, json_text(pair->value));
    evhttp_clear_headers(&query);
    return arguments;
}

/* An upper bound. Each value takes some hundred bytes once it is parsed. */
static size_t count_values(const char *text, size_t size)
{
    size_t count = 1;
    bool is_quoted = false;

    for (size_t i = 0; i < size; i++) {
        if (text[i] == '"')
            is_quoted = !is_quoted;
        else if (is_quoted)
            i += text[i] == '\\';
        else
            count += text[i] == ',' || text[i] == '[' || text[i] == '{';
    }
    return count;
}

/* An empty one has no arguments. */
static json_t *read_body(struct call *call)
{
    struct evbuffer *input = evhttp_request_get_input_buffer(call->request);
    size_t size = evbuffer_get_length(input);
    const char *text = size ? (char *)evbuffer_pullup(input, -1) : "";
    json_error_t fault;

    if (count_values(text, size) > MAX_VALUES) {
        call_fail(call, "bad_request", "a body may have at most %d values", MAX_VALUES);
        return NULL;
    }

    json_t *body = size ? json_loadb(text, size, JSON_REJECT_DUPLICATES, &fault) : json_object();
    evbuffer_drain(input, size);
    if (!json_is_object(body))
        call_fail(call, "bad_request", "the body must be a JSON object%s%s", body ? "" : ": ",
                  body ? "" : fault.text);
    return body;
}

void call_open(struct call *call, struct controller *controller, struct evhttp_request *request,
               const char *const *known)
{
    const char *key;
    json_t *value;

    *call = (struct call){.controller = controller, .request = request};
    call->arguments =
        evhttp_request_get_command(request) == EVHTTP_REQ_GET ? read_query(call) : read_body(call);
    json_object_foreach (call->arguments, key, value) {
        struct spelling spelling = {.name = key};
        const char *const *name = known;
        struct epc_error error;

        for (; *name && strcmp(*name, key) != 0; name++)
            spelling_offer(&spelling, *name);
        if (*name)
            continue;
        spelling_explain(&spelling, "argument", &error);
        call_fail(call, "bad_request", "%s", error.message);
    }
}

int call_status_of(const char *code, int otherwise)
{
    static const char *const conflicts[] = {"refused", "busy", "no_path", "path_too_long",
                                            "timed_out"};

    if (!strncmp(code, "no_such_", strlen("no_such_")))
        return HTTP_NOTFOUND;
    if (!strncmp(code, "bad_", strlen("bad_")))
        return HTTP_BADREQUEST;
    for (size_t i = 0; i < ARRAY_SIZE(conflicts); i++) {
        if (!strcmp(code, conflicts[i]))
            return HTTP_CONFLICT;
    }
    return strcmp(code, "not_stored") != 0 ? otherwise : HTTP_SERVUNAVAIL;
}

static void respond_with_fault(struct evhttp_request *request, const char *code,
                               const struct epc_error *error)
{
    respond_error(request, call_status_of(code, HTTP_CONFLICT), code, "%s", error->message);
}

void call_close(struct call *call)
{
    if (call->code)
        respond_with_fault(call->request, call->code, &call->error);
    json_decref(call->arguments);
}

const char *call_text(struct call *call, const char *key, const char *fallback)
{
    const json_t *value = json_object_get(call->arguments, key);
    const char *text = value ? json_string_value(value) : fallback;

    if (!text)
        call_fail(call, "bad_request", "give '%s' once, as text", key);
    return text ? text : "";
}

uint64_t call_number(struct call *call, const char *key, uint64_t max, uint64_t fallback)
{
    const json_t *value = json_object_get(call->arguments, key);
    uint64_t number = json_integer_value(value);

    if (!value)
        return fallback;
    if (json_is_string(value) ? parse_number(json_string_value(value), max, &number)
                              : json_is_integer(value) && number <= MIN(max, INT64_MAX))
        return number;
    call_fail(call, "bad_request", "'%s' must be a whole number from 0 to %ju", key, max);
    return fallback;
}

void call_list(struct call *call, const char *key, struct strings *strings)
{
    const json_t *value = json_object_get(call->arguments, key);
    size_t count = json_is_array(value) ? json_array_size(value) : value != NULL;

    for (size_t i = 0; i < count && !call->code; i++) {
        const char *text =
            json_string_value(json_is_array(value) ? json_array_get(value, i) : value);

        if (text && count <= MAX_LIST)
            strings_add(strings, xstrdup(text));
        else
            call_fail(call, "bad_request", "'%s' must be a list of at most %d texts", key,
                      MAX_LIST);
    }
}

const struct node **call_nodes(struct call *call)
{
    const struct node **nodes = sorted_nodes(&call->controller->network);
    struct strings names = {0};
    size_t count = 0;

    call_list(call, "nodes", &names);
    for (size_t i = 0; i < names.count; i++) {
        struct epc_error error;

        if (!network_expect_agent(&call->controller->network, names.list[i], &error))
            call_fail(call, "no_such_node", "%s", error.message);
    }
    for (const struct node **node = nodes; *node; node++) {
        if ((*node)->pipeline && (!names.count || strings_contain(&names, (*node)->name)))
            nodes[count++] = *node;
    }
    nodes[count] = NULL;
    strings_destroy(&names);
    return nodes;
}

/* NULL if it is not base64. */
static char *decode(const char *text, size_t length, size_t *size)
{
    uint8_t *bytes = xmalloc(length + 1);
    int n_bytes = EVP_DecodeBlock(bytes, (const uint8_t *)text, (int)length);

    if (n_bytes < 0) {
        free(bytes);
        return NULL;
    }
    /* OpenSSL counts the padding. */
    for (*size = n_bytes; *size && length && text[--length] == '=';)
        --*size;
    return (char *)bytes;
}

char *call_file(struct call *call, const json_t *file, size_t limit, const char **name,
                size_t *size)
{
    const json_t *text = json_object_get(file, "text");
    const json_t *base64 = json_object_get(file, "base64");
    char *bytes = NULL;

    *name = json_string_value(json_object_get(file, "name"));
    *size = json_string_length(text);
    if (*name && **name && json_is_string(text))
        bytes = xmemdup(json_string_value(text), *size + 1);
    else if (*name && **name && json_is_string(base64))
        bytes = decode(json_string_value(base64), json_string_length(base64), size);
    if (bytes && *size <= limit)
        return bytes;
    if (bytes)
        call_fail(call, "bad_request", "%s is larger than %zu bytes", *name, limit);
    call_fail(call, "bad_request", "a file is {\"name\", \"text\"} or {\"name\", \"base64\"}");
    free(bytes);
    return NULL;
}

static void on_job_done(const struct job *job, void *request)
{
    if (job->status)
        respond_with_fault(request, job->code, &job->error);
    else
        respond(request, json_incref(job->answer));
}

void call_submit(struct call *call, struct job *job)
{
    call_list(call, "nodes", &job->nodes);
    job->timeout_ms = call_number(call, "timeout_ms", MAX_TIMEOUT_MS, job->timeout_ms);
    if (call->code)
        job_destroy(job);
    else if (job_submit(job, on_job_done, call->request))
        call_fail(call, "busy", "%d changes are already waiting", JOBS_MAX_QUEUED);
}

#include "controller/northbound/head.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>

#define MAX_HEADERS 100

#define DIGITS "0123456789"
#define TOKEN_CHARACTERS                                                                           \
    DIGITS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ!#$%&'*+-.^_`|~"

int refuse(struct refusal *refusal, int status, const char *code, const char *format, ...)
{
    va_list args;

    *refusal = (struct refusal){.status = status, .code = code};
    va_start(args, format);
    vsnprintf(refusal->error.message, sizeof refusal->error.message, format, args);
    va_end(args);
    return -EPERM;
}

static int malformed(struct refusal *refusal, const char *cause)
{
    return refuse(refusal, HTTP_BADREQUEST, "bad_request", "%s", cause);
}

/* Finds where the empty line begins. */
static int measure(const char *bytes, size_t size, size_t *length, struct refusal *refusal)
{
    size_t line = 0;

    for (size_t i = 0; i < MIN(size, HEAD_MAX_SIZE); i++) {
        bool follows_return = i && bytes[i - 1] == '\r';

        if (bytes[i] != '\n') {
            if (follows_return ||
                (iscntrl((unsigned char)bytes[i]) && bytes[i] != '\r' && bytes[i] != '\t'))
                return malformed(refusal, "this is not HTTP: the head has a control character");
        } else if (i - follows_return == line) {
            *length = line;
            return 0;
        } else {
            line = i + 1;
        }
    }
    if (size < HEAD_MAX_SIZE)
        return -EAGAIN;
    return refuse(refusal, HTTP_HEADERS_TOO_LARGE, "too_large",
                  "the request line and headers may have at most %u bytes", HEAD_MAX_SIZE);
}

static char *next_line(char **rest)
{
    char *line = strsep(rest, "\n");

    line[strcspn(line, "\r")] = '\0';
    return line;
}

static int parse_request_line(char *line, struct head *head, struct refusal *refusal)
{
    const char *method = strsep(&line, " ");
    const char *target = strsep(&line, " ");

    if (!line || (strcmp(line, "HTTP/1.1") != 0 && strcmp(line, "HTTP/1.0") != 0))
        return malformed(refusal, "a request begins with METHOD /PATH HTTP/1.1");
    if (target[0] == '/' && target[1] != '/')
        head->target = evhttp_uri_parse_with_flags(target, EVHTTP_URI_NONCONFORMANT);
    if (!head->target)
        return malformed(refusal, "the request's target must be a path, such as /v1/status");
    head->path = evhttp_uri_get_path(head->target);
    if (!strcmp(method, "GET"))
        head->method = EVHTTP_REQ_GET;
    else if (!strcmp(method, "POST"))
        head->method = EVHTTP_REQ_POST;
    return 0;
}

static bool must_be_single(const char *name)
{
    static const char *const names[] = {"Authorization", "Content-Length", "Content-Type", "Host",
                                        "Origin"};

    for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
        if (!strcasecmp(name, names[i]))
            return true;
    }
    return false;
}

static int parse_header(char *line, struct head *head, struct refusal *refusal)
{
    char *value = line + strspn(line, TOKEN_CHARACTERS);

    if (value == line || *value != ':')
        return malformed(refusal, "a header is NAME: VALUE, on one line");
    *value++ = '\0';
    value += strspn(value, " ");
    for (char *end = value + strlen(value); end > value && isblank((unsigned char)end[-1]);)
        *--end = '\0';
    if (must_be_single(line) && head_get(head, line))
        return refuse(refusal, HTTP_BADREQUEST, "bad_request", "give the header %s once", line);
    evhttp_add_header(&head->headers, line, value);
    return 0;
}

static int check_body(struct head *head, struct refusal *refusal)
{
    const char *length = head_get(head, "Content-Length");
    const char *expectation = head_get(head, "Expect");

    if (head_get(head, "Transfer-Encoding"))
        return refuse(refusal, HTTP_LENGTH_REQUIRED, "length_required",
                      "a body needs a Content-Length, and no Transfer-Encoding");
    if (expectation && strcasecmp(expectation, "100-continue") != 0)
        return malformed(refusal, "Expect can only be 100-continue");
    if (!length)
        return 0;
    if (!*length || length[strspn(length, DIGITS)])
        return malformed(refusal, "Content-Length must be a number");

    unsigned long long size = strtoull(length, NULL, 10);
    if (size > HEAD_MAX_BODY)
        return refuse(refusal, HTTP_ENTITYTOOLARGE, "too_large", "a body may have at most %u MiB",
                      HEAD_MAX_BODY >> 20);
    head->body_size = size;
    return size && head->method == EVHTTP_REQ_GET ? malformed(refusal, "a GET has no body") : 0;
}

int head_parse(const char *bytes, size_t size, struct head *head, struct refusal *refusal)
{
    size_t length = 0;
    int status = measure(bytes, size, &length, refusal);

    if (status)
        return status;
    *head = (struct head){0};
    TAILQ_INIT(&head->headers);

    char *text = or_abort(strndup(bytes, length));
    char *rest = text;
    status = parse_request_line(next_line(&rest), head, refusal);
    for (int count = 0; !status && rest && *rest; count++) {
        status = count < MAX_HEADERS ? parse_header(next_line(&rest), head, refusal)
                                     : refuse(refusal, HTTP_HEADERS_TOO_LARGE, "too_large",
                                              "a request may have at most %d headers", MAX_HEADERS);
    }
    if (!status)
        status = check_body(head, refusal);
    if (status)
        head_destroy(head);
    free(text);
    return status;
}

void head_destroy(struct head *head)
{
    if (head->target)
        evhttp_uri_free(head->target);
    evhttp_clear_headers(&head->headers);
}

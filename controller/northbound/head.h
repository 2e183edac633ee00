/* The head of an HTTP request, read strictly: whatever passes here, evhttp reads the same way. */
#ifndef CONTROLLER_NORTHBOUND_HEAD_H
#define CONTROLLER_NORTHBOUND_HEAD_H

#include <event2/http.h>
#include <event2/keyvalq_struct.h>

#include "lib/util.h"

#define HEAD_MAX_SIZE (16u << 10)
#define HEAD_MAX_BODY (160u << 20)

#define HTTP_UNAUTHORIZED 401
#define HTTP_FORBIDDEN 403
#define HTTP_TIMEOUT 408
#define HTTP_LENGTH_REQUIRED 411
#define HTTP_UNSUPPORTED_TYPE 415
#define HTTP_HEADERS_TOO_LARGE 431

struct head {
    enum evhttp_cmd_type method; /* GET, POST, or 0 for any other. */
    struct evhttp_uri *target;
    const char *path;
    struct evkeyvalq headers;
    size_t body_size;
};

struct refusal {
    int status;
    const char *code;
    const char *header; /* To add to the answer, with no final CRLF; or NULL. */
    struct epc_error error;
};

/* Fills 'refusal' and gives -EPERM. */
int refuse(struct refusal *refusal, int status, const char *code, const char *format, ...)
    EPC_PRINTF(4, 5);

/* Reads the head at the start of what has come so far. Gives 0, and then the caller destroys
 * 'head'; or -EAGAIN if more must come; or refuses. */
int head_parse(const char *bytes, size_t size, struct head *head, struct refusal *refusal);
void head_destroy(struct head *head);

/* NULL if there is none. */
static inline const char *head_get(const struct head *head, const char *name)
{
    return evhttp_find_header(&head->headers, name);
}

#endif

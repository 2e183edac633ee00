/* A connected socket in an event loop, with TLS or without. */
#ifndef LIB_STREAM_H
#define LIB_STREAM_H

#include <event2/bufferevent.h>

#include "lib/tls.h"

/* Takes over 'fd'. 'tls' may be NULL. */
struct bufferevent *stream_create(struct event_base *events, int fd, SSL_CTX *tls,
                                  bool is_server) NEVER_NULL;

/* After an error or the end of the stream: says whether TLS is the cause, and if so explains it. */
bool stream_explain_tls(struct bufferevent *stream, struct epc_error *error);

#endif

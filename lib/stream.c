#include "lib/stream.h"

#include <event2/bufferevent_ssl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/err.h>

struct bufferevent *stream_create(struct event_base *events, int fd, SSL_CTX *tls, bool is_server)
{
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)); /* Unix sockets refuse. */
    if (!tls)
        return or_abort(bufferevent_socket_new(events, fd, BEV_OPT_CLOSE_ON_FREE));
    return or_abort(bufferevent_openssl_socket_new(
        events, fd, or_abort(SSL_new(tls)),
        is_server ? BUFFEREVENT_SSL_ACCEPTING : BUFFEREVENT_SSL_CONNECTING, BEV_OPT_CLOSE_ON_FREE));
}

bool stream_explain_tls(struct bufferevent *stream, struct epc_error *error)
{
    unsigned long code;

    /* libevent mixes the results of SSL_get_error(), which name no library, into OpenSSL's codes.
     */
    while ((code = bufferevent_get_openssl_error(stream)) && ERR_GET_LIB(code) != ERR_LIB_SSL)
        continue;
    if (code)
        tls_explain(bufferevent_openssl_get_ssl(stream), code, error);
    return code;
}

#include "controller/northbound/gate.h"

#include <event2/buffer.h>
#include <event2/bufferevent_ssl.h>
#include <event2/listener.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <stdlib.h>
#include <sys/queue.h>

#include "lib/json.h"
#include "lib/log.h"
#include "lib/loop.h"
#include "lib/stream.h"

#define LINGER_MS 2000
#define ACCEPT_PAUSE_US 100000

enum stage {
    STAGE_NEW, /* evhttp has yet to set it up. */
    STAGE_HEAD,
    STAGE_REFUSED,
    STAGE_ADMITTED,
};

struct visitor {
    struct gate *gate;
    enum stage stage;
    TAILQ_ENTRY(visitor) in_waiting; /* Unless it is admitted. */
    struct bufferevent *socket;
    struct event *timer;

    /* The socket's callbacks as evhttp set them, and their argument. */
    bufferevent_data_cb read;
    bufferevent_data_cb write;
    bufferevent_event_cb event;
    void *connection;
};

struct gate {
    struct evhttp *http;
    const struct access *access;
    const struct gate_class *class;
    void *context;
    TAILQ_HEAD(, visitor) waiting; /* The oldest first. */
    size_t n_waiting;              /* Of those, but for the new ones. */
    size_t n_admitted;
};

static const char *const common_headers[][2] = {
    {"Connection", "close"},
    {"X-Content-Type-Options", "nosniff"},
    {"X-Frame-Options", "DENY"},
    {"Cross-Origin-Resource-Policy", "same-origin"},
};

void gate_begin_answer(struct bufferevent *socket, int status, const char *content_type,
                       const char *header)
{
    struct evbuffer *output = bufferevent_get_output(socket);

    evbuffer_add_printf(output, "HTTP/1.1 %d %s\r\nContent-Type: %s\r\n", status,
                        status == HTTP_OK ? "OK" : "Refused", content_type);
    for (size_t i = 0; i < ARRAY_SIZE(common_headers); i++)
        evbuffer_add_printf(output, "%s: %s\r\n", common_headers[i][0], common_headers[i][1]);
    evbuffer_add_printf(output, "%s%s\r\n", header ? header : "", header ? "\r\n" : "");
}

static void on_request(struct evhttp_request *request, void *argument)
{
    const struct gate *gate = argument;

    for (size_t i = 0; i < ARRAY_SIZE(common_headers); i++)
        evhttp_add_header(evhttp_request_get_output_headers(request), common_headers[i][0],
                          common_headers[i][1]);
    gate->class->handle(request, gate->context);
}

static void end_output(struct bufferevent *socket, void *visitor UNUSED)
{
    SSL *session = bufferevent_openssl_get_ssl(socket);

    if (!session)
        shutdown(bufferevent_getfd(socket), SHUT_WR);
    else if (SSL_is_init_finished(session) && !(SSL_get_shutdown(session) & SSL_SENT_SHUTDOWN))
        SSL_shutdown(session);
    ERR_clear_error();
}

static void visitor_destroy(struct visitor *visitor)
{
    struct gate *gate = visitor->gate;

    if (visitor->stage == STAGE_ADMITTED)
        gate->n_admitted--;
    else
        TAILQ_REMOVE(&gate->waiting, visitor, in_waiting);
    gate->n_waiting -= visitor->stage == STAGE_HEAD || visitor->stage == STAGE_REFUSED;
    bufferevent_decref(visitor->socket);
    event_free(visitor->timer);
    free(visitor);
}

static void on_close(struct evhttp_connection *connection UNUSED, void *argument)
{
    struct visitor *visitor = argument;

    end_output(visitor->socket, visitor);
    visitor_destroy(visitor);
}

static void on_socket_event(struct bufferevent *socket, short what, void *argument)
{
    const struct visitor *visitor = argument;
    struct epc_error error;

    if (what & BEV_EVENT_CONNECTED)
        return;
    if (stream_explain_tls(socket, &error))
        log_debug("a client of the API has failed: %s", error.message);
    evhttp_connection_free(visitor->connection);
}

static void discard_input(struct bufferevent *socket, void *visitor UNUSED)
{
    evbuffer_drain(bufferevent_get_input(socket), SIZE_MAX);
}

/* It lingers, because closing on a client that is still sending would reset the answer away. */
static void turn_away(struct visitor *visitor, const struct refusal *refusal)
{
    json_t *answer = json_error_text(refusal->code, refusal->error.message);
    char *text = or_abort(json_dumps(answer, JSON_COMPACT));

    log_debug("refused a request: %s", refusal->error.message);
    visitor->stage = STAGE_REFUSED;
    bufferevent_setcb(visitor->socket, discard_input, end_output, on_socket_event, visitor);
    gate_begin_answer(visitor->socket, refusal->status, "application/json", refusal->header);
    evbuffer_add_printf(bufferevent_get_output(visitor->socket), "%s\n", text);
    bufferevent_enable(visitor->socket, EV_WRITE);
    loop_timer_start(visitor->timer, LINGER_MS);
    free(text);
    json_decref(answer);
}

static void admit(struct visitor *visitor)
{
    struct gate *gate = visitor->gate;

    visitor->stage = STAGE_ADMITTED;
    TAILQ_REMOVE(&gate->waiting, visitor, in_waiting);
    gate->n_waiting--;
    gate->n_admitted++;
    event_del(visitor->timer);
    bufferevent_setcb(visitor->socket, visitor->read, visitor->write, visitor->event,
                      visitor->connection);
    visitor->read(visitor->socket, visitor->connection);
}

static int judge(const struct visitor *visitor, const struct head *head, struct refusal *refusal)
{
    const struct gate *gate = visitor->gate;

    if (access_check(gate->access, visitor->socket, head, refusal) ||
        gate->class->screen(head, refusal))
        return -EPERM;
    if (gate->n_admitted == GATE_MAX_ADMITTED)
        return refuse(refusal, HTTP_SERVUNAVAIL, "busy", "%d requests are already under way",
                      GATE_MAX_ADMITTED);
    return 0;
}

static void on_head_input(struct bufferevent *socket, void *visitor)
{
    struct evbuffer *input = bufferevent_get_input(socket);
    struct refusal refusal;
    struct head head;
    int status = head_parse((const char *)evbuffer_pullup(input, -1), evbuffer_get_length(input),
                            &head, &refusal);

    if (status == -EAGAIN)
        return;
    if (!status) {
        status = judge(visitor, &head, &refusal);
        head_destroy(&head);
    }
    if (status)
        turn_away(visitor, &refusal);
    else
        admit(visitor);
}

static void borrow_callbacks(struct visitor *visitor)
{
    struct gate *gate = visitor->gate;

    bufferevent_getcb(visitor->socket, &visitor->read, &visitor->write, &visitor->event,
                      &visitor->connection);
    if (!visitor->connection) {
        visitor_destroy(visitor); /* evhttp has given it up. */
        return;
    }
    visitor->stage = STAGE_HEAD;
    bufferevent_setcb(visitor->socket, on_head_input, NULL, on_socket_event, visitor);
    evhttp_connection_set_closecb(visitor->connection, on_close, visitor);
    loop_timer_start(visitor->timer, GATE_HEAD_SECONDS * 1000);
    if (++gate->n_waiting > GATE_MAX_WAITING)
        evhttp_connection_free(TAILQ_FIRST(&gate->waiting)->connection);
}

static void on_timer(evutil_socket_t fd UNUSED, short what UNUSED, void *argument)
{
    struct visitor *visitor = argument;
    struct refusal refusal;

    if (visitor->stage == STAGE_NEW) {
        borrow_callbacks(visitor);
    } else if (visitor->stage == STAGE_HEAD &&
               evbuffer_get_length(bufferevent_get_input(visitor->socket))) {
        refuse(&refusal, HTTP_TIMEOUT, "too_slow", "the headers must come within %d seconds",
               GATE_HEAD_SECONDS);
        turn_away(visitor, &refusal);
    } else {
        evhttp_connection_free(visitor->connection);
    }
}

/* The timer runs in this turn of the loop, and so before the socket is first polled. */
static struct bufferevent *on_accept(struct event_base *loop, void *argument)
{
    struct gate *gate = argument;
    struct visitor *visitor = xcalloc(1, sizeof *visitor);

    visitor->gate = gate;
    visitor->socket = stream_create(loop, -1, access_tls(gate->access), true);
    visitor->timer = loop_timer(loop, on_timer, visitor);
    bufferevent_incref(visitor->socket);
    TAILQ_INSERT_TAIL(&gate->waiting, visitor, in_waiting);
    event_active(visitor->timer, EV_TIMEOUT, 0);
    return visitor->socket;
}

static void resume_accepting(evutil_socket_t fd UNUSED, short what UNUSED, void *listener)
{
    evconnlistener_enable(listener);
}

/* With no descriptors left, accept() would fail again at once, for ever. */
static void pause_accepting(struct evconnlistener *listener, void *http UNUSED)
{
    evconnlistener_disable(listener);
    event_base_once(evconnlistener_get_base(listener), -1, EV_TIMEOUT, resume_accepting, listener,
                    &(struct timeval){.tv_usec = ACCEPT_PAUSE_US});
}

int gate_create(struct event_base *loop, const struct access *access,
                const struct gate_class *class, void *context, struct gate **result,
                struct epc_error *error)
{
    int fd = endpoint_listen(&access->endpoint, error);

    if (fd < 0)
        return fd;
    if (!endpoint_is_unix(&access->endpoint))
        setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)); /* It is inherited. */

    struct gate *gate = *result = xmalloc(sizeof *gate);
    *gate = (struct gate){
        .http = or_abort(evhttp_new(loop)), .access = access, .class = class, .context = context};
    TAILQ_INIT(&gate->waiting);
    evhttp_set_timeout(gate->http, GATE_IDLE_SECONDS);
    evhttp_set_bevcb(gate->http, on_accept, gate);
    evhttp_set_gencb(gate->http, on_request, gate);

    struct evconnlistener *listener = or_abort(
        evconnlistener_new(loop, NULL, NULL, LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC, 0, fd));
    evconnlistener_set_error_cb(listener, pause_accepting);
    or_abort(evhttp_bind_listener(gate->http, listener));
    return 0;
}

void gate_destroy(struct gate *gate)
{
    evhttp_free(gate->http);
    for (struct visitor *visitor = TAILQ_FIRST(&gate->waiting), *next; visitor; visitor = next) {
        next = TAILQ_NEXT(visitor, in_waiting);
        visitor_destroy(visitor);
    }
    free(gate);
}

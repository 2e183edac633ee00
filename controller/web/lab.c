/* The routes that reach the lab which has started this controller. Its socket can also run
 * programs, so a request is made anew here and never passed through. The protocol is described in
 * lab/epclab/control.py. */
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <stdlib.h>

#include "controller/northbound/call.h"
#include "controller/web/web.h"
#include "lib/endpoint.h"
#include "lib/rundir.h"

#define MAX_ERRANDS 16
#define MAX_REPLY_BYTES (1 << 20)
#define PATIENCE_SECONDS 10

/* A request that waits for the lab. */
struct errand {
    struct call call;
    struct bufferevent *lab; /* NULL while the errand is free. */
};

static struct errand errands[MAX_ERRANDS];

/* Gives a socket, or a negative errno. */
static int connect_to_lab(const struct controller *controller)
{
    struct endpoint endpoint;

    if (!controller->options->run_dir)
        return -ENOENT;

    char *address = xasprintf("unix:%s/" RUNDIR_LAB_SOCKET, controller->options->run_dir);
    int status = endpoint_parse(address, &endpoint, NULL);
    free(address);
    return status ? status : endpoint_connect(&endpoint, NULL);
}

void route_lab(struct controller *controller, struct evhttp_request *request)
{
    struct call call;

    call_open(&call, controller, request, (const char *const[]){NULL});
    if (!call.code) {
        int fd = connect_to_lab(controller);

        respond(request, json_pack("{sb}", "running", fd >= 0));
        if (fd >= 0)
            evutil_closesocket(fd);
    }
    call_close(&call);
}

static void finish(struct errand *errand)
{
    call_close(&errand->call);
    bufferevent_free(errand->lab);
    errand->lab = NULL;
}

/* Never gives 'code' itself, which is freed with the lab's reply. */
static const char *translate_code(const char *code)
{
    static const char *const kept[] = {"no_such_node", "no_such_link"};

    for (size_t i = 0; i < ARRAY_SIZE(kept); i++) {
        if (!strcmp(code, kept[i]))
            return kept[i];
    }
    return "refused";
}

static void pass_on(struct call *call, json_t *reply)
{
    const char *code, *message;

    if (json_is_array(json_object_get(reply, "links")))
        respond(call->request, json_incref(reply));
    else if (!json_unpack(reply, "{s{ssss}}", "error", "code", &code, "message", &message))
        call_fail(call, translate_code(code), "%s", message);
    else
        call_fail(call, "refused", "the lab's reply is malformed");
}

static void on_readable(struct bufferevent *lab, void *argument)
{
    struct errand *errand = argument;
    struct evbuffer *input = bufferevent_get_input(lab);
    size_t size;
    char *line = evbuffer_readln(input, &size, EVBUFFER_EOL_LF);

    if (!line && evbuffer_get_length(input) < MAX_REPLY_BYTES)
        return;

    json_t *reply = line ? json_loadb(line, size, 0, NULL) : NULL;
    pass_on(&errand->call, reply);
    json_decref(reply);
    free(line);
    finish(errand);
}

static void on_trouble(struct bufferevent *lab UNUSED, short what, void *argument)
{
    struct errand *errand = argument;

    if (what & BEV_EVENT_TIMEOUT)
        call_fail(&errand->call, "timed_out", "the lab has not answered in %d s", PATIENCE_SECONDS);
    else
        call_fail(&errand->call, "no_lab", "the lab has hung up");
    finish(errand);
}

/* NULL after a fault. Otherwise the errand has taken over the call. */
static struct errand *start_errand(struct call *call)
{
    static const struct timeval patience = {.tv_sec = PATIENCE_SECONDS};
    struct errand *errand = errands;

    while (errand->lab) {
        if (++errand == errands + MAX_ERRANDS) {
            call_fail(call, "busy", "%d requests are already waiting for the lab", MAX_ERRANDS);
            return NULL;
        }
    }

    int fd = connect_to_lab(call->controller);
    if (fd < 0) {
        call_fail(call, "no_lab", "this controller is not part of a lab; start one with --topo");
        return NULL;
    }
    errand->call = *call;
    errand->lab =
        or_abort(bufferevent_socket_new(call->controller->loop, fd, BEV_OPT_CLOSE_ON_FREE));
    bufferevent_setcb(errand->lab, on_readable, NULL, on_trouble, errand);
    bufferevent_set_timeouts(errand->lab, &patience, &patience);
    bufferevent_enable(errand->lab, EV_READ);
    return errand;
}

static const char *read_end(struct call *call, const char *key)
{
    const char *end = call_text(call, key, NULL);

    if (strlen(end) >= NAME_MAX_BYTES + sizeof ":4294967295")
        call_fail(call, "bad_request", "'%s' is too long for NAME or NAME:PORT", key);
    return end;
}

void route_lab_link(struct controller *controller, struct evhttp_request *request)
{
    struct call call;

    call_open(&call, controller, request, (const char *const[]){"a", "b", "state", NULL});

    const char *a = read_end(&call, "a");
    const char *b = read_end(&call, "b");
    const char *state = call_text(&call, "state", NULL);
    if (strcmp(state, "up") != 0 && strcmp(state, "down") != 0 && strcmp(state, "blackhole") != 0)
        call_fail(&call, "bad_request", "'state' must be up, down or blackhole");

    struct errand *errand = call.code ? NULL : start_errand(&call);
    if (!errand) {
        call_close(&call);
        return;
    }

    json_t *message = json_pack("{ssssssss}", "command", "link", "a", a, "b", b, "state", state);
    char *line = or_abort(json_dumps(message, JSON_COMPACT));
    evbuffer_add_printf(bufferevent_get_output(errand->lab), "%s\n", line);
    free(line);
    json_decref(message);
}

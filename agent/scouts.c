#include "agent/scouts.h"

#include <stdlib.h>

#include "lib/loop.h"

struct scout {
    struct scouts *scouts;
    struct dialer *dialer;
};

struct scouts {
    struct scouts_config config;
    struct scout list[ENDPOINT_MAX_LISTED];
    struct event *report;
    size_t found;
};

static int on_message(void *context, const Pb__ToAgent *message, struct epc_error *error UNUSED)
{
    struct scout *scout = context;
    struct scouts *scouts = scout->scouts;

    if (message->body_case == PB__TO_AGENT__BODY_WELCOME &&
        message->welcome->election > scouts->config.election) {
        scouts->found = scout - scouts->list;
        loop_timer_start(scouts->report, 0);
    }
    return 0;
}

static void on_report(evutil_socket_t fd UNUSED, short what UNUSED, void *argument)
{
    const struct scouts *scouts = argument;

    scouts->config.on_found(scouts->config.context, scouts->found);
}

struct scouts *scouts_create(const struct scouts_config *config)
{
    const struct agent_options *options = config->options;
    struct scouts *scouts = xcalloc(1, sizeof *scouts);
    struct dialer_config dialer = {
        .servers.count = 1,
        .tls = config->tls,
        .role = TLS_CONTROLLER,
        .what = "other leader",
        .hello = PB__HELLO__INIT,
        .on_message = on_message,
    };

    dialer.hello.purpose = PB__PURPOSE__PURPOSE_ELECTION;
    dialer.hello.name = (char *)options->name;
    dialer.hello.is_host = options->is_host;
    scouts->config = *config;
    scouts->report = loop_timer(config->events, on_report, scouts);
    for (size_t i = 0; i < options->controllers.count; i++) {
        dialer.servers.list[0] = options->controllers.list[i];
        dialer.context = &scouts->list[i];
        if (i != config->current)
            scouts->list[i] = (struct scout){scouts, dialer_create(config->events, &dialer)};
    }
    return scouts;
}

void scouts_destroy(struct scouts *scouts)
{
    if (!scouts)
        return;
    for (size_t i = 0; i < ARRAY_SIZE(scouts->list); i++)
        dialer_destroy(scouts->list[i].dialer);
    event_free(scouts->report);
    free(scouts);
}

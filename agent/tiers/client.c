#include "agent/tiers/client.h"

#include <stdlib.h>
#include <string.h>

#include "agent/tiers/questions.h"
#include "lib/dialer.h"
#include "lib/log.h"
#include "lib/rdma/mailbox.h"

#define MAX_WRITTEN_ANSWER 230 /* Makes slots of 256 bytes, and a region of 1 MiB. */

struct client {
    struct event_base *events;
    struct client_config config;
    char *provider;
    struct dialer *dialer;
    struct mailbox *mailbox;
    bool has_tried_mailbox;
    uint64_t last_ticket;
    uint64_t tickets[QUESTIONS_MAX]; /* By slot. */
    Pb__Misses unsent;
};

static int on_message(void *context, const Pb__ToAgent *message, struct epc_error *error UNUSED)
{
    struct client *client = context;

    if (message->body_case == PB__TO_AGENT__BODY_WELCOME)
        client->config.on_change(client->config.context);
    for (size_t i = 0;
         message->body_case == PB__TO_AGENT__BODY_ANSWERS && i < message->answers->n_answers; i++)
        client->config.on_answer(client->config.context, message->answers->answers[i], false);
    return 0;
}

static void on_letter(void *context, uint32_t slot, const uint8_t *data, size_t size)
{
    struct client *client = context;
    Pb__Answer *answer = pb__answer__unpack(NULL, size, data);

    if (!answer)
        return;
    answer->slot = slot;
    answer->ticket = client->tickets[slot];
    client->config.on_answer(client->config.context, answer, true);
    pb__answer__free_unpacked(answer, NULL);
}

static void forget_unsent(struct client *client)
{
    while (client->unsent.n_questions)
        free(client->unsent.questions[--client->unsent.n_questions]);
}

static void on_loss(void *context)
{
    struct client *client = context;

    forget_unsent(client);
    mailbox_close(client->mailbox);
    client->mailbox = NULL;
    client->has_tried_mailbox = false;
    client->config.on_change(client->config.context);
}

int client_create(struct event_base *events, const struct client_config *config,
                  struct client **created, struct epc_error *error)
{
    struct dialer_config dialer = {
        .tls = config->tls,
        .role = *config->server ? TLS_TABLE_SERVER : TLS_CONTROLLER,
        .what = "table server",
        .hello = PB__HELLO__INIT,
        .on_message = on_message,
        .on_loss = on_loss,
    };

    if (!*config->server)
        dialer.servers.list[dialer.servers.count++] =
            config->options->controllers.list[config->controller];
    else if (endpoints_add(&dialer.servers, config->server, error))
        return -EINVAL;
    if (endpoints_need_tls(&dialer.servers) && !config->tls)
        return epc_fail(error, -EINVAL, "a table server over TCP needs --certs DIR");

    struct client *client = *created = xcalloc(1, sizeof *client);
    dialer.hello.purpose = PB__PURPOSE__PURPOSE_MISSES;
    dialer.hello.name = (char *)config->options->name;
    dialer.hello.is_host = config->options->is_host;
    dialer.context = client;
    client->events = events;
    client->config = *config;
    client->provider = *config->provider ? xstrdup(config->provider) : NULL;
    pb__misses__init(&client->unsent);
    client->dialer = dialer_create(events, &dialer);
    return 0;
}

void client_destroy(struct client *client)
{
    if (!client)
        return;
    dialer_destroy(client->dialer);
    mailbox_close(client->mailbox);
    forget_unsent(client);
    free(client->unsent.questions);
    free(client->provider);
    free(client);
}

bool client_is_connected(const struct client *client)
{
    return client && dialer_channel(client->dialer);
}

void client_want_mailbox(struct client *client)
{
    if (!client_is_connected(client) || client->has_tried_mailbox)
        return;

    struct channel *channel = dialer_channel(client->dialer);
    struct mailbox_config config = {channel_socket(channel), client->provider, QUESTIONS_MAX,
                                    MAX_WRITTEN_ANSWER,      on_letter,        client};
    Pb__Misses message = PB__MISSES__INIT;
    struct epc_error error;

    client->has_tried_mailbox = true;
    if (mailbox_open(client->events, &config, &client->mailbox, &error)) {
        log_warning("no RDMA, so the table server answers over its channel: %s", error.message);
        return;
    }
    message.mailbox.data = (uint8_t *)mailbox_description(client->mailbox, &message.mailbox.len);
    CHANNEL_SEND_TO_CONTROLLER(channel, MISSES, misses, &message);
}

const char *client_provider(const struct client *client)
{
    return client && client->mailbox ? mailbox_provider(client->mailbox) : "";
}

uint64_t client_ask(struct client *client, Pb__Question question, bool by_rdma)
{
    if (!client_is_connected(client) ||
        channel_backlog(dialer_channel(client->dialer)) > CLIENT_MAX_BACKLOG ||
        client->unsent.n_questions == QUESTIONS_MAX)
        return 0;

    Pb__Question *copy = xmalloc(sizeof *copy + question.point.len);
    *copy = question;
    copy->point.data = memcpy(copy + 1, question.point.data, question.point.len);
    copy->ticket = client->tickets[question.slot] = ++client->last_ticket;
    *ARRAY_APPEND(client->unsent.questions, client->unsent.n_questions) = copy;
    if (by_rdma && client->mailbox)
        mailbox_expect(client->mailbox, copy->slot, copy->ticket);
    return copy->ticket;
}

void client_flush(struct client *client, uint64_t program_digest, uint64_t rules_version)
{
    if (!client || !client->unsent.n_questions)
        return;
    client->unsent.program_digest = program_digest;
    client->unsent.rules_version = rules_version;
    CHANNEL_SEND_TO_CONTROLLER(dialer_channel(client->dialer), MISSES, misses, &client->unsent);
    forget_unsent(client);
}

void client_cancel(struct client *client, uint32_t slot)
{
    if (client && client->mailbox)
        mailbox_cancel(client->mailbox, slot);
}

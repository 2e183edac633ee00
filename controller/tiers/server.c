#include "controller/tiers/server.h"

#include <stdlib.h>
#include <string.h>

#include "lib/hmap.h"
#include "lib/log.h"
#include "lib/rdma/mailbox.h"
#include "pipeline/hash.h"
#include "pipeline/tiers/answer.h"

#define ANSWERS_PER_MESSAGE 128 /* The longest still make a message that a channel takes. */

struct client {
    struct table_server *server;
    struct hmap_node by_name;
    struct channel *channel;
    struct mailbox_writer *writer;
    bool has_mailbox; /* Perhaps one that cannot be reached. */
    char node[];
};

struct table_server {
    struct event_base *events;
    table_server_find_fn *find;
    void *context;
    struct hmap clients;
    uint64_t random;
    struct answer unsent[ANSWERS_PER_MESSAGE];
    size_t n_unsent;
};

static void send_unsent(struct client *client)
{
    struct table_server *server = client->server;
    Pb__Answer *answers[ANSWERS_PER_MESSAGE];
    Pb__Answers message = PB__ANSWERS__INIT;

    message.answers = answers;
    for (; message.n_answers < server->n_unsent; message.n_answers++)
        answers[message.n_answers] = &server->unsent[message.n_answers].message;
    if (message.n_answers)
        CHANNEL_SEND_TO_AGENT(client->channel, ANSWERS, answers, &message);
    while (server->n_unsent)
        answer_destroy(&server->unsent[--server->n_unsent]);
}

static bool write_answer(const struct client *client, const Pb__Question *question,
                         const Pb__Answer *answer)
{
    uint8_t packed[MAILBOX_MAX_MESSAGE];

    return client->writer && pb__answer__get_packed_size(answer) <= sizeof packed &&
           !mailbox_write(client->writer, question->slot, question->ticket, packed,
                          pb__answer__pack(answer, packed));
}

/* 'rules' is NULL if we lack those that the agent has. */
static int answer_question(struct client *client, const struct pipeline *rules,
                           const Pb__Question *question, struct epc_error *error)
{
    struct table_server *server = client->server;
    struct answer *answer = &server->unsent[server->n_unsent];
    const struct table *table =
        rules && question->table < rules->n_tables ? &rules->tables[question->table] : NULL;

    /* A question from just before a change of program may bear the digest of the new one. */
    if (table && table->model->tiers &&
        (!question->point.len || question->point.len == table_point_size(table))) {
        server->random = hash_mix(server->random, 1);
        answer_make(answer, table, question->point.len ? question->point.data : NULL,
                    server->random >> 16);
        if (table->model->tiers->transport != PB__TRANSPORT__TRANSPORT_RPC &&
            write_answer(client, question, &answer->message)) {
            answer_destroy(answer);
            return 0;
        }
    } else {
        pb__answer__init(&answer->message);
        answer->message.is_behind = true;
    }
    answer->message.slot = question->slot;
    answer->message.ticket = question->ticket;
    if (++server->n_unsent == ANSWERS_PER_MESSAGE)
        send_unsent(client);
    if (channel_backlog(client->channel) > TABLE_SERVER_MAX_BACKLOG)
        return epc_fail(error, -ENOBUFS, "it does not read its answers");
    return 0;
}

static int handle_misses(struct client *client, const Pb__Misses *misses, struct epc_error *error)
{
    struct table_server *server = client->server;
    const struct pipeline *rules =
        server->find(server->context, client->node, misses->rules_version);
    int status = 0;

    if (misses->mailbox.len && !client->has_mailbox) {
        client->has_mailbox = true;
        if (mailbox_writer_open(server->events, channel_socket(client->channel),
                                misses->mailbox.data, misses->mailbox.len, &client->writer, error))
            log_warning("no RDMA to %s, so it gets answers over its channel: %s", client->node,
                        error->message);
    }
    if (rules && rules->program->digest != misses->program_digest)
        rules = NULL;
    for (size_t i = 0; !status && i < misses->n_questions; i++)
        status = answer_question(client, rules, misses->questions[i], error);
    send_unsent(client);
    return status;
}

static int on_message(void *context, const ProtobufCMessage *received, struct epc_error *error)
{
    const Pb__ToController *message = (const Pb__ToController *)received;
    struct client *client = context;

    if (message->body_case == PB__TO_CONTROLLER__BODY_ECHO && !message->echo->is_reply)
        channel_send_echo(client->channel, true);
    return message->body_case == PB__TO_CONTROLLER__BODY_MISSES
               ? handle_misses(client, message->misses, error)
               : 0;
}

static void on_close(void *context, const char *reason)
{
    struct client *client = context;

    if (reason)
        log_warning("no longer answering the misses of %s: %s", client->node, reason);
    hmap_remove(&client->server->clients, &client->by_name);
    mailbox_writer_close(client->writer);
    channel_destroy(client->channel);
    free(client);
}

void table_server_adopt(struct table_server *server, struct channel *channel, const char *node)
{
    static const struct channel_ops ops = {&pb__to_controller__descriptor, on_message, on_close};
    uint32_t hash = hash_bytes(node, strlen(node));
    struct client *client = xcalloc(1, sizeof *client + strlen(node) + 1);

    HMAP_FOR_EACH_WITH_HASH (struct client, earlier, by_name, hash, &server->clients) {
        if (!strcmp(earlier->node, node)) {
            on_close(earlier, NULL);
            break;
        }
    }
    client->server = server;
    client->channel = channel;
    memcpy(client->node, node, strlen(node) + 1);
    hmap_insert(&server->clients, &client->by_name, hash);
    channel_hand_over(channel, &ops, client);
    channel_welcome(channel, (Pb__Welcome)PB__WELCOME__INIT);
}

struct table_server *table_server_create(struct event_base *events, table_server_find_fn *find,
                                         void *context)
{
    struct table_server *server = xcalloc(1, sizeof *server);

    server->events = events;
    server->find = find;
    server->context = context;
    random_bytes(&server->random, sizeof server->random);
    return server;
}

void table_server_destroy(struct table_server *server)
{
    if (!server)
        return;
    HMAP_FOR_EACH (struct client, client, by_name, &server->clients)
        on_close(client, NULL);
    hmap_destroy(&server->clients);
    free(server);
}

#include "agent/agent.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "agent/atlas.h"
#include "agent/connection.h"
#include "agent/datapath/fpga/fpga.h"
#include "agent/held.h"
#include "agent/neighbours.h"
#include "agent/ports.h"
#include "agent/tiers/tiers.h"
#include "lib/log.h"
#include "lib/loop.h"

static void on_punt(void *context, const struct punt *punt)
{
    struct agent *agent = context;

    if (punt->kind == PB__PUNT_KIND__PUNT_DISCOVERY)
        neighbours_receive_frame(agent->neighbours, punt->in_port, punt->data, punt->size);
    else if (punt->kind == PB__PUNT_KIND__PUNT_ASK)
        held_add(agent->held, punt, time_now_ms());
    else if (punt->kind == PB__PUNT_KIND__PUNT_TIERS)
        tiers_receive(agent->tiers, punt);
    else
        connection_send_packet_in(agent->connection, punt);
}

/* A question that the atlas is to answer, once the data plane's callback has returned. */
struct own_question {
    uint64_t id;
    size_t size;
    uint8_t key[sizeof((struct epc_address *)0)->bytes];
};

static void answer_own_questions(evutil_socket_t fd UNUSED, short what UNUSED, void *context)
{
    struct agent *agent = context;

    for (size_t i = 0; i < agent->n_own_questions; i++) {
        struct own_question question = agent->own_questions[i];

        /* A controller that has come meanwhile would not know of the entries. */
        if (!connection_is_up(agent->connection))
            atlas_answer(agent->atlas, question.key, question.size);
        held_release(agent->held, question.id);
    }
    agent->n_own_questions = 0;
}

static const char *send_ask(void *context, uint64_t id, const struct punt *punt)
{
    struct agent *agent = context;
    struct own_question question = {.id = id, .size = punt->table->frame_key_size};

    if (connection_is_up(agent->connection) || !atlas_knows_table(agent->atlas, punt->table) ||
        question.size > sizeof question.key)
        return connection_send_ask(agent->connection, id, punt);
    memcpy(question.key, punt->key, question.size);
    *ARRAY_APPEND(agent->own_questions, agent->n_own_questions) = question;
    event_active(agent->own_answers, EV_TIMEOUT, 0);
    return NULL;
}

static bool send_hits(void *context, const Pb__Hits *hits)
{
    return connection_send_hits(((struct agent *)context)->connection, hits);
}

static int choose_datapath(const struct agent_options *options, const struct datapath_class **class,
                           struct epc_error *error)
{
    struct epc_error obstacle;

    *class = options->datapath ? options->datapath : &datapath_ebpf;
    if (options->datapath)
        return options->device ? 0 : (*class)->probe(error);
    if (!(*class)->probe(&obstacle))
        return 0;
    *class = &datapath_user;

    int status = (*class)->probe(error);
    if (!status)
        log_info("using the user data plane: %s", obstacle.message);
    return status;
}

int agent_start(struct agent *agent, struct epc_error *error)
{
    const struct datapath_class *class;

    /* What can fail for a mere mistake comes before any interface is touched. */
    int status = connection_create(agent, &agent->connection, error);
    if (!status)
        status = choose_datapath(agent->options, &class, error);
    if (!status)
        status = ports_create(agent, class, &agent->ports, error);
    if (status)
        return status;

    struct datapath_config config = {
        .events = agent->events,
        .node = &agent->forwarder.node,
        .links = ports_links(agent->ports),
        .on_punt = on_punt,
        .context = agent,
        .tuning = agent->options->tuning,
    };
    if (agent->options->device)
        status =
            fpga_open_device(&config, agent->options->device, &agent->forwarder.datapath, error);
    else
        status = class->open(&config, &agent->forwarder.datapath, error);
    if (status) {
        ports_give_back_new(agent->ports);
        return status;
    }
    agent->own_answers = loop_timer(agent->events, answer_own_questions, agent);
    agent->held = held_create(&agent->forwarder, send_ask, agent);
    agent->tiers = tiers_create(
        &(struct tiers_config){agent->events, agent->options, &agent->forwarder,
                               connection_tls(agent->connection), on_punt, send_hits, agent});
    agent->neighbours = neighbours_create(agent);
    ports_adopt(agent->ports);
    ports_refresh(agent->ports);
    connection_start(agent->connection);
    return 0;
}

void agent_stop(struct agent *agent)
{
    neighbours_destroy(agent->neighbours);
    held_destroy(agent->held);
    tiers_destroy(agent->tiers);
    atlas_destroy(agent->atlas);
    free(agent->own_questions);
    if (agent->own_answers)
        event_free(agent->own_answers);
    forwarder_destroy(&agent->forwarder);
    ports_destroy(agent->ports);
    connection_destroy(agent->connection);
}

static int run(const struct agent_options *options, struct epc_error *error)
{
    struct agent agent = {.options = options, .events = loop_create()};
    int status = agent_start(&agent, error);

    if (!status) {
        char *speaker = xasprintf("%s %s", program_invocation_short_name, options->name);

        log_set_name(speaker);
        free(speaker);
        loop_run(agent.events);
    }
    agent_stop(&agent);
    event_base_free(agent.events);
    return status;
}

int agent_main(bool is_host, int argc, char **argv)
{
    struct agent_options options;
    struct epc_error error;

    log_set_name(program_invocation_short_name);
    if (options_parse(is_host, argc, argv, &options, &error)) {
        log_error("%s", error.message);
        return 1;
    }

    int status = 0;
    if (options.task == AGENT_RUN)
        status = run(&options, &error);
    else if (options.task == AGENT_DETACH)
        status = ports_detach(&options, &error);
    else if (options.task == AGENT_PROBE)
        status = options.datapath->probe(&error);
    if (status)
        log_error("%s", error.message);
    return status ? 1 : 0;
}

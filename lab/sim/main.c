/* epc-sim, which only the lab runs. It takes commands on standard input, one JSON array a line,
 * and answers each with a line:
 *
 *   ["build", CONTROLLERS, [[NAME, IS_HOST, ID, IPV4, [PORT_NUMBER...]]...], [LINK...]]
 *   ["link", LINK, STATE]    a LINK is [NODE, PORT_INDEX, NODE, PORT_INDEX], with nodes by number
 *   ["start", NODE]  ["kill", NODE]  ["ping", [[NODE, NODE]...]]
 *   ["reaction"]             microseconds from the last "link" to the last change in a host
 */
#include <arpa/inet.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "agent/ports.h"
#include "lab/sim/sim.h"
#include "lib/log.h"
#include "lib/loop.h"

/* With fewer, ports challenge absent neighbours for long. With more, a turn of the loop takes so
 * long that probes time out. */
#define STARTS_PER_TURN 512

struct program_state {
    struct sim sim;
    struct event *starter;
    size_t n_started;
    uint64_t link_changed_ns;
};

static void answer(struct sim *sim UNUSED, json_t *value)
{
    json_dumpf(value, stdout, JSON_COMPACT | JSON_ENCODE_ANY);
    json_decref(value);
    puts("");
    fflush(stdout);
}

static json_int_t number_at(const json_t *array, size_t index)
{
    return json_integer_value(json_array_get(array, index));
}

static const char *text_at(const json_t *array, size_t index)
{
    const char *text = json_string_value(json_array_get(array, index));

    return text ? text : "";
}

struct sim_node *sim_node_at(const struct sim *sim, const json_t *array, size_t index)
{
    size_t number = number_at(array, index);

    if (number >= sim->n_nodes)
        abort();
    return &sim->nodes[number];
}

static void kill_node(struct sim_node *node)
{
    if (node->agent.events)
        agent_stop(&node->agent);
    memset(&node->agent, 0, sizeof node->agent);
}

static void start_node(struct sim_node *node)
{
    struct epc_error error;

    if (node->agent.events)
        return;
    node->agent.options = &node->options;
    node->agent.events = node->sim->events;
    node->agent.forwarder.shelf = &node->sim->shelf;
    if (agent_start(&node->agent, &error)) {
        log_error("%s: %s", node->options.name, error.message);
        kill_node(node);
    }
}

static void start_some(evutil_socket_t fd UNUSED, short what UNUSED, void *argument)
{
    struct program_state *state = argument;

    for (size_t i = 0; i < STARTS_PER_TURN && state->n_started < state->sim.n_nodes; i++)
        start_node(&state->sim.nodes[state->n_started++]);
    if (state->n_started < state->sim.n_nodes)
        loop_timer_start(state->starter, 0);
}

static void describe_node(struct sim_node *node, const json_t *row)
{
    struct agent_options *options = &node->options;
    const json_t *numbers = json_array_get(row, 4);

    snprintf(options->name, sizeof options->name, "%s", text_at(row, 0));
    options->is_host = json_is_true(json_array_get(row, 1));
    parse_number(text_at(row, 2), UINT64_MAX, &options->dpid);
    options->datapath = &datapath_simulated;
    options->simulated = &node->machine;
    options->n_ports = MIN(json_array_size(numbers), EPC_MAX_PORTS);
    for (unsigned i = 0; i < options->n_ports; i++) {
        options->ports[i].number = number_at(numbers, i);
        snprintf(options->ports[i].name, IFNAMSIZ, "eth%u", options->ports[i].number);
    }
    node->carriers = xcalloc(options->n_ports + 1, sizeof *node->carriers);
    node->ends = xcalloc(options->n_ports + 1, sizeof *node->ends);
    node->machine = (struct simulated_machine){
        .carriers = node->carriers, .mtu = SIM_MTU, .mac = options->dpid};
    if (inet_pton(AF_INET, text_at(row, 3), node->machine.address.bytes) == 1)
        node->machine.address.size = sizeof(struct in_addr);
}

static void set_link(struct sim *sim, const json_t *link, const char *state)
{
    for (size_t near = 0; near <= 2; near += 2) {
        struct sim_node *node = sim_node_at(sim, link, near);
        uint8_t port = number_at(link, near + 1);

        node->ends[port] =
            (struct wire_end){sim_node_at(sim, link, 2 - near), number_at(link, 3 - near),
                              !strcmp(state, "blackhole")};
        node->carriers[port] = strcmp(state, "down") != 0;
        if (node->agent.events)
            ports_refresh_one(node->agent.ports, port);
    }
}

static json_t *build(struct program_state *state, const json_t *command)
{
    struct sim *sim = &state->sim;
    const json_t *rows = json_array_get(command, 2);
    const json_t *links = json_array_get(command, 3);
    struct endpoints controllers = {.count = 0};
    struct epc_error error;

    if (sim->nodes || endpoints_add(&controllers, text_at(command, 1), &error))
        return json_false();
    sim->n_nodes = json_array_size(rows);
    sim->nodes = xcalloc(sim->n_nodes, sizeof *sim->nodes);
    for (size_t i = 0; i < sim->n_nodes; i++) {
        sim->nodes[i].sim = sim;
        sim->nodes[i].options.controllers = controllers;
        describe_node(&sim->nodes[i], json_array_get(rows, i));
    }
    for (size_t i = 0; i < json_array_size(links); i++)
        set_link(sim, json_array_get(links, i), "up");
    loop_timer_start(state->starter, 0);
    return json_true();
}

/* NULL if the answer comes later. */
static json_t *obey(struct program_state *state, const json_t *command)
{
    struct sim *sim = &state->sim;
    const char *verb = text_at(command, 0);

    if (!strcmp(verb, "build"))
        return build(state, command);
    if (!strcmp(verb, "reaction"))
        return json_integer(
            (MAX(sim->host_changed_ns, state->link_changed_ns) - state->link_changed_ns) / 1000);
    if (!strcmp(verb, "ping") && !sim->pings) {
        pings_start(sim, json_array_get(command, 1), answer);
        return NULL;
    }
    if (!strcmp(verb, "link")) {
        state->link_changed_ns = time_now_ns();
        set_link(sim, json_array_get(command, 1), text_at(command, 2));
    } else if (!strcmp(verb, "start")) {
        start_node(sim_node_at(sim, command, 1));
    } else if (!strcmp(verb, "kill")) {
        kill_node(sim_node_at(sim, command, 1));
    } else {
        return json_false();
    }
    return json_true();
}

static void on_input(struct bufferevent *input, void *argument)
{
    struct program_state *state = argument;
    struct evbuffer *buffer = bufferevent_get_input(input);
    size_t size = evbuffer_get_length(buffer);
    struct evbuffer_ptr end;
    char last;

    /* A line may have megabytes, and the lab sends one at a time. */
    evbuffer_ptr_set(buffer, &end, size - 1, EVBUFFER_PTR_SET);
    if (evbuffer_copyout_from(buffer, &end, &last, 1) != 1 || last != '\n')
        return;

    json_t *command = json_loadb((char *)evbuffer_pullup(buffer, -1), size, 0, NULL);
    json_t *result = obey(state, command);
    evbuffer_drain(buffer, size);
    json_decref(command);
    if (result)
        answer(&state->sim, result);
}

static void on_end(struct bufferevent *input, short what UNUSED, void *state UNUSED)
{
    event_base_loopbreak(bufferevent_get_base(input));
}

static void tear_down(struct sim *sim)
{
    for (size_t i = 0; i < sim->n_nodes; i++) {
        kill_node(&sim->nodes[i]);
        free(sim->nodes[i].carriers);
        free(sim->nodes[i].ends);
    }
    pings_destroy(sim->pings);
    wires_destroy(sim);
    program_shelf_destroy(&sim->shelf);
    free(sim->nodes);
    event_base_free(sim->events);
}

int main(int argc, char **argv)
{
    if (argc > 1 && *argv[1] == '-') {
        puts(strcmp(argv[1], "--version") != 0 ? "usage: epc-sim LOG-LEVEL\n"
                                                 "The lab runs this for `epc-controller --net sim`."
                                               : "epc-sim " EPC_VERSION);
        return 0;
    }

    struct program_state state = {.sim.events = loop_create()};
    struct bufferevent *input = or_abort(bufferevent_socket_new(state.sim.events, STDIN_FILENO, 0));

    log_set_name("epc-sim");
    log_set_level(argc > 1 ? argv[1] : "warning", NULL);
    wires_init(&state.sim);
    state.starter = loop_timer(state.sim.events, start_some, &state);
    bufferevent_setcb(input, on_input, NULL, on_end, &state);
    bufferevent_enable(input, EV_READ);
    loop_run(state.sim.events);
    bufferevent_free(input);
    event_free(state.starter);
    tear_down(&state.sim);
    return 0;
}

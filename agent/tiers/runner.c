#include "agent/tiers/runner.h"

void runner_prepare(struct runner *runner)
{
    struct datapath *datapath = runner->forwarder->datapath;
    struct program *program = runner->forwarder->pipeline->program;

    interpreter_prepare(program);
    for (size_t i = 0; i < program->model->n_registers; i++)
        runner->cells[i] = datapath->class->cells(datapath, i);
}

const uint8_t *runner_take_up(struct runner *runner, uint32_t table, struct missed_frame *frame)
{
    runner->arrival = (struct arrival){
        .node = &runner->forwarder->node,
        .cells = runner->cells,
        .time_ns = time_now_ns(),
        .in_port = frame->in_port,
    };
    return interpreter_take_up(runner->machine, runner->forwarder->pipeline, &runner->arrival,
                               table,
                               &(struct frame){frame->buffer + PROGRAM_MAX_GROWTH, frame->size, 0});
}

static void output(struct forwarder *forwarder, uint8_t port, const struct frame *frame)
{
    int status =
        forwarder->datapath->class->send(forwarder->datapath, port, frame->data, frame->size);

    if (status)
        forwarder_drop_made(forwarder, status == -EMSGSIZE ? "too_long" : "send_failed");
}

static void carry_out(struct runner *runner, const struct frame *frame,
                      const struct verdict *verdict)
{
    struct forwarder *forwarder = runner->forwarder;
    uint8_t in_port = runner->arrival.in_port;

    switch (verdict->kind) {
    case VERDICT_DROP:
        forwarder_drop_made(
            forwarder, forwarder->pipeline->program->model->drop_reasons[verdict->drop_reason]);
        break;
    case VERDICT_OUTPUT:
        output(forwarder, verdict->port, frame);
        break;
    case VERDICT_FLOOD:
        for (unsigned port = 0; port < forwarder->node.n_ports; port++) {
            if (node_floods_to(&forwarder->node, in_port, port))
                output(forwarder, port, frame);
        }
        break;
    case VERDICT_PUNT:
        forwarder->n_punts_made++;
        runner->on_punt(runner->context,
                        &(struct punt){verdict->punt, in_port,
                                       &forwarder->pipeline->tables[verdict->table], verdict->key,
                                       frame->data, frame->size, false});
        break;
    }
}

void runner_go_on(struct runner *runner, struct table_entry *entry)
{
    struct verdict verdict;
    struct frame frame;

    interpreter_go_on(runner->machine, entry, &frame, &verdict);
    do
        carry_out(runner, &frame, &verdict);
    while (interpreter_run_copy(runner->machine, &frame, &verdict));
}

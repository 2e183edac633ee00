#include <endian.h>
#include <string.h>

#include "apps/scof/scof.h"

EPC_EMBED(scof_core_yaml, "apps/scof/core.yaml");

void scof_core_update(struct scof *scof, const struct epc_node *node)
{
    const uint8_t head = VECTOR_HEAD >> 40;
    const uint8_t width = vector_width(node->n_ports);
    uint64_t links[4] = {0};
    struct epc_error error;

    for (unsigned index = 1; index <= node->n_ports; index++) {
        if (scof_leads_to_switch(epc_port_by_index(node, index)))
            links[index / 64] |= htobe64(UINT64_C(1) << index % 64);
    }

    struct epc_value parameters[] = {{"width", NULL, &width, sizeof width},
                                     {"links0", NULL, &links[0], sizeof *links},
                                     {"links1", NULL, &links[1], sizeof *links},
                                     {"links2", NULL, &links[2], sizeof *links},
                                     {"links3", NULL, &links[3], sizeof *links}};
    struct epc_action follow = {
        .name = "follow", .parameters = parameters, .n_parameters = ARRAY_SIZE(parameters)};
    struct epc_entry entry = {.table = "vector_switch",
                              .match = &(struct epc_value){"head", NULL, &head, sizeof head},
                              .n_match = 1,
                              .actions = &follow,
                              .n_actions = 1};
    if (epc_entry_set(scof->app, node, &entry, &error))
        epc_log(scof->app, EPC_LOG_ERROR, "%s", error.message);
}

static void on_packet(const struct epc_event *event, void *app)
{
    if (!strcmp(event->table, "edge_probes"))
        epc_of_probe_heard(app, event->port, event->data, event->size);
}

int scof_core_start(struct scof *scof, struct epc_error *error)
{
    epc_subscribe(scof->app, EPC_EVENT_PACKET_IN, on_packet, scof->app);
    return epc_pipeline_add(scof->app, "scof/core.yaml", scof_core_yaml, error);
}

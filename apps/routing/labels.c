/* Turns paths into the actions of host.yaml. */
#include <errno.h>

#include "apps/routing/routing.h"

void mac_to_bytes(uint64_t mac, uint8_t bytes[MAC_SIZE])
{
    for (size_t i = 0; i < MAC_SIZE; i++)
        bytes[i] = mac >> 8 * (MAC_SIZE - 1 - i);
}

uint64_t mac_from_bytes(const uint8_t bytes[MAC_SIZE])
{
    uint64_t mac = 0;

    for (size_t i = 0; i < MAC_SIZE; i++)
        mac = mac << 8 | bytes[i];
    return mac;
}

/* A destination that no host is known to have gets what Ethernet does with it: a flood. */
static const char *action_without_paths(int outcome)
{
    if (outcome == -ENOENT)
        return "broadcast";
    return outcome == -E2BIG ? "path_too_long" : "no_path";
}

int labels_install(struct epc_app *app, const struct epc_node *host,
                   const struct epc_entry *identity, const struct epc_path *paths, int outcome,
                   struct epc_error *error)
{
    struct epc_action actions[EPC_MAX_PATHS] = {{.name = action_without_paths(outcome)}};
    struct epc_value parameters[EPC_MAX_PATHS][3];
    struct epc_entry entry = *identity;

    for (int i = 0; i < outcome; i++) {
        parameters[i][0] = (struct epc_value){"uplink", NULL, &paths[i].uplink, 1};
        parameters[i][1] = (struct epc_value){"hops", NULL, &paths[i].n_hops, 1};
        parameters[i][2] = (struct epc_value){"labels", NULL, paths[i].labels, paths[i].n_hops};
        actions[i] = (struct epc_action){.name = "label",
                                         .parameters = parameters[i],
                                         .n_parameters = 3,
                                         .weight = paths[i].weight};
    }
    entry.actions = actions;
    entry.n_actions = outcome > 0 ? outcome : 1;
    return epc_entry_set(app, host, &entry, error);
}

/* Turns paths into the actions of host.yaml and edge.yaml. */
#include <errno.h>
#include <string.h>

#include "apps/routing/routing.h"

/* Offsets in a labelled frame. */
#define AT_ETHERTYPE 12
#define AT_HEADER 14
#define AT_HOPS 15
#define AT_TYPE 18
#define AT_LABELS 20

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

int labels_install(struct epc_app *app, const struct epc_node *node,
                   const struct epc_entry *identity, const struct epc_path *paths, int outcome,
                   struct epc_error *error)
{
    struct epc_action actions[EPC_MAX_PATHS] = {{.name = action_without_paths(outcome)}};
    struct epc_value parameters[EPC_MAX_PATHS][3];
    struct epc_entry entry = *identity;

    for (int i = 0; i < outcome; i++) {
        parameters[i][2] = (struct epc_value){"uplink", NULL, &paths[i].uplink, 1};
        parameters[i][1] = (struct epc_value){"hops", NULL, &paths[i].n_hops, 1};
        parameters[i][0] = (struct epc_value){"labels", NULL, paths[i].labels, paths[i].n_hops};
        actions[i] = (struct epc_action){.name = "label",
                                         .parameters = parameters[i],
                                         .n_parameters = node->is_host ? 3 : 2,
                                         .weight = paths[i].weight};
    }
    entry.actions = actions;
    entry.n_actions = outcome > 0 ? outcome : 1;
    return epc_entry_set(app, node, &entry, error);
}

int labels_find(struct epc_app *app, const struct epc_node *from, const struct epc_node *to,
                struct epc_path paths[EPC_MAX_PATHS], struct epc_error *error)
{
    const struct epc_port *location = from->is_host ? epc_host_location(from) : NULL;
    const struct epc_node *start = location ? location->node : from;
    int count = epc_shortest_paths(app, start, to, paths, EPC_MAX_PATHS, error);

    for (struct epc_path *path = paths; !start->is_host && path - paths < count; path++) {
        if (path->n_hops == EPC_MAX_HOPS)
            return epc_fail(error, -E2BIG,
                            "the path from %s to %s is too long: labels reach across %d switches",
                            from->name, to->name, EPC_MAX_HOPS);
        memmove(path->labels + 1, path->labels, path->n_hops++);
        path->labels[0] = path->uplink;
        path->uplink = 1;
    }
    return count;
}

size_t labels_strip(const uint8_t *data, size_t size, uint8_t frame[EPC_MAX_FRAME])
{
    if (size < AT_LABELS || size > EPC_MAX_FRAME || memcmp(data + AT_ETHERTYPE, "\x88\xb5", 2) != 0)
        return 0;

    size_t payload = AT_HEADER + ((AT_LABELS - AT_HEADER + data[AT_HOPS] + 3u) & ~3u);
    if (payload > size)
        return 0;
    memcpy(frame, data, AT_ETHERTYPE);
    memcpy(frame + AT_ETHERTYPE, data + AT_TYPE, 2);
    memcpy(frame + AT_HEADER, data + payload, size - payload);
    return AT_HEADER + size - payload;
}

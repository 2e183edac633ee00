/* What becomes of a host's frame for which its switch has no entry. */
#include <errno.h>

#include "apps/scof/scof.h"

#define FLAG_PLACE 14
#define FLAG_CHALLENGE 3
#define WARN_EVERY_MS 10000

void scof_publish_drops(const struct scof *scof)
{
    static const char *const names[SCOF_N_DROPS] = {
        [SCOF_DROP_FORGED] = "dropped_forged",
        [SCOF_DROP_NO_PATH] = "dropped_no_path",
        [SCOF_DROP_PATH_TOO_LONG] = "dropped_path_too_long",
        [SCOF_DROP_NO_ROOM] = "dropped_no_room",
        [SCOF_DROP_STRAY] = "dropped_stray",
    };

    for (size_t i = 0; i < SCOF_N_DROPS; i++)
        epc_stat_set(scof->app, "scof", names[i], (double)scof->n_dropped[i]);
}

void scof_count_drop(struct scof *scof, enum scof_drop reason)
{
    scof->n_dropped[reason]++;
    scof_publish_drops(scof);
}

/* An agent sends them to any neighbour, and so also to an edge whose link is not proved yet. */
static bool is_challenge(const struct scof_frame *frame, const struct epc_sighting *seen)
{
    return seen->ethertype == SCOF_ETHERTYPE_PROBES && frame->size > FLAG_PLACE &&
           frame->data[FLAG_PLACE] >> 4 == FLAG_CHALLENGE;
}

/* Two real hosts may have addresses that look like a vector address. */
static bool is_forged(const struct scof *scof, const struct epc_sighting *seen)
{
    unsigned lane;
    uint32_t id;

    return seen->ethertype == SCOF_ETHERTYPE_LABELS || seen->ethertype == SCOF_ETHERTYPE_PROBES ||
           (vector_read((struct vector_address){seen->destination, seen->source}, &id, &lane) &&
            !epc_node_by_id(scof->app, true, seen->destination));
}

static void refuse(struct scof *scof, int status, const struct epc_error *error)
{
    scof_count_drop(scof, status == -EHOSTUNREACH ? SCOF_DROP_NO_PATH
                          : status == -E2BIG      ? SCOF_DROP_PATH_TOO_LONG
                                                  : SCOF_DROP_NO_ROOM);
    if (status == -EHOSTUNREACH || epc_now_ms() < scof->next_warning_ms)
        return;
    epc_log(scof->app, EPC_LOG_WARNING, "%s", error->message);
    scof->next_warning_ms = epc_now_ms() + WARN_EVERY_MS;
}

/* Address resolution and DHCP get no route, so that the controller goes on hearing from the hosts.
 */
static void hand_over(struct scof *scof, const struct scof_frame *frame,
                      const struct epc_node *from, const struct epc_node *to)
{
    struct epc_path path;

    if (epc_shortest_paths(scof->app, from, to, &path, 1, NULL) == -EHOSTUNREACH)
        scof_count_drop(scof, SCOF_DROP_NO_PATH);
    else
        epc_frame_send(scof->app, epc_host_location(to), frame->data, frame->size);
}

static void route(struct scof *scof, const struct scof_frame *frame, const struct epc_node *from,
                  const struct epc_node *to)
{
    struct scof_route *found;
    struct epc_error error;
    int status = scof_route_update(scof, from, to, &found, &error);

    if (status)
        refuse(scof, status, &error);
    else
        scof->edge->forward(scof, found, frame);
}

void scof_receive(struct scof *scof, const struct scof_frame *frame)
{
    struct epc_sighting seen;
    const struct epc_node *from;

    if (epc_sighting_read(frame->data, frame->size, &seen) || is_challenge(frame, &seen))
        return;
    if (is_forged(scof, &seen)) {
        scof_count_drop(scof, SCOF_DROP_FORGED);
        return;
    }
    if (epc_host_learn(scof->app, frame->port, &seen, &from) || seen.destination == EPC_PROMPT_MAC)
        return;

    const struct epc_node *to = epc_frame_receiver(scof->app, &seen);
    if (!to)
        epc_frame_flood(scof->app, frame->port, frame->data, frame->size);
    else if (epc_host_location(to) == frame->port)
        return;
    else if (seen.resolves || frame->is_caught)
        hand_over(scof, frame, from, to);
    else
        route(scof, frame, from, to);
}

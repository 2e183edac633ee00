/* Tells quickly which answers a change of the graph can concern. */
#include <string.h>

#include "apps/routing/routing.h"

#define MIXER UINT64_C(0x9e3779b97f4a7c15)
#define CROSSINGS_BITS (64 * CROSSINGS_WORDS)
#define CROSSINGS_HASHES 3

static uint64_t name_end(const struct epc_port *port)
{
    uint64_t mixed = ((uint64_t)port->node->slot << 8 | port->index) * MIXER;

    return (mixed ^ mixed >> 32) * MIXER;
}

/* The same from either end. */
static uint64_t name_link(const struct epc_port *one, const struct epc_port *other)
{
    return name_end(one) + name_end(other);
}

static unsigned bit_of(uint64_t link, int hash)
{
    return (link >> (48 - 16 * hash)) % CROSSINGS_BITS;
}

void news_add(struct news *news, const struct epc_event *event)
{
    if (news->count == ROUTING_MAX_NEWS)
        news->is_too_much = true;
    else if (event->type == EPC_EVENT_LINK_WEIGHT)
        news->changes[news->count++] = (struct change){.kind = LINK_WEIGHED};
    else if (event->type == EPC_EVENT_LINK_UP || event->type == EPC_EVENT_LINK_DOWN)
        news->changes[news->count++] =
            (struct change){event->type == EPC_EVENT_LINK_UP ? LINK_GAINED : LINK_LOST,
                            name_link(event->port, event->peer),
                            {event->node->slot, event->peer->node->slot}};
    else
        news->changes[news->count++] = (struct change){.kind = HOST_CHANGED, .id = event->node->id};
}

/* Gives the path's length. */
static uint32_t note_crossings(struct answer *answer, const struct epc_port *port,
                               const uint8_t *labels, size_t n_labels)
{
    uint32_t length = 0;

    for (size_t hop = 0; port && port->peer; hop++) {
        uint64_t link = name_link(port, port->peer);

        for (int hash = 0; hash < CROSSINGS_HASHES; hash++)
            answer->crossings[bit_of(link, hash) / 64] |= UINT64_C(1) << bit_of(link, hash) % 64;
        length += port->weight;
        port = hop < n_labels ? epc_port_by_index(port->peer->node, labels[hop]) : NULL;
    }
    return length;
}

void news_note_paths(struct answer *answer, const struct epc_node *from,
                     const struct epc_path *paths, int outcome)
{
    memset(answer->crossings, 0, sizeof answer->crossings);
    answer->n_paths = outcome > 0 ? outcome : 0;
    answer->length = 0;

    /* A switch's own port is the first of its labels. */
    for (const struct epc_path *path = paths; path < paths + answer->n_paths; path++) {
        if (from->is_host)
            answer->length = note_crossings(answer, epc_port_by_index(from, path->uplink),
                                            path->labels, path->n_hops);
        else
            answer->length = note_crossings(answer, epc_port_by_index(from, path->labels[0]),
                                            path->labels + 1, path->n_hops - 1);
    }
}

static bool may_cross(const struct answer *answer, uint64_t link)
{
    for (int hash = 0; hash < CROSSINGS_HASHES; hash++) {
        if (!(answer->crossings[bit_of(link, hash) / 64] >> bit_of(link, hash) % 64 & 1))
            return false;
    }
    return true;
}

/* A pair that holds as many paths as it can, and has lost none, has no use for one more. */
static bool would_gain(struct epc_app *app, const struct epc_node *from,
                       const struct answer *answer, const struct change *link)
{
    const struct epc_node *to = epc_node_by_id(app, true, mac_from_bytes(answer->subject.bytes));
    const struct epc_node *ends[] = {epc_node_by_slot(app, link->slots[0]),
                                     epc_node_by_slot(app, link->slots[1])};
    int longest = (int)answer->length - (answer->n_paths == EPC_MAX_PATHS && !answer->is_displaced);

    for (int near = 0; to && ends[0] && ends[1] && near < 2; near++) {
        int before = epc_distance(app, from, ends[near]);
        int after = epc_distance(app, to, ends[!near]);

        if (before >= 0 && after >= 0 && (before + 1 + after <= longest || !answer->n_paths))
            return true;
    }
    return false;
}

bool news_concern(struct routing *routing, const struct epc_node *from, struct answer *answer)
{
    const struct news *news = &routing->news;

    for (const struct change *change = news->changes; change < news->changes + news->count;
         change++) {
        if (change->kind == LINK_LOST && may_cross(answer, change->id))
            return answer->is_displaced = true;
        if (change->kind == LINK_GAINED && would_gain(routing->app, from, answer, change))
            return true;
        if (change->kind == LINK_WEIGHED)
            return true;
        if (change->kind == HOST_CHANGED && change->id == mac_from_bytes(answer->subject.bytes))
            return true;
    }
    /* A path that was too long may be gone, and a pinned one may be whole again. */
    return news->is_too_much || !answer->n_paths || routing_sender(routing, from)->n_pins;
}

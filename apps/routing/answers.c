/* Answers the questions of hosts and edge switches, remembers who holds what, and corrects just
 * those answers that a change has made wrong. */
#include <errno.h>
#include <string.h>

#include "apps/routing/routing.h"

#define UNTOLD 0 /* Never a digest. */
#define EVERYONE UINT64_C(0xffffffffffff)

/* FNV-1a. */
static uint64_t digest_more(uint64_t digest, const void *data, size_t size)
{
    for (size_t i = 0; i < size; i++)
        digest = (digest ^ ((const uint8_t *)data)[i]) * UINT64_C(0x100000001b3);
    return digest;
}

static uint64_t digest_paths(const struct epc_path *paths, int outcome)
{
    uint64_t digest = digest_more(UINT64_C(0xcbf29ce484222325), &outcome, sizeof outcome);

    for (int i = 0; i < outcome; i++) {
        digest = digest_more(digest, &paths[i].uplink, 1);
        digest = digest_more(digest, &paths[i].n_hops, 1);
        digest = digest_more(digest, paths[i].labels, paths[i].n_hops);
        digest = digest_more(digest, &paths[i].weight, sizeof paths[i].weight);
    }
    return digest | 1;
}

/* 'key' must outlive the result. */
static struct epc_entry identify(const struct epc_node *node, const struct epc_address *subject,
                                 struct epc_value *key)
{
    static const char *const tables[][3] = {
        {"edge_destinations", "edge_arp_targets", "edge_nd_targets"},
        {"destinations", "arp_targets", "nd_targets"},
    };
    const char *table = tables[node->is_host][subject->size == MAC_SIZE ? 0
                                              : subject->size == 4      ? 1
                                                                        : 2];

    *key = (struct epc_value){subject->size == MAC_SIZE ? "destination" : "ip", NULL,
                              subject->bytes, subject->size};
    return (struct epc_entry){.table = table, .match = key, .n_match = 1};
}

static void retract(struct routing *routing, const struct epc_node *node, struct answer *answer)
{
    struct epc_value key;
    struct epc_entry entry = identify(node, &answer->subject, &key);

    epc_entry_delete(routing->app, node, &entry, NULL);
}

static struct answer *find(const struct answers *answers, const struct epc_address *subject)
{
    for (size_t i = 0; i < answers->count; i++) {
        if (!memcmp(&answers->list[i].subject, subject, sizeof *subject))
            return &answers->list[i];
    }
    return NULL;
}

static struct answer *find_or_add(struct routing *routing, const struct epc_node *node,
                                  struct answers *answers, const struct epc_address *subject)
{
    bool is_unknown = answers == &routing_sender(routing, node)->unknown;
    size_t limit = is_unknown ? ROUTING_MAX_UNKNOWN : ROUTING_MAX_ANSWERS;
    struct answer *answer = find(answers, subject);

    if (answer)
        return answer;
    if (answers->count == limit) {
        answer = &answers->list[answers->oldest++ % limit];
        retract(routing, node, answer);
    } else {
        if (!(answers->count & (answers->count - 1)))
            answers->list = routing_resize(answers->list, 2 * answers->count, sizeof *answer);
        answer = &answers->list[answers->count++];
    }
    *answer = (struct answer){.subject = *subject, .digest = UNTOLD};
    return answer;
}

/* Leaves its entry alone. */
static void forget(struct answers *answers, struct answer *answer)
{
    if (answer)
        *answer = answers->list[--answers->count];
}

static void conclude(struct routing *routing, const struct epc_node *node, struct answer *answer,
                     uint64_t digest, int status, const struct epc_error *error)
{
    if (status)
        epc_log(routing->app, EPC_LOG_ERROR, "cannot answer %s: %s", node->name, error->message);
    routing->n_updates += answer->digest != UNTOLD;
    answer->digest = status ? UNTOLD : digest;
}

/* NULL also for a plain host that has lost its place: a flood may find it. */
static const struct epc_node *find_host(struct routing *routing, const struct epc_address *mac)
{
    const struct epc_node *host = epc_node_by_id(routing->app, true, mac_from_bytes(mac->bytes));

    return host && host->kind == EPC_NODE_PLAIN && !epc_host_location(host) ? NULL : host;
}

static void tell_paths(struct routing *routing, const struct epc_node *node, struct answer *answer)
{
    struct epc_route route = {.from = node, .to = find_host(routing, &answer->subject)};
    struct epc_path paths[EPC_MAX_PATHS];
    struct epc_error error;
    int outcome = route.to ? pins_get(routing->app, &route, paths, &error) : -ENOENT;
    uint64_t digest = digest_paths(paths, outcome);
    struct epc_value key;

    news_note_paths(answer, node, paths, outcome);
    if (digest == answer->digest)
        return;
    if (outcome == -E2BIG)
        epc_log(routing->app, EPC_LOG_WARNING, "%s", error.message);

    struct epc_entry entry = identify(node, &answer->subject, &key);
    int status = labels_install(routing->app, node, &entry, paths, outcome, &error);
    conclude(routing, node, answer, digest, status, &error);
}

static void tell_owner(struct routing *routing, const struct epc_node *node, struct answer *answer,
                       uint64_t owner)
{
    uint64_t digest = owner << 1 | 1;
    uint8_t mac[MAC_SIZE];
    struct epc_value parameter = {"mac", NULL, mac, sizeof mac};
    struct epc_action action = {.name = "resolve", .parameters = &parameter, .n_parameters = 1};
    struct epc_error error;
    struct epc_value key;
    struct epc_entry entry = identify(node, &answer->subject, &key);

    if (digest == answer->digest)
        return;
    mac_to_bytes(owner, mac);
    entry.actions = &action;
    entry.n_actions = 1;
    conclude(routing, node, answer, digest, epc_entry_set(routing->app, node, &entry, &error),
             &error);
}

static struct epc_address subject_for(uint64_t mac)
{
    struct epc_address subject = {.size = MAC_SIZE};

    mac_to_bytes(mac, subject.bytes);
    return subject;
}

/* The place for an answer, in the list that it now belongs to. It is in no other list. */
static struct answer *place(struct routing *routing, const struct epc_node *node,
                            const struct epc_address *subject, bool is_known)
{
    struct sender *sender = routing_sender(routing, node);
    struct answers *known = subject->size == MAC_SIZE ? &sender->destinations : &sender->addresses;
    struct answers *other = is_known ? &sender->unknown : known;
    struct answer *earlier = find(other, subject);
    uint64_t digest = earlier ? earlier->digest : UNTOLD;

    forget(other, earlier);

    struct answer *answer =
        find_or_add(routing, node, is_known ? known : &sender->unknown, subject);
    if (earlier)
        answer->digest = digest;
    return answer;
}

static void give_paths(struct routing *routing, const struct epc_node *node, uint64_t mac)
{
    struct epc_address subject = subject_for(mac);

    tell_paths(routing, node, place(routing, node, &subject, find_host(routing, &subject)));
}

/* A request for an address that no other host is known to have goes to everyone, if some may be
 * plain hosts that have never spoken. Otherwise it gets no entry, and so is dropped at its sender.
 * That is also the right end for a duplicate address check that finds no duplicate. */
static void give_owner(struct routing *routing, const struct epc_node *node,
                       struct epc_address address)
{
    const struct epc_node *owner = epc_host_by_address(routing->app, &address, node);

    if (owner || routing->has_edges)
        tell_owner(routing, node, place(routing, node, &address, owner),
                   owner ? owner->id : EVERYONE);
    /* With it, or the request would have to ask again to get there. */
    if (owner)
        give_paths(routing, node, owner->id);
}

void answers_give(struct routing *routing, const struct epc_event *ask)
{
    struct epc_address subject = {0};
    struct epc_value key;

    if (ask->n_key != 1 || ask->key->size > sizeof subject.bytes)
        return;
    subject.size = ask->key->size;
    memcpy(subject.bytes, ask->key->bytes, subject.size);
    /* Other apps' tables ask too. */
    if (strcmp(ask->table, identify(ask->node, &subject, &key).table) != 0)
        return;
    routing->n_asks += ask->type == EPC_EVENT_ASK;
    if (subject.size == MAC_SIZE)
        give_paths(routing, ask->node, mac_from_bytes(subject.bytes));
    else
        give_owner(routing, ask->node, subject);
}

void answers_revise_paths(struct routing *routing, const struct epc_node *node)
{
    const struct answers *answers = &routing_sender(routing, node)->destinations;

    for (size_t i = 0; i < answers->count; i++) {
        if (news_concern(routing, node, &answers->list[i]))
            tell_paths(routing, node, &answers->list[i]);
    }
}

void answers_revise_pair(struct routing *routing, const struct epc_node *node, uint64_t to)
{
    struct epc_address subject = subject_for(to);
    struct answer *answer = find(&routing_sender(routing, node)->destinations, &subject);

    if (answer)
        tell_paths(routing, node, answer);
}

/* From the end, because an answer that leaves the list gives its place to the last. */
static void revise_unknown(struct routing *routing, const struct epc_node *node)
{
    const struct answers *unknown = &routing_sender(routing, node)->unknown;

    for (size_t i = unknown->count; i--;) {
        struct epc_address subject = unknown->list[i].subject;

        if (subject.size == MAC_SIZE && find_host(routing, &subject))
            give_paths(routing, node, mac_from_bytes(subject.bytes));
        else if (subject.size != MAC_SIZE && epc_host_by_address(routing->app, &subject, node))
            give_owner(routing, node, subject);
    }
}

void answers_revise_addresses(struct routing *routing, const struct epc_node *node)
{
    struct answers *answers = &routing_sender(routing, node)->addresses;

    for (size_t i = answers->count; i--;) {
        struct answer *answer = &answers->list[i];
        const struct epc_node *owner = epc_host_by_address(routing->app, &answer->subject, node);

        if (owner) {
            tell_owner(routing, node, answer, owner->id);
        } else {
            retract(routing, node, answer);
            forget(answers, answer);
        }
    }
    revise_unknown(routing, node);
}

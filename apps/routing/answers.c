/* Answers hosts' questions, remembers who holds what, and corrects just those answers that a change
 * has made wrong. */
#include <errno.h>
#include <string.h>

#include "apps/routing/routing.h"

#define UNTOLD 0 /* Never a digest. */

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
static struct epc_entry identify(const struct epc_address *subject, struct epc_value *key)
{
    const char *table = subject->size == MAC_SIZE ? "destinations"
                        : subject->size == 4      ? "arp_targets"
                                                  : "nd_targets";

    *key = (struct epc_value){subject->size == MAC_SIZE ? "destination" : "ip", NULL,
                              subject->bytes, subject->size};
    return (struct epc_entry){.table = table, .match = key, .n_match = 1};
}

static void retract(struct routing *routing, const struct epc_node *host, struct answer *answer)
{
    struct epc_value key;
    struct epc_entry entry = identify(&answer->subject, &key);

    epc_entry_delete(routing->app, host, &entry, NULL);
}

static struct answer *find(const struct answers *answers, const struct epc_address *subject)
{
    for (size_t i = 0; i < answers->count; i++) {
        if (!memcmp(&answers->list[i].subject, subject, sizeof *subject))
            return &answers->list[i];
    }
    return NULL;
}

static struct answer *find_or_add(struct routing *routing, const struct epc_node *host,
                                  struct answers *answers, const struct epc_address *subject)
{
    struct answer *answer = find(answers, subject);

    if (answer)
        return answer;
    if (answers->count == ROUTING_MAX_ANSWERS) {
        answer = &answers->list[answers->oldest++ % ROUTING_MAX_ANSWERS];
        retract(routing, host, answer);
    } else {
        if (!(answers->count & (answers->count - 1)))
            answers->list = routing_resize(answers->list, 2 * answers->count, sizeof *answer);
        answer = &answers->list[answers->count++];
    }
    *answer = (struct answer){*subject, UNTOLD};
    return answer;
}

static void conclude(struct routing *routing, const struct epc_node *host, struct answer *answer,
                     uint64_t digest, int status, const struct epc_error *error)
{
    if (status)
        epc_log(routing->app, EPC_LOG_ERROR, "cannot answer %s: %s", host->name, error->message);
    routing->n_updates += answer->digest != UNTOLD;
    answer->digest = status ? UNTOLD : digest;
}

static void tell_paths(struct routing *routing, const struct epc_node *host, struct answer *answer)
{
    struct epc_route route = {
        .from = host,
        .to = epc_node_by_id(routing->app, true, mac_from_bytes(answer->subject.bytes)),
    };
    struct epc_path paths[EPC_MAX_PATHS];
    struct epc_error error;
    int outcome = route.to ? pins_get(routing->app, &route, paths, &error) : -ENOENT;
    uint64_t digest = digest_paths(paths, outcome);
    struct epc_value key;

    if (digest == answer->digest)
        return;
    if (outcome == -E2BIG)
        epc_log(routing->app, EPC_LOG_WARNING, "%s", error.message);

    struct epc_entry entry = identify(&answer->subject, &key);
    int status = labels_install(routing->app, host, &entry, paths, outcome, &error);
    conclude(routing, host, answer, digest, status, &error);
}

static void tell_owner(struct routing *routing, const struct epc_node *host, struct answer *answer,
                       const struct epc_node *owner)
{
    uint64_t digest = owner->id << 1 | 1;
    uint8_t mac[MAC_SIZE];
    struct epc_value parameter = {"mac", NULL, mac, sizeof mac};
    struct epc_action action = {.name = "resolve", .parameters = &parameter, .n_parameters = 1};
    struct epc_error error;
    struct epc_value key;
    struct epc_entry entry = identify(&answer->subject, &key);

    if (digest == answer->digest)
        return;
    mac_to_bytes(owner->id, mac);
    entry.actions = &action;
    entry.n_actions = 1;
    conclude(routing, host, answer, digest, epc_entry_set(routing->app, host, &entry, &error),
             &error);
}

static struct epc_address subject_for(uint64_t mac)
{
    struct epc_address subject = {.size = MAC_SIZE};

    mac_to_bytes(mac, subject.bytes);
    return subject;
}

static void give_paths(struct routing *routing, const struct epc_node *host, uint64_t mac)
{
    struct answers *answers = &routing_sender(routing, host)->destinations;
    struct epc_address subject = subject_for(mac);

    tell_paths(routing, host, find_or_add(routing, host, answers, &subject));
}

/* A request for an address that no other host has gets no entry, and so is dropped at its sender.
 * That is also the right end for a duplicate address check that finds no duplicate. */
static void give_owner(struct routing *routing, const struct epc_node *host,
                       const struct epc_address *address)
{
    const struct epc_node *owner = epc_host_by_address(routing->app, address, host);
    struct answers *answers = &routing_sender(routing, host)->addresses;

    if (!owner)
        return;
    tell_owner(routing, host, find_or_add(routing, host, answers, address), owner);
    /* With it, or the request would have to ask again to get there. */
    give_paths(routing, host, owner->id);
}

void answers_give(struct routing *routing, const struct epc_event *ask)
{
    struct epc_address subject = {0};
    struct epc_value key;

    if (!ask->node->is_host || ask->n_key != 1 || ask->key->size > sizeof subject.bytes)
        return;
    subject.size = ask->key->size;
    memcpy(subject.bytes, ask->key->bytes, subject.size);
    /* Other apps' tables ask too. */
    if (strcmp(ask->table, identify(&subject, &key).table) != 0)
        return;
    routing->n_asks++;
    if (subject.size == MAC_SIZE)
        give_paths(routing, ask->node, mac_from_bytes(subject.bytes));
    else
        give_owner(routing, ask->node, &subject);
}

void answers_revise_paths(struct routing *routing, const struct epc_node *host)
{
    const struct answers *answers = &routing_sender(routing, host)->destinations;

    for (size_t i = 0; i < answers->count; i++)
        tell_paths(routing, host, &answers->list[i]);
}

void answers_revise_pair(struct routing *routing, const struct epc_node *host, uint64_t to)
{
    struct epc_address subject = subject_for(to);
    struct answer *answer = find(&routing_sender(routing, host)->destinations, &subject);

    if (answer)
        tell_paths(routing, host, answer);
}

void answers_revise_addresses(struct routing *routing, const struct epc_node *host)
{
    struct answers *answers = &routing_sender(routing, host)->addresses;

    for (size_t i = answers->count; i--;) {
        struct answer *answer = &answers->list[i];
        const struct epc_node *owner = epc_host_by_address(routing->app, &answer->subject, host);

        if (owner) {
            tell_owner(routing, host, answer, owner);
        } else {
            retract(routing, host, answer);
            *answer = answers->list[--answers->count];
        }
    }
}

/* Each end of a link runs its own proof: it repeats a challenge until the answer comes. A proof
 * that an end begins by itself is "opening", and makes the neighbour begin one too. That second
 * proof is not opening, which is what ends the exchange. */
#include "agent/discovery/trust.h"

#include <stdlib.h>

#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <openssl/params.h>

#include "agent/discovery/frame.h"

#define NONCE_SIZE 16
#define TAG_SIZE 32
#define MESSAGE_SIZE (FRAME_ETHERNET_SIZE + 24 + NONCE_SIZE + TAG_SIZE)
#define MAX_MTU 65535
#define FIRST_RETRY_MS 10
#define LAST_RETRY_MS 4000
#define AFTER_PADDED 1  /* In place of an MTU: a padded challenge went just before this one. */
#define SHORT_ANSWERS 4 /* To those, with none to a padded one, show that it does not fit. */

enum kind {
    KIND_OPENING_CHALLENGE,
    KIND_CHALLENGE,
    KIND_ANSWER,
};

/* One end of a link, from when it comes up until it goes down or its agent ends. */
struct end {
    uint8_t role; /* That its neighbour's port has. */
    uint64_t id;
    uint8_t port;
    uint64_t session;
};

struct message {
    unsigned kind;
    struct end sender;
    uint8_t offers;
    uint32_t mtu; /* That a challenge is padded to, or that an answer confirms; otherwise 0. */
    uint8_t nonce[NONCE_SIZE];
};

struct proof {
    bool running;
    bool opening;
    bool heard; /* Somebody is there, so padding is worth its bytes. */
    unsigned short_answers;
    unsigned retry_ms; /* 0 before the first try. */
    uint64_t due;
    uint8_t nonce[NONCE_SIZE];
};

struct port {
    struct trust_link link;
    struct end self;
    struct end neighbour;
    uint64_t admitted_session; /* Of the last sender, proved or not. */
    struct proof proof;
    struct trust_result result;
};

struct trust {
    struct trust_config config;
    struct trust_counters counters;
    bool has_key;
    uint8_t key[TRUST_KEY_SIZE];
    struct port ports[]; /* By index. */
};

/* The tag covers all between the Ethernet header and itself. */
static bool compute_tag(const struct trust *trust, const uint8_t *frame, uint8_t tag[TAG_SIZE])
{
    static EVP_MAC_CTX *hmac; /* Finding the algorithm takes several times as long as a tag. */

    if (!hmac) {
        EVP_MAC *algorithm = or_abort(EVP_MAC_fetch(NULL, "HMAC", NULL));

        hmac = or_abort(EVP_MAC_CTX_new(algorithm));
        EVP_MAC_free(algorithm);
        EVP_MAC_CTX_set_params(
            hmac, (OSSL_PARAM[]){OSSL_PARAM_utf8_string("digest", "SHA256", 6), OSSL_PARAM_END});
    }
    return EVP_MAC_init(hmac, trust->key, sizeof trust->key, NULL) &&
           EVP_MAC_update(hmac, frame + FRAME_ETHERNET_SIZE,
                          MESSAGE_SIZE - FRAME_ETHERNET_SIZE - TAG_SIZE) &&
           EVP_MAC_final(hmac, tag, NULL, TAG_SIZE);
}

static void send_message(struct trust *trust, const struct port *port, enum kind kind, uint32_t mtu,
                         const uint8_t nonce[NONCE_SIZE])
{
    size_t size = MAX(MESSAGE_SIZE, kind == KIND_ANSWER ? 0 : FRAME_ETHERNET_SIZE + mtu);
    struct wire_writer writer = {.data = xcalloc(1, size), .size = size};

    frame_put_start(&writer, port->self.id, FRAME_CHALLENGE, kind);
    wire_put(&writer, port->self.role, 1);
    wire_put(&writer, port->self.id, 8);
    wire_put(&writer, port->self.port, 1);
    wire_put(&writer, port->self.session, 8);
    wire_put(&writer, port->link.offers, 1);
    wire_put(&writer, mtu, 4);
    wire_put_bytes(&writer, nonce, NONCE_SIZE);
    if (compute_tag(trust, writer.data, writer.data + writer.position)) {
        trust->counters.frames++;
        trust->config.send_frame(trust->config.context, port->self.port, writer.data, size);
    }
    free(writer.data);
}

/* Reads what follows the kind, and gives true if a holder of the key made it. */
static bool read_message(const struct trust *trust, struct wire_reader *reader,
                         struct message *message)
{
    uint8_t expected[TAG_SIZE];

    message->sender.role = wire_get(reader, 1);
    message->sender.id = wire_get(reader, 8);
    message->sender.port = wire_get(reader, 1);
    message->sender.session = wire_get(reader, 8);
    message->offers = wire_get(reader, 1);
    message->mtu = wire_get(reader, 4);
    wire_get_bytes(reader, message->nonce, NONCE_SIZE);

    const uint8_t *tag = wire_take(reader, TAG_SIZE);
    return !reader->overrun && message->kind <= KIND_ANSWER &&
           (message->sender.role == EPC_PORT_TO_HOST ||
            message->sender.role == EPC_PORT_TO_SWITCH) &&
           compute_tag(trust, reader->data, expected) && !CRYPTO_memcmp(tag, expected, TAG_SIZE);
}

static bool same_port(const struct end *a, const struct end *b)
{
    return a->role == b->role && a->id == b->id && a->port == b->port;
}

static bool needs_padding(const struct port *port)
{
    return port->link.mtu > port->link.safe_mtu;
}

/* The padded challenge goes first, so that a slow neighbour also answers it first. */
static void challenge(struct trust *trust, struct port *port, bool opening, uint64_t now)
{
    struct proof *proof = &port->proof;
    enum kind kind = opening ? KIND_OPENING_CHALLENGE : KIND_CHALLENGE;
    bool first = !proof->retry_ms;

    if (proof->retry_ms == LAST_RETRY_MS) {
        proof->heard = false;
        trust->config.random(trust->config.context, proof->nonce, NONCE_SIZE);
    }

    bool pads = needs_padding(port) && (first || proof->heard);
    if (pads)
        send_message(trust, port, kind, port->link.mtu, proof->nonce);
    if (!needs_padding(port) || !first)
        send_message(trust, port, kind, pads ? AFTER_PADDED : 0, proof->nonce);
    proof->retry_ms = first ? FIRST_RETRY_MS : MIN(2 * proof->retry_ms, LAST_RETRY_MS);
    proof->due = now + proof->retry_ms;
}

static void begin_proof(struct trust *trust, struct port *port, bool opening, uint64_t now)
{
    port->proof = (struct proof){.running = true, .opening = opening, .heard = !opening};
    trust->config.random(trust->config.context, port->proof.nonce, NONCE_SIZE);
    if (trust->has_key)
        challenge(trust, port, opening, now);
}

/* Ends the back-off of a proof whose neighbour has turned up. */
static void hurry_proof(struct proof *proof, uint64_t due)
{
    proof->heard = true;
    proof->retry_ms = MIN(proof->retry_ms, FIRST_RETRY_MS);
    proof->due = MIN(proof->due, due);
}

static void set_result(struct trust *trust, struct port *port, const struct trust_result *result)
{
    const struct trust_result *old = &port->result;

    if (old->generation == result->generation && old->mtu == result->mtu &&
        old->neighbour_offers == result->neighbour_offers)
        return;
    port->result = *result;
    trust->config.changed(trust->config.context, port->self.port, &port->result);
}

static void finish_proof(struct trust *trust, struct port *port, const struct message *answer,
                         uint32_t mtu)
{
    struct trust_result result = {answer->sender.role, port->result.generation, mtu,
                                  answer->offers};

    if (!result.generation || !same_port(&port->neighbour, &answer->sender) ||
        port->neighbour.session != answer->sender.session) {
        while (!result.generation || result.generation == port->result.generation)
            trust->config.random(trust->config.context, &result.generation,
                                 sizeof result.generation);
    }
    port->neighbour = answer->sender;
    port->proof.running = false;
    set_result(trust, port, &result);
}

static void receive_answer(struct trust *trust, struct port *port, const struct message *answer,
                           uint64_t now)
{
    struct proof *proof = &port->proof;

    if (memcmp(answer->nonce, proof->nonce, NONCE_SIZE) != 0) {
        trust->counters.refused++;
        return;
    }
    if (!proof->running)
        return; /* The challenge was repeated, and so is its answer. */

    if (needs_padding(port) && answer->mtu == port->link.mtu)
        finish_proof(trust, port, answer, port->link.mtu);
    else if (!needs_padding(port) ||
             (answer->mtu == AFTER_PADDED && ++proof->short_answers >= SHORT_ANSWERS))
        finish_proof(trust, port, answer, port->link.safe_mtu);
    else
        hurry_proof(proof, now + FIRST_RETRY_MS);
}

static void receive_challenge(struct trust *trust, struct port *port, const struct message *message,
                              size_t size, uint64_t now)
{
    bool fits = message->mtu <= size - FRAME_ETHERNET_SIZE &&
                message->mtu <= MAX(port->link.mtu, port->link.safe_mtu);

    send_message(trust, port, KIND_ANSWER, fits ? message->mtu : 0, message->nonce);
    if (message->kind != KIND_OPENING_CHALLENGE)
        return;
    if (!port->proof.running) {
        begin_proof(trust, port, false, now);
        return;
    }

    /* Two opening proofs would otherwise drive each other as fast as the link allows. */
    bool at_once = !port->proof.heard || port->proof.retry_ms > 2 * FIRST_RETRY_MS;
    hurry_proof(&port->proof, now + FIRST_RETRY_MS);
    /* A neighbour that is asking needs no prompt, unless this end has a change to pass on. */
    if (at_once)
        challenge(trust, port, port->proof.opening && port->result.generation, now);
}

/* Neither end may get a generation from a session that is about to end. */
static bool admit(struct trust *trust, struct port *port, const struct end *sender)
{
    if (sender->session != port->admitted_session && trust->config.has_bounced &&
        trust->config.has_bounced(trust->config.context, port->self.port))
        return false;
    port->admitted_session = sender->session;
    return true;
}

struct trust *trust_create(const struct trust_config *config)
{
    struct trust *trust = xcalloc(1, sizeof *trust + (config->n_ports + 1) * sizeof(struct port));
    uint8_t role = config->is_host ? EPC_PORT_TO_HOST : EPC_PORT_TO_SWITCH;

    trust->config = *config;
    for (unsigned i = 1; i <= config->n_ports; i++)
        trust->ports[i].self = (struct end){.role = role, .id = config->id, .port = i};
    return trust;
}

void trust_destroy(struct trust *trust)
{
    if (trust)
        OPENSSL_cleanse(trust->key, sizeof trust->key);
    free(trust);
}

void trust_set_key(struct trust *trust, const uint8_t key[TRUST_KEY_SIZE], uint64_t now)
{
    memcpy(trust->key, key, TRUST_KEY_SIZE);
    trust->has_key = true;
    for (unsigned i = 1; i <= trust->config.n_ports; i++) {
        if (trust->ports[i].proof.running)
            begin_proof(trust, &trust->ports[i], true, now);
    }
}

void trust_set_link(struct trust *trust, uint8_t index, const struct trust_link *link, uint64_t now)
{
    if (!index || index > trust->config.n_ports)
        return;

    struct port *port = &trust->ports[index];
    struct trust_link old = port->link;

    port->link = *link;
    port->link.mtu = MIN(link->mtu, MAX_MTU);
    if (!link->up) {
        port->proof = (struct proof){0};
        set_result(trust, port, &(struct trust_result){0});
        return;
    }
    if (!old.up)
        trust->config.random(trust->config.context, &port->self.session, sizeof port->self.session);
    if (!old.up || old.mtu != port->link.mtu || old.safe_mtu != link->safe_mtu ||
        old.offers != link->offers)
        begin_proof(trust, port, true, now);
}

struct trust_memento trust_save(const struct trust *trust, uint8_t index)
{
    const struct port *port = &trust->ports[index];

    return (struct trust_memento){port->link,         port->result,
                                  port->self.session, port->neighbour.session,
                                  port->neighbour.id, port->neighbour.port};
}

void trust_restore(struct trust *trust, uint8_t index, const struct trust_memento *memento)
{
    struct port *port = &trust->ports[index];

    port->link = memento->link;
    port->self.session = memento->own_session;
    port->neighbour = (struct end){memento->result.role, memento->neighbour_id,
                                   memento->neighbour_port, memento->neighbour_session};
    set_result(trust, port, &memento->result);
}

bool trust_receive_frame(struct trust *trust, uint8_t index, const uint8_t *frame, size_t size,
                         uint64_t now)
{
    struct wire_reader reader = {.data = frame, .size = size};
    struct message message;

    if (frame_get_start(&reader, &message.kind) != FRAME_CHALLENGE)
        return false;
    if (!index || index > trust->config.n_ports || !trust->has_key || !trust->ports[index].link.up)
        return true;

    struct port *port = &trust->ports[index];
    if (!read_message(trust, &reader, &message) || same_port(&message.sender, &port->self))
        trust->counters.refused++;
    else if (!admit(trust, port, &message.sender))
        return true;
    else if (message.kind == KIND_ANSWER)
        receive_answer(trust, port, &message, now);
    else
        receive_challenge(trust, port, &message, size, now);
    return true;
}

uint64_t trust_run(struct trust *trust, uint64_t now)
{
    uint64_t next = DISCOVERY_NEVER;

    for (unsigned i = 1; trust->has_key && i <= trust->config.n_ports; i++) {
        struct port *port = &trust->ports[i];

        if (!port->proof.running)
            continue;
        if (port->proof.due <= now)
            challenge(trust, port, port->proof.opening, now);
        next = MIN(next, port->proof.due);
    }
    return next;
}

const struct trust_counters *trust_counters(const struct trust *trust)
{
    return &trust->counters;
}

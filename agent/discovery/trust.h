/* The challenge by which two neighbours prove to each other that they hold the fabric's key, and
 * find out how long a frame their link carries. Nobody else learns who the neighbour is. Like
 * discovery.h, it does no I/O. */
#ifndef AGENT_DISCOVERY_TRUST_H
#define AGENT_DISCOVERY_TRUST_H

#include "agent/discovery/discovery.h"

#define TRUST_KEY_SIZE 32

/* This end of a link. */
struct trust_link {
    bool up;
    uint32_t safe_mtu; /* Taken on faith: what the interface had before the agent raised it. */
    uint32_t mtu;      /* To be proved by a frame of that size, if it is more. */
    uint8_t offers;    /* Bits for the neighbour, which mean nothing here. */
};

/* What has been proved. All zeros on a port that is down or untrusted. */
struct trust_result {
    enum epc_port_role role;
    uint32_t generation;
    uint32_t mtu;
    uint8_t neighbour_offers;
};

/* The callbacks must not call back into this module. */
struct trust_config {
    bool is_host;
    uint64_t id;
    unsigned n_ports;
    void (*random)(void *context, void *bytes, size_t size);
    void (*send_frame)(void *context, uint8_t port, const uint8_t *frame, size_t size);
    void (*changed)(void *context, uint8_t port, const struct trust_result *result);
    void *context;
    /* Whether the link has gone down since trust_set_link() last spoke of it. While that holds, the
     * port neither answers nor trusts anybody new. May be NULL. */
    bool (*has_bounced)(void *context, uint8_t port);
};

struct trust_counters {
    uint64_t frames;  /* Sent. */
    uint64_t refused; /* Malformed, stale, reflected or made with another key. */
};

struct trust *trust_create(const struct trust_config *config);
void trust_destroy(struct trust *trust);

/* Nothing is sent before the first key. A new key leaves trusted ports trusted. */
void trust_set_key(struct trust *trust, const uint8_t key[TRUST_KEY_SIZE], uint64_t now);

/* Going down ends the trust. Other changes are proved or passed on while the trust stays. */
void trust_set_link(struct trust *trust, uint8_t port, const struct trust_link *link, uint64_t now);

/* What a later process needs to go on trusting a neighbour, which will notice nothing. */
struct trust_memento {
    struct trust_link link;
    struct trust_result result;
    uint64_t own_session;
    uint64_t neighbour_session;
    uint64_t neighbour_id;
    uint8_t neighbour_port;
};

struct trust_memento trust_save(const struct trust *trust, uint8_t port);
void trust_restore(struct trust *trust, uint8_t port, const struct trust_memento *memento);

/* Takes a whole Ethernet frame and returns true if it belongs to this exchange. */
bool trust_receive_frame(struct trust *trust, uint8_t port, const uint8_t *frame, size_t size,
                         uint64_t now);

/* As discovery_run(). */
uint64_t trust_run(struct trust *trust, uint64_t now);

const struct trust_counters *trust_counters(const struct trust *trust);

#endif

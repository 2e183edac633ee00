/* The messages on the topic "discovery", between the topo app and the agents. docs/discovery.md
 * says when each is sent. Integers are big-endian, and the decoder is safe on any bytes. */
#ifndef EPC_DISCOVERY_H
#define EPC_DISCOVERY_H

#include <errno.h>

#include <epc/agent.h>

#define EPC_DISCOVERY_TOPIC "discovery"

#define EPC_DISCOVERY_MAX_RECORDS 64 /* In one report. */
#define EPC_DISCOVERY_START_SIZE 15
#define EPC_DISCOVERY_QUIET_SIZE 16
#define EPC_DISCOVERY_RECORD_SIZE 33
#define EPC_DISCOVERY_MAX_SIZE (2 + EPC_DISCOVERY_MAX_RECORDS * EPC_DISCOVERY_RECORD_SIZE)

#define EPC_DISCOVERY_MIN_MS 100 /* For the times in the settings. */
#define EPC_DISCOVERY_MAX_MS 3600000

enum epc_discovery_type {
    EPC_DISCOVERY_START = 1, /* To an agent: explore, and report all that you know. */
    EPC_DISCOVERY_WATCH = 2, /* To an agent: the network has started, so keep checking it. */
    EPC_DISCOVERY_REPORT = 3,
    EPC_DISCOVERY_ACK = 4,      /* To an agent, for each report. */
    EPC_DISCOVERY_PING = 5,     /* To an agent: take in the frames that wait, and then answer. */
    EPC_DISCOVERY_STAND_IN = 6, /* To a switch: your hosts cannot probe, so do not wait for them. */
    EPC_DISCOVERY_PONG = 7,
    EPC_DISCOVERY_QUIET =
        8, /* A port of the sender has stopped, or begun again, to hear anything. */
};

struct epc_discovery_settings {
    bool ownership;      /* Without it every host explores the whole network, as in Sourcey. */
    uint8_t radius;      /* Switches from a prober to the edge of its region: 1 to EPC_MAX_HOPS. */
    uint32_t watch_ms;   /* Between two checks of a link. */
    uint32_t silence_ms; /* Over which the tries of a failing check are spread. */
    uint32_t pulse_ms;   /* Between two frames that a port sends in any case. */
};

#define EPC_DISCOVERY_DEFAULTS                                                                     \
    {                                                                                              \
        .ownership = true, .radius = 16, .watch_ms = 3000, .silence_ms = 2000, .pulse_ms = 550     \
    }

/* A port, for as long as it trusts one neighbour. */
struct epc_discovery_end {
    uint64_t id;
    uint32_t generation;
    uint8_t port;
    bool is_host;
};

/* What a port knows of its link. */
struct epc_discovery_record {
    struct epc_discovery_end end;
    struct epc_discovery_end peer; /* All zeros if it has never been heard. */
    uint32_t version; /* Raised by the port's own node, so it orders the reports of all probers. */
    bool silent;
};

struct epc_discovery_message {
    enum epc_discovery_type type;
    struct epc_discovery_settings settings; /* Of a start. */
    bool exploring;                         /* Of a report, like the rest: more is to come. */
    size_t n_records; /* A quiet message has 'end' and 'silent' of the first. */
    struct epc_discovery_record records[EPC_DISCOVERY_MAX_RECORDS];
};

/* For an app whose hosts cannot probe: the switch does so at once, unless another has reached it.
 * That lasts until the switch next joins. */
static inline int epc_discovery_stand_in(struct epc_app *app, const struct epc_node *node)
{
    static const uint8_t message = EPC_DISCOVERY_STAND_IN;

    return epc_message_send(app, node, EPC_DISCOVERY_TOPIC, &message, sizeof message);
}

static inline bool epc_discovery_same_end(const struct epc_discovery_end *a,
                                          const struct epc_discovery_end *b)
{
    return a->id == b->id && a->generation == b->generation && a->port == b->port &&
           a->is_host == b->is_host;
}

static inline void epc_discovery_put(uint8_t **cursor, uint64_t value, unsigned size)
{
    while (size--)
        *(*cursor)++ = (uint8_t)(value >> 8 * size);
}

static inline void epc_discovery_put_end(uint8_t **cursor, const struct epc_discovery_end *end)
{
    epc_discovery_put(cursor, end->is_host, 1);
    epc_discovery_put(cursor, end->id, 8);
    epc_discovery_put(cursor, end->port, 1);
    epc_discovery_put(cursor, end->generation, 4);
}

/* Gives the size. */
static inline size_t epc_discovery_encode(const struct epc_discovery_message *message,
                                          uint8_t data[EPC_DISCOVERY_MAX_SIZE])
{
    uint8_t *cursor = data;

    epc_discovery_put(&cursor, message->type, 1);
    if (message->type == EPC_DISCOVERY_START) {
        epc_discovery_put(&cursor, message->settings.ownership, 1);
        epc_discovery_put(&cursor, message->settings.radius, 1);
        epc_discovery_put(&cursor, message->settings.watch_ms, 4);
        epc_discovery_put(&cursor, message->settings.silence_ms, 4);
        epc_discovery_put(&cursor, message->settings.pulse_ms, 4);
    } else if (message->type == EPC_DISCOVERY_QUIET) {
        epc_discovery_put_end(&cursor, &message->records[0].end);
        epc_discovery_put(&cursor, message->records[0].silent, 1);
    } else if (message->type == EPC_DISCOVERY_REPORT) {
        epc_discovery_put(&cursor, message->exploring, 1);
        for (size_t i = 0; i < message->n_records && i < EPC_DISCOVERY_MAX_RECORDS; i++) {
            epc_discovery_put_end(&cursor, &message->records[i].end);
            epc_discovery_put_end(&cursor, &message->records[i].peer);
            epc_discovery_put(&cursor, message->records[i].version, 4);
            epc_discovery_put(&cursor, message->records[i].silent, 1);
        }
    }
    return (size_t)(cursor - data);
}

/* The readers below run only once the whole message's size has been checked. */
static inline uint64_t epc_discovery_get(const uint8_t **cursor, unsigned size)
{
    uint64_t value = 0;

    while (size--)
        value = value << 8 | *(*cursor)++;
    return value;
}

static inline void epc_discovery_get_end(const uint8_t **cursor, struct epc_discovery_end *end)
{
    end->is_host = epc_discovery_get(cursor, 1);
    end->id = epc_discovery_get(cursor, 8);
    end->port = (uint8_t)epc_discovery_get(cursor, 1);
    end->generation = (uint32_t)epc_discovery_get(cursor, 4);
}

static inline bool epc_discovery_get_start(const uint8_t *cursor,
                                           struct epc_discovery_settings *settings)
{
    settings->ownership = epc_discovery_get(&cursor, 1);
    settings->radius = (uint8_t)epc_discovery_get(&cursor, 1);
    settings->watch_ms = (uint32_t)epc_discovery_get(&cursor, 4);
    settings->silence_ms = (uint32_t)epc_discovery_get(&cursor, 4);
    settings->pulse_ms = (uint32_t)epc_discovery_get(&cursor, 4);
    return settings->pulse_ms >= EPC_DISCOVERY_MIN_MS &&
           settings->pulse_ms <= EPC_DISCOVERY_MAX_MS && settings->radius >= 1 &&
           settings->radius <= EPC_MAX_HOPS && settings->watch_ms >= EPC_DISCOVERY_MIN_MS &&
           settings->watch_ms <= EPC_DISCOVERY_MAX_MS &&
           settings->silence_ms >= EPC_DISCOVERY_MIN_MS &&
           settings->silence_ms <= EPC_DISCOVERY_MAX_MS;
}

static inline bool epc_discovery_get_report(const uint8_t *cursor,
                                            struct epc_discovery_message *message)
{
    message->exploring = epc_discovery_get(&cursor, 1);
    for (size_t i = 0; i < message->n_records; i++) {
        struct epc_discovery_record *record = &message->records[i];

        epc_discovery_get_end(&cursor, &record->end);
        epc_discovery_get_end(&cursor, &record->peer);
        record->version = (uint32_t)epc_discovery_get(&cursor, 4);
        record->silent = epc_discovery_get(&cursor, 1);
        if (!record->end.port || !record->end.generation || !record->version)
            return false;
        if (!record->silent && (!record->peer.port || !record->peer.generation))
            return false;
    }
    return true;
}

/* Gives 0 or -EBADMSG. */
static inline int epc_discovery_decode(const uint8_t *data, size_t size,
                                       struct epc_discovery_message *message)
{
    bool valid = false;

    if (!size || size > EPC_DISCOVERY_MAX_SIZE)
        return -EBADMSG;
    message->type = (enum epc_discovery_type)data[0];
    if (data[0] == EPC_DISCOVERY_WATCH || data[0] == EPC_DISCOVERY_ACK ||
        data[0] == EPC_DISCOVERY_PING || data[0] == EPC_DISCOVERY_STAND_IN ||
        data[0] == EPC_DISCOVERY_PONG) {
        valid = size == 1;
    } else if (data[0] == EPC_DISCOVERY_QUIET && size == EPC_DISCOVERY_QUIET_SIZE) {
        const uint8_t *cursor = data + 1;

        epc_discovery_get_end(&cursor, &message->records[0].end);
        message->records[0].silent = *cursor;
        valid = true;
    } else if (data[0] == EPC_DISCOVERY_START && size == EPC_DISCOVERY_START_SIZE) {
        valid = epc_discovery_get_start(data + 1, &message->settings);
    } else if (data[0] == EPC_DISCOVERY_REPORT && size % EPC_DISCOVERY_RECORD_SIZE == 2) {
        message->n_records = size / EPC_DISCOVERY_RECORD_SIZE;
        valid = epc_discovery_get_report(data + 1, message);
    }
    return valid ? 0 : -EBADMSG;
}

#endif

/* Fuzzes a whole daemon. Its own main() starts it, and libFuzzer takes the place of loop_run(). An
 * input is a script (script.proto), which is played to the daemon over Unix sockets. The clock
 * moves only when the script says so, and the random numbers are the same for each input.
 *
 * The daemon lives on from one input to the next, but after each its peers hang up and a minute
 * passes. */
#ifndef TESTS_FUZZ_RIG_DAEMON_H
#define TESTS_FUZZ_RIG_DAEMON_H

#include <sys/un.h>

#include "lib/channel.h"
#include "tests/fuzz/rig/script.pb-c.h"

struct peer {
    unsigned index;
    int fd; /* -1 while it is closed. */
    uint8_t heard[1 << 16];
    size_t n_heard; /* The end of the daemon's last answer. */
};

struct daemon_target {
    unsigned n_peers;
    /* Calls daemon_main(). */
    int (*start)(void);
    /* Sets the peer's descriptor. It may also begin the conversation. */
    void (*open)(struct peer *peer);
    /* For a step with a message. */
    void (*send)(struct peer *peer, const Fuzz__Step *step);
};

/* Each target defines it. */
extern const struct daemon_target daemon_target;

/* The program's real main(). The list ends with NULL. */
int daemon_main(const char **arguments);

/* In a folder that goes when the fuzzer ends. Never freed. */
const char *daemon_path(const char *name);

/* Moves the clock, and runs the daemon until it has nothing to do. */
void daemon_run(uint64_t elapsed_ms);

struct sockaddr_un daemon_address(const char *name);
void peer_connect(struct peer *peer, const char *name);

/* Each lets the daemon answer, and closes the peer if the daemon has hung up. */
void peer_send(struct peer *peer, const void *data, size_t size);
void peer_send_message(struct peer *peer, const ProtobufCMessage *message);

#endif

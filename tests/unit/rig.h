/* One node that runs pipeline files in the interpreter, and frames to give it. Frames are written
 * in hex, with spaces anywhere. */
#ifndef TESTS_UNIT_RIG_H
#define TESTS_UNIT_RIG_H

#include "tests/unit/unit.h"

#include "pipeline/interpreter.h"
#include "pipeline/registers.h"

#define RIG_MAX_FRAME 1024

/* The ports of every rig, by index. A port's number is 100 more, but 0 for the local one. */
enum {
    RIG_LOCAL,
    RIG_TO_HOST,
    RIG_TO_SWITCH,
    RIG_OFF_TREE, /* To a switch. Those before it flood. */
    RIG_UNTRUSTED,
    RIG_DOWN,
    RIG_N_PORTS,
};

#define RIG_MAC_A "02000000000a"
#define RIG_MAC_B "02000000000b"
#define RIG_A_TO_B RIG_MAC_B RIG_MAC_A
/* From 10.0.0.1 to 10.0.0.2, and from fd00::1 to fd00::2. A length of 0 sets no limit. */
#define RIG_IPV4(fragment, protocol)                                                               \
    "4500 0000 0001" fragment "40" protocol "0000 0a000001 0a000002"
#define RIG_IPV6(next_header)                                                                      \
    "60000000 0000" next_header "40 fd000000000000000000000000000001"                              \
    "fd000000000000000000000000000002"
/* From port 1000 to port 23, and to port 53. */
#define RIG_TCP "03e8 0017 00000001 00000000 5002 ffff 0000 0000"
#define RIG_UDP "03e8 0035 0000 0000"
#define RIG_TELNET "0800" RIG_IPV4("4000", "06") RIG_TCP

struct rig {
    struct pipeline *pipeline;
    struct registers *registers;
    struct interpreter *interpreter;
    struct arrival arrival; /* A test may set its time. */
    struct node_record node;
    struct verdict verdict;
    uint8_t frame[RIG_MAX_FRAME + PROGRAM_MAX_GROWTH]; /* As the last run left it. */
    size_t size;
    size_t checksum_start; /* Goes into a run and comes out of it. */
    char outcome[128];
};

/* Compiles files, up to a NULL. One that holds a colon is the text itself, and is called a.yaml,
 * b.yaml and so on by its position. */
int rig_compile(const char *const *files, struct program **program, struct epc_error *error);

struct rig *rig_from_program(struct program *program);
struct rig *rig_from_files(const char *const *files);
#define rig_create(...) rig_from_files((const char *const[]){__VA_ARGS__, NULL})
void rig_destroy(struct rig *rig);

/* Adds an entry. 'match' and 'parameters' are as in "name=value name=value". */
void rig_add(struct rig *rig, const char *table, const char *match, const char *action,
             const char *parameters);

/* These give "output INDEX", "flood", "drop REASON", "discovery", "packet_in" or "ask TABLE KEY".
 */
const char *rig_run(struct rig *rig, uint8_t in_port, const char *hex);
const char *rig_run_bytes(struct rig *rig, uint8_t in_port, const uint8_t *bytes, size_t size);

/* Likewise for the next copy that the frame has made, or "none". */
const char *rig_run_copy(struct rig *rig);

size_t rig_unhex(const char *hex, uint8_t bytes[RIG_MAX_FRAME]);

#define assert_outcome(rig, in_port, hex, outcome)                                                 \
    assert_string_equal(rig_run(rig, in_port, hex), outcome)

#define assert_frame(rig, hex)                                                                     \
    do {                                                                                           \
        uint8_t expected[RIG_MAX_FRAME];                                                           \
        assert_int_equal((rig)->size, rig_unhex(hex, expected));                                   \
        assert_memory_equal((rig)->frame, expected, (rig)->size);                                  \
    } while (0)

#endif

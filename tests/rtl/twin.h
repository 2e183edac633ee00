/* The simulated circuit under the agent's driver, beside the interpreter. Both get the same
 * programs, entries and frames, and any difference fails the test. */
#ifndef TESTS_RTL_TWIN_H
#define TESTS_RTL_TWIN_H

#include "tests/unit/unit.h"

#include "agent/datapath/fpga/fpga.h"
#include "agent/datapath/fpga/model.h"
#include "pipeline/compiler/fpga/plan.h"

/* Ports by index; a port's number is 100 more. */
enum {
    TWIN_TO_HOST = 1,
    TWIN_TO_SWITCH,
    TWIN_OFF_TREE,
    TWIN_UNTRUSTED,
    TWIN_DOWN,
    TWIN_TO_OTHER_HOST,
    TWIN_N_PORTS,
};
#define TWIN_CPU TWIN_N_PORTS

struct twin_frame {
    uint8_t in_port;
    uint8_t out_port; /* Or TWIN_CPU. */
    Pb__PuntKind punt;
    const char *table;
    size_t size;
    uint8_t *data;
};

struct twin_frames {
    struct twin_frame *frames;
    size_t count;
};

struct twin {
    struct model *model;
    struct bus bus; /* The model's, but the driver cannot close it. */
    struct circuit circuit;
    struct node_record node;
    struct datapath_link links[TWIN_N_PORTS];
    struct datapath_config config;
    struct datapath *datapath;
    struct interpreter *machine;
    struct pipeline *pipeline;  /* The driver's. */
    struct pipeline *reference; /* The interpreter's. */

    struct twin_frames offered; /* For the next twin_compare(). */
    struct twin_frames seen;    /* What has come out. */
    uint64_t seed;
    unsigned idle_percent;
    unsigned busy_percent;

    uint64_t entry_cycles; /* That the latest frames took to go in. */
    size_t n_compared;
    size_t n_delivered;
    size_t n_edited;
    size_t n_too_deep; /* Dropped for a documented limit, and so left out. */
};

/* The path of the model to test. */
extern const char *twin_model;

struct twin *twin_create(void);
void twin_destroy(struct twin *twin);

/* Closes the driver, and replaces the circuit with one that has just been configured. */
void twin_power_cycle(struct twin *twin);

/* Closes the driver, and opens another on 'bus' while the circuit stays as it is. */
void twin_restart(struct twin *twin, struct bus *bus);

int twin_load(struct twin *twin, struct program *program, struct epc_error *error);

/* Takes files as rig_compile() does. */
int twin_try_files(struct twin *twin, const char *const *files, struct epc_error *error);
void twin_load_files(struct twin *twin, const char *const *files);
#define FILES(...) ((const char *const[]){__VA_ARGS__, NULL})

/* After a failure neither has changed. */
int twin_put(struct twin *twin, const Pb__Entry *message, struct epc_error *error);
void twin_remove(struct twin *twin, const Pb__Entry *message);

void twin_offer(struct twin *twin, uint8_t port, const uint8_t *data, size_t size);

/* Runs the offered frames through both, back to back, and compares what comes out and all counters.
 */
void twin_compare(struct twin *twin);

/* Clocks the circuit until it is empty. */
void twin_drain(struct twin *twin);
void twin_forget(struct twin_frames *list);
uint64_t twin_drops(struct twin *twin, enum drop_reason reason);

#endif

/* The user and the ebpf data plane side by side, each on veths of its own. Whatever is done is done
 * to both, and the test fails unless they then agree in every byte, punt and counter. */
#ifndef TESTS_UNIT_DATAPATH_TWINS_H
#define TESTS_UNIT_DATAPATH_TWINS_H

#include "tests/unit/datapath_node.h"

#define TWINS_PORTS 5        /* Indexes from 0. */
#define TWINS_MISSING_PORT 3 /* Does not exist. */
#define TWINS_NARROW_PORT 4  /* Has an MTU of TWINS_NARROW_MTU. */
#define TWINS_NARROW_MTU 200
#define TWINS_MTU 20000

/* A frame as it would be on a wire. */
struct seen {
    size_t size; /* 0 if there is none. */
    uint8_t data[TWINS_MTU + 32];
};

/* Frames in the order in which they came, each after its size. */
struct history {
    uint8_t *bytes;
    size_t size;
};

/* What became of the latest frame. Of several on one port, or several punts, the last is shown. */
struct outcome {
    struct seen outputs[TWINS_PORTS];
    size_t n_outputs;
    size_t n_punts;
    struct punt punt; /* Points into 'key' and 'punted'. */
    uint8_t key[PROGRAM_MAX_KEY];
    struct seen punted;
    struct history histories[TWINS_PORTS + 1]; /* The last is of punts. */
};

struct twin {
    struct test_node node;
    int wires[TWINS_PORTS]; /* Packet sockets on the far ends. */
    struct outcome outcome;
    struct datapath_counters counters; /* After the latest frame. */
};

struct twins {
    struct event_base *events;
    struct twin user;
    struct twin ebpf;
    char context[64]; /* For messages. */
};

/* For cmocka. Makes a network namespace. */
int twins_set_up(void **state);
int twins_tear_down(void **state);
#define TWINS_TEST(test) cmocka_unit_test_setup_teardown(test, twins_set_up, twins_tear_down)

void twins_load(struct twins *twins, struct program *program);
/* If ebpf refuses the program, this says why, and both keep what they had. */
int twins_try_load(struct twins *twins, struct program *program, struct epc_error *error);
bool twins_put(struct twins *twins, const Pb__Entry *message);
void twins_remove(struct twins *twins, const Pb__Entry *message);
void twins_set_port(struct twins *twins, uint8_t port, struct port_record record);

/* Sends a frame to a port from outside, or injects it. */
const struct outcome *twins_send(struct twins *twins, uint8_t port, const uint8_t *data,
                                 size_t size);
const struct outcome *twins_inject(struct twins *twins, uint8_t port, const uint8_t *data,
                                   size_t size);

/* Compares the entries of all tables, and returns the packets that they have counted. */
uint64_t twins_compare_entries(struct twins *twins);

/* Compares the cells of all registers, and returns how many are not zero. */
uint64_t twins_compare_cells(struct twins *twins);

/* For tests of one data plane. */
void twin_open(struct twins *twins, struct twin *twin);
void twin_transmit(struct twin *twin, uint8_t port, const uint8_t *data, size_t size);

/* Runs the event loop until that many frames have come out and been punted. */
void twin_await(struct twins *twins, struct twin *twin, size_t n_outputs, size_t n_punts);

#endif

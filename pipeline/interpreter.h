/* Runs one frame through a pipeline. This is the reference for every data plane. */
#ifndef PIPELINE_INTERPRETER_H
#define PIPELINE_INTERPRETER_H

#include <epc/port.h>

#include "pipeline/pipeline.h"

/* All that a data plane knows about a port. */
struct port_record {
    bool exists;
    bool up;
    bool floods;
    uint8_t role;    /* An epc_port_role. */
    uint32_t number; /* The user's; 0 for the local port. */
};

struct node_record {
    uint64_t id;
    unsigned n_ports; /* One more than the highest index. */
    struct port_record ports[EPC_MAX_PORTS + 1];
};

/* Whether a flood that came in at 'in_port' leaves by 'port'. */
static inline bool node_floods_to(const struct node_record *node, unsigned in_port, unsigned port)
{
    const struct port_record *record = &node->ports[port];

    return port != in_port && record->exists && record->up && record->floods;
}

struct frame {
    uint8_t *data; /* PROGRAM_MAX_GROWTH bytes in front of it are the interpreter's to use. */
    size_t size;
    /* A byte offset that follows its byte through inserts and removals, for a checksum that is
     * still to be finished. 0 means none, also once that byte has been removed. */
    size_t checksum_start;
};

enum verdict_kind {
    VERDICT_DROP,
    VERDICT_OUTPUT, /* To a port that exists and is up. */
    VERDICT_FLOOD,  /* To at least one port. */
    VERDICT_PUNT,
};

/* Only the members that its kind needs are set. */
struct verdict {
    enum verdict_kind kind;
    uint32_t drop_reason;
    uint8_t port;
    Pb__PuntKind punt;
    uint32_t table;               /* That punted. */
    uint8_t key[PROGRAM_MAX_KEY]; /* That it looked up. */
};

/* All that a run depends on, apart from the pipeline and the frame. */
struct arrival {
    const struct node_record *node;
    volatile uint64_t *const *cells; /* For each of the program's registers: see registers.h. */
    uint64_t time_ns;
    uint8_t in_port;
    uint16_t segment_size; /* Of an offloaded frame. */
    bool shares_tables;    /* Other threads count in the same entries. */
};

/* The state of the frame in hand, and its copies. Each thread needs its own. */
struct interpreter;

/* 'seed' decides the values of OP_RANDOM. */
struct interpreter *interpreter_create(uint64_t seed);
void interpreter_destroy(struct interpreter *machine);

/* Does now what the first frame through 'program' would otherwise wait for; threads must not race
 * to that. Returns whether the program reads the time of arrival. */
bool interpreter_prepare(struct program *program);

/* Edits 'frame' in place, and updates cells and the counters of the entries that it hits. */
void interpreter_run_frame(struct interpreter *machine, struct pipeline *pipeline,
                           const struct arrival *arrival, struct frame *frame,
                           struct verdict *verdict);

/* One frame of a batch. Each has an interpreter of its own. */
struct batch_item {
    struct interpreter *machine;
    struct frame *frame;
    struct arrival arrival;
    struct verdict verdict;
};

/* How many frames to run at a time: TABLE_MAX_BATCH if a table is too large for the cache, and no
 * frame can see what an earlier one has stored; otherwise 1. */
size_t interpreter_batch_size(const struct pipeline *pipeline);

/* As interpreter_run_frame() for each. The frames go through a large table together. */
void interpreter_run_batch(struct pipeline *pipeline, struct batch_item *items, size_t n_items);

/* Runs the next copy that the latest frame has made, or returns false if there is none. No entry
 * may have changed in between, and the frame's arrival must still be there. The copy's bytes are
 * valid until the next call. Copies that are dropped as too_many_copies come last, and are empty.
 */
bool interpreter_run_copy(struct interpreter *machine, struct frame *frame,
                          struct verdict *verdict);

/* Takes up a frame that the fast tier of 'table' has punted, and takes its carry off. Returns the
 * key that has missed, or NULL if the frame is too short. interpreter_prepare() has been called. */
const uint8_t *interpreter_take_up(struct interpreter *machine, struct pipeline *pipeline,
                                   const struct arrival *arrival, uint32_t table,
                                   const struct frame *frame);

/* Runs the rest of the pipeline on that frame, as if it had hit 'entry'. Copies follow as usual. */
void interpreter_go_on(struct interpreter *machine, struct table_entry *entry, struct frame *frame,
                       struct verdict *verdict);

struct parsed_header {
    uint32_t slot;
    uint32_t start; /* In bytes. */
    uint32_t length;
    /* Parsing stopped here and left the slot absent, because the header's length is wrong or runs
     * past the parser's end. 'length' is then what there is up to that end, which may be 0. */
    bool is_cut_short;
};

/* Only parses. Gives the headers in wire order, and returns their number. */
size_t interpreter_parse(struct interpreter *machine, struct program *program, const uint8_t *data,
                         size_t size, struct parsed_header headers[PROGRAM_MAX_SLOTS]);

/* Likewise, for people who read captures: it goes on past PROGRAM_PARSE_DEPTH, and a header that
 * finds no slot free takes its node's last one again. It stops after 'max_headers', at least 1. */
size_t interpreter_parse_deep(struct interpreter *machine, struct program *program,
                              const uint8_t *data, size_t size, struct parsed_header *headers,
                              size_t max_headers);

#endif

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
    VERDICT_FLOOD,
    VERDICT_PUNT,
};

struct verdict {
    enum verdict_kind kind;
    uint32_t drop_reason;
    uint8_t port;
    Pb__PuntKind punt;
    uint32_t table;               /* That punted. */
    uint8_t key[PROGRAM_MAX_KEY]; /* That it looked up. */
};

/* Edits 'frame' in place and updates the counters of the entries that it hits. */
void interpreter_run(struct pipeline *pipeline, const struct node_record *node, uint8_t in_port,
                     struct frame *frame, struct verdict *verdict);

#endif

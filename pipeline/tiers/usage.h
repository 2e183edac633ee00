/* What parts of a program touch. A zeroed record says nothing. */
#ifndef PIPELINE_TIERS_USAGE_H
#define PIPELINE_TIERS_USAGE_H

#include "pipeline/program.h"

struct usage {
    bool slots[PROGRAM_MAX_SLOTS];
    bool metadata[PROGRAM_MAX_METADATA]; /* By byte. */
    bool edits;                          /* The frame, or where its headers lie. */
    bool copies;
    bool outputs;
    bool needs_its_key; /* It asks the controller, or is for discovery. */
};

/* Adds any message of proto/pipeline.proto, with all that is in it. */
void usage_add(struct usage *usage, const ProtobufCMessage *message);

/* Adds what can have happened to a frame by the time that it reaches a table. */
void usage_add_earlier(struct usage *usage, const Pb__Program *program, size_t table);

#endif

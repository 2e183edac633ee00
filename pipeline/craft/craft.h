/* What the two halves of trace_make_frame() share: the settings, and the way through the parser. */
#ifndef PIPELINE_CRAFT_CRAFT_H
#define PIPELINE_CRAFT_CRAFT_H

#include "pipeline/program.h"

#define CRAFT_MAX_NAMED 12 /* Headers that the settings ask for. */
#define CRAFT_MAX_PATH 32  /* Headers in the frame. */

struct setting {
    uint32_t slot;
    uint32_t offset; /* In bits, from the header's start. */
    uint32_t bits;   /* 0 if it only names the header. */
    bool is_default;
    uint8_t value[PROGRAM_MAX_PARAMETERS]; /* Right-aligned in whole bytes. */
};

struct hop {
    const Pb__ParserNode *node;
    const Pb__ParserCase *exit; /* NULL in the last. */
    uint32_t slot;
};

struct recipe {
    const Pb__Program *program;
    struct setting *settings;
    size_t n_settings;
    struct hop path[CRAFT_MAX_PATH];
    size_t length;
};

int craft_read_setting(const Pb__Program *program, const char *text, struct setting *setting,
                       struct epc_error *error);

/* Finds the shortest path that has all the headers that the settings ask for, and that none of them
 * contradicts. Among equals it prefers the headers of the earlier defaults. */
int craft_find_path(struct recipe *recipe, struct epc_error *error);

/* The last setting, other than a default, that has a bit of this field of 'slot'; or NULL. */
const struct setting *craft_find_setting(const struct recipe *recipe, uint32_t slot,
                                         uint32_t offset, uint32_t bits);

#endif

/* What <epc/frame.h> remembers. Both tables are caches, in which a new item displaces an old. */
#ifndef CONTROLLER_FRAMES_H
#define CONTROLLER_FRAMES_H

#include <epc/frame.h>

#define FRAMES_N_REMEMBERED 4096

struct recent_flood {
    uint32_t hash;
    const struct epc_port *from; /* Only compared. */
    uint64_t until_ms;
};

/* A request for an address, while it is being repeated. */
struct recent_request {
    uint32_t hash;
    unsigned n_tries;
    uint64_t until_ms;
};

/* A zeroed one is empty. */
struct frames {
    struct recent_flood floods[FRAMES_N_REMEMBERED];
    struct recent_request requests[FRAMES_N_REMEMBERED];
};

#endif

/* The messages on the topic "atlas", by which the routing app gives a host's agent the whole graph.
 * With it the host finds paths by itself while it has no controller.
 *
 * A message is whole records, and a graph is those from one BEGIN to the next END. Each starts with
 * its kind. Integers are big-endian, and nodes are numbered by their slots. */
#ifndef EPC_ATLAS_H
#define EPC_ATLAS_H

#define EPC_ATLAS_TOPIC "atlas"

#define EPC_ATLAS_MAX_NODES 131072

enum epc_atlas_record {
    EPC_ATLAS_BEGIN = 1,
    EPC_ATLAS_NODE = 2,    /* Slot (4), is-host (1), id (8), ports (1). */
    EPC_ATLAS_ADDRESS = 3, /* Of the node before it: size (1), bytes. */
    EPC_ATLAS_LINK = 4,    /* After all nodes. Twice: slot (4), port (1). */
    EPC_ATLAS_PLACE = 5,   /* Likewise, for a plain host and the port that it is behind. */
    EPC_ATLAS_END = 6,
};

#endif

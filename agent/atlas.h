/* A host's copy of the graph (see <epc/atlas.h>), from which it answers the routing app's questions
 * itself while it has no controller. The next controller finds those entries in the inventory. */
#ifndef AGENT_ATLAS_H
#define AGENT_ATLAS_H

#include "agent/forwarder.h"

struct atlas *atlas_create(struct forwarder *forwarder);
/* These take NULL too. */
void atlas_destroy(struct atlas *atlas);
bool atlas_knows_table(const struct atlas *atlas, const struct table *table);

/* A graph with a malformed record is not used. */
void atlas_receive(struct atlas *atlas, const uint8_t *data, size_t size);

/* Puts the entries for a key of such a table, if the graph has its host. Not from a punt. */
void atlas_answer(struct atlas *atlas, const uint8_t *key, size_t size);

#endif

/* The tables that threads read: copies of the agent's, which it keeps up to date.
 *
 * Either each thread has a copy, and applies changes to it between two batches. Or they share one,
 * by read-copy-update: they are turned to the agent's own tables, which have the changes; once each
 * has ended the batch in hand, the agent changes the shared copy and turns them back. Both ways, a
 * frame sees all the changes of one replicas_flush() or none.
 *
 * An entry's counters are the sum over the agent's tables and the copies. */
#ifndef AGENT_DATAPATH_USER_REPLICAS_H
#define AGENT_DATAPATH_USER_REPLICAS_H

#include "agent/datapath/user/threads.h"

struct replicas;

/* Borrows from 'original'. A pipeline with a table that learns is never shared. */
struct replicas *replicas_create(struct threads *threads, const struct datapath_tuning *tuning,
                                 const struct installation *original);

/* Once no thread reads the copies. Hands their counters to the original. */
void replicas_destroy(struct replicas *replicas);

/* Puts the copies in force. 'total' gets what the threads have counted until then. */
void replicas_install(struct replicas *replicas, struct datapath_counters *total);

/* The entry with this one's identity has come, changed or gone in the original. */
void replicas_note(struct replicas *replicas, const struct table *table,
                   const struct table_entry *entry);
void replicas_flush(struct replicas *replicas);

/* Moves what the threads have learned and counted to the original's table. */
void replicas_gather_learned(struct replicas *replicas, const struct table *table);

/* Adds what the copies of an entry have counted, in a table that does not learn. */
void replicas_count(const struct replicas *replicas, const struct table *table,
                    const struct table_entry *entry, struct entry_counters *counters);

#endif

/* The plugin API: all that an app needs. docs/plugins.md is the guide.
 *
 * Everything runs on the controller's one thread, so a callback must not block. The controller owns
 * the structures that it hands out and may add members at their ends; an app only reads them. What
 * an app passes in is copied, unless its description says otherwise.
 *
 * A structure that an app allocates, or is handed in an array, never changes its size. A new member
 * takes the place of a reserved one, and zero in it keeps today's meaning: so initialize such a
 * structure by name, which zeroes the rest. Those with nothing reserved are final. An enum may gain
 * values, so pass over any that you do not know. */
#ifndef EPC_EPC_H
#define EPC_EPC_H

#include <epc/agent.h>
#include <epc/app.h>
#include <epc/command.h>
#include <epc/embed.h>
#include <epc/event.h>
#include <epc/frame.h>
#include <epc/graph.h>
#include <epc/host.h>
#include <epc/openflow.h>
#include <epc/pipeline.h>
#include <epc/route.h>
#include <epc/store.h>

#endif

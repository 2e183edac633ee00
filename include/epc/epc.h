/* The plugin API: all that an app needs. docs/plugins.md is the guide.
 *
 * Everything runs on the controller's one thread, so a callback must not block. The controller owns
 * the structures that it hands out and may add members at their ends; an app only reads them. What
 * an app passes in is copied, unless its description says otherwise. */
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

/* The controller's state, in one place so that its parts can reach each other. Everything runs on
 * one thread. */
#ifndef CONTROLLER_CONTROLLER_H
#define CONTROLLER_CONTROLLER_H

#include "controller/apps.h"
#include "controller/credentials.h"
#include "controller/events.h"
#include "controller/frames.h"
#include "controller/hosts.h"
#include "controller/intent.h"
#include "controller/network.h"
#include "controller/options.h"
#include "controller/recovery.h"
#include "controller/store/state.h"
#include "controller/tiers/feed.h"

struct controller {
    struct event_base *loop;
    int argc;
    char **argv;
    struct options *options;
    struct credentials credentials;
    struct network network;
    struct intent intent;
    struct events events;
    struct apps apps;
    struct hosts hosts;
    struct frames frames;
    struct feed feed;
    struct recovery recovery;
    struct state state;
    uint64_t election; /* By which this one leads, or 0 if it is alone. */
    uint64_t n_changes_sent;
    struct sessions *sessions;
    struct openflow *openflow;
    struct event_stream *event_stream;
};

#endif

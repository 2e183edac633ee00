/* The command lines of epc-agent and epc-host. */
#ifndef AGENT_OPTIONS_H
#define AGENT_OPTIONS_H

#include <epc/graph.h>
#include <net/if.h>

#include "agent/datapath/datapath.h"
#include "lib/endpoint.h"
#include "lib/name.h"

/* The numbers above it are OpenFlow's reserved ports. */
#define OPTIONS_MAX_PORT_NUMBER 0xffffff00u

struct port_option {
    char name[IFNAMSIZ];
    uint32_t number;
};

/* What an agent in the simulator has in place of the kernel's interfaces. */
struct simulated_machine {
    const bool *carriers; /* By port index. */
    uint32_t mtu;
    uint64_t mac; /* Of a host, as is the next. */
    struct epc_address address;
};

enum agent_task {
    AGENT_RUN,
    AGENT_DETACH,
    AGENT_PROBE,
    AGENT_NOTHING, /* --help or --version has been answered. */
};

struct agent_options {
    enum agent_task task;
    bool is_host;
    char name[NAME_MAX_BYTES + 1];
    uint64_t dpid;
    struct endpoints controllers;
    const char *certs;
    const struct datapath_class *datapath; /* NULL: the best that works. */
    const char *device;                    /* The registers of an FPGA on a board, or NULL. */
    struct datapath_tuning tuning;
    struct port_option ports[EPC_MAX_PORTS];
    unsigned n_ports;
    const struct simulated_machine *simulated; /* NULL on a real machine. */
};

int options_parse(bool is_host, int argc, char **argv, struct agent_options *options,
                  struct epc_error *error);

#endif

/* What is at the other end of a port. Pipelines see these values as metadata. */
#ifndef EPC_PORT_H
#define EPC_PORT_H

/* Ports have indexes from 1 to EPC_MAX_PORTS, which are the labels of a path. */
#define EPC_MAX_PORTS 255

/* Index of the port that leads to a host's own programs. Switches have none. */
#define EPC_LOCAL_PORT 0

enum epc_port_role {
    EPC_PORT_UNTRUSTED = 0, /* No neighbour has answered a challenge. */
    EPC_PORT_LOCAL = 1,
    EPC_PORT_TO_HOST = 2, /* Both trusted roles have bit 1 set, so one mask matches them. */
    EPC_PORT_TO_SWITCH = 3,
};

#endif

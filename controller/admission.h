/* Decides whether an agent may speak for the node that it names, and checks what it reports. */
#ifndef CONTROLLER_ADMISSION_H
#define CONTROLLER_ADMISSION_H

#include "controller/network.h"

/* Checks a hello by itself and against the peer's certificate, which is NULL on a Unix socket. */
int admission_check_hello(const Pb__Hello *hello, const struct tls_identity *peer,
                          struct epc_error *error);

int admission_check_port(const Pb__PortStatus *status, struct epc_error *error);
int admission_check_host(const Pb__HostStatus *status, struct epc_error *error);

/* Gives the node, which has no session, for a hello that has been checked. A node whose agent is
 * gone makes way if it has this name or id but differs in the rest. */
int admission_find_node(struct controller *controller, const Pb__Hello *hello, struct node **node,
                        struct epc_error *error);

#endif

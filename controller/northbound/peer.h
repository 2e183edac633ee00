/* What SO_PEERCRED tells of a Unix socket, for TCP within one network namespace. */
#ifndef CONTROLLER_NORTHBOUND_PEER_H
#define CONTROLLER_NORTHBOUND_PEER_H

#include <sys/types.h>

/* Finds who owns the other end of 'fd'. Fails if that has been closed. */
int peer_find_user(int fd, uid_t *user);

#endif

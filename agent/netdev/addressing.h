/* An interface's IP addresses, and what else the kernel forgets along with them. */
#ifndef AGENT_NETDEV_ADDRESSING_H
#define AGENT_NETDEV_ADDRESSING_H

#include <epc/graph.h>

#include "lib/util.h"

/* Gives the usable and the still tentative ones. The caller frees '*addresses'. */
int addressing_list(int ifindex, struct epc_address **addresses, size_t *n_addresses);

/* The addresses, routes and permanent neighbours of an interface, as the kernel described them. */
struct addressing {
    struct nlmsghdr **messages;
    size_t n_messages;
};

int addressing_save(int ifindex, struct addressing *saved);
void addressing_destroy(struct addressing *saved);

/* Takes the saved addresses off an interface. */
void addressing_remove(const struct addressing *saved, int ifindex);

/* Puts all that was saved on an interface, warning of whatever the kernel refuses. */
void addressing_restore(const struct addressing *saved, int ifindex);

#endif

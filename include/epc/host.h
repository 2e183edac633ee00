/* Plain hosts: those with no agent, which apps learn of from their frames.
 *
 * Each is a node of the kind EPC_NODE_PLAIN with one port, whose peer is the switch's port. Several
 * may share that port, whose own peer is then the earliest. EPC_EVENT_HOST_JOIN, _MOVE and _LEAVE
 * stand for their links' events, and follow after the calling callback has returned. A host whose
 * port goes down gets EPC_EVENT_LINK_DOWN, and stays with no peer until it is heard or ages out. */
#ifndef EPC_HOST_H
#define EPC_HOST_H

#include <epc/graph.h>

#define EPC_MAX_PLAIN_ADDRESSES 16 /* Of one host; a further one takes the place of the oldest. */

/* What a frame says of its sender and its destination. */
struct epc_sighting {
    uint64_t source;
    uint64_t destination;
    uint16_t ethertype; /* Behind any VLAN tags. */
    unsigned n_tags;
    bool resolves; /* It is ARP or neighbour discovery. */
    /* The source's own address, or one that it is checking for duplicates; otherwise size 0. */
    struct epc_address address;
    bool is_claimed; /* The address is from ARP, neighbour discovery or DHCP, not just a source. */
    struct epc_address target; /* That a request or solicitation asks for, or size 0. */
    /* What a DHCP server's acknowledgement gives to 'client'; otherwise its size is 0. */
    struct epc_address lease;
    uint64_t client;
    uint64_t reserved[4];
};

/* Gives -EBADMSG for less than an Ethernet header. */
int epc_sighting_read(const void *frame, size_t size, struct epc_sighting *sighting);

/* Places the sender of a frame that came in at 'port', and notes its addresses. Fails as the next.
 */
int epc_host_learn(struct epc_app *app, const struct epc_port *port,
                   const struct epc_sighting *sighting, const struct epc_node **host);

/* Adds the host, or moves it, or only keeps it from ageing. Gives -EINVAL for a MAC address that no
 * host can have, -EEXIST for an agent's, -ENETDOWN if the port is down or leads to an agent or a
 * switch, and -ENOSPC if the port has its fill of hosts. */
int epc_host_place(struct epc_app *app, const struct epc_port *port, uint64_t mac,
                   const struct epc_node **host);

/* Takes the address from any other plain host. Gives -EINVAL for one that no host can have, and
 * -EEXIST for that of a host with an agent. */
int epc_host_add_address(struct epc_app *app, const struct epc_node *host,
                         const struct epc_address *address);

/* Whether a host has no address of this size, 4 or 16, other than link-local IPv6 ones. */
bool epc_host_lacks_address(const struct epc_node *host, size_t size);

/* How long a host lasts after it was last placed. */
uint64_t epc_host_age_ms(const struct epc_app *app);

#define EPC_PROMPT_MAC UINT64_C(0x024550430000)
#define EPC_MAX_PROMPT 96

/* Makes an ARP request or neighbour solicitation that a host answers, to EPC_PROMPT_MAC, if it has
 * 'address'. 'tags' are up to 8 bytes of VLAN tags. Gives the size. */
size_t epc_host_prompt(const struct epc_node *host, const struct epc_address *address,
                       const void *tags, size_t tags_size, uint8_t frame[EPC_MAX_PROMPT]);

void epc_host_remove(struct epc_app *app, const struct epc_node *host);

/* The switch's port where a plain host is, or NULL. */
const struct epc_port *epc_host_location(const struct epc_node *host);

#endif

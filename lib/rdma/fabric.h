/* One libfabric endpoint with one registered region: what both ends of a mailbox need. */
#ifndef LIB_RDMA_FABRIC_H
#define LIB_RDMA_FABRIC_H

#include <rdma/fi_domain.h>
#include <rdma/fi_endpoint.h>

#include "lib/endpoint.h"

#define FABRIC_MAX_NAME 128

struct fabric {
    const char *provider; /* One of mailbox_providers. */
    uint8_t *memory;
    uint8_t name[FABRIC_MAX_NAME]; /* Its address, in the provider's form. */
    size_t name_size;
    struct fi_info *info;
    struct fid_fabric *fabric;
    struct fid_domain *domain;
    struct fid_av *peers;
    struct fid_cq *completions;
    struct fid_ep *endpoint;
    struct fid_mr *region;
};

/* The two addresses of a connected socket, without ports. Those of a Unix socket are loopback. */
int fabric_addresses(int socket, struct endpoint *own, struct endpoint *peer, bool *is_local);

/* Listens at 'address' only. Others may write to the 'size' bytes of memory if 'is_target'. Close
 * it also if this fails. */
int fabric_open(struct fabric *fabric, const char *provider, const struct endpoint *address,
                size_t size, bool is_target, struct epc_error *error);
void fabric_close(struct fabric *fabric);

/* Once the peer has made contact: removes the file of a `shm` endpoint, which would otherwise
 * outlast a process that is killed. */
void fabric_hide(const struct fabric *fabric);

#endif

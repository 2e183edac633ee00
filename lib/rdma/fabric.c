#include "lib/rdma/fabric.h"

#include <dlfcn.h>
#include <inttypes.h>
#include <netinet/in.h>
#include <rdma/fi_cm.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#define API_VERSION FI_VERSION(1, 9)
#define SHM_PREFIX "fi_ns://"
#define QUEUE_SIZE 1024

/* All else is reached through the objects that these make. */
static struct {
    __typeof__(fi_getinfo) *getinfo;
    __typeof__(fi_dupinfo) *dupinfo;
    __typeof__(fi_freeinfo) *freeinfo;
    __typeof__(fi_fabric) *fabric;
    __typeof__(fi_strerror) *strerror;
} library;

/* Loading takes 0.2 s, which a program without tiers is spared. Some of what it pulls in takes over
 * the signals that end a process. */
static int load_library(struct epc_error *error)
{
    static const int signals[] = {SIGINT, SIGTERM, SIGSEGV, SIGBUS, SIGILL, SIGABRT};
    struct sigaction handlers[ARRAY_SIZE(signals)];

    if (library.getinfo)
        return 0;
    /* The default buffers take 70 MB, and are for messages, of which we send none. */
    setenv("FI_OFI_RXM_BUFFER_SIZE", "1024", 0);
    setenv("FI_OFI_RXM_MSG_RX_SIZE", "16", 0);
    setenv("FI_OFI_RXM_RX_SIZE", "16", 0);
    setenv("FI_OFI_RXM_TX_SIZE", "1024", 0);
    for (size_t i = 0; i < ARRAY_SIZE(signals); i++)
        sigaction(signals[i], NULL, &handlers[i]);

    void *handle = dlopen("libfabric.so.1", RTLD_NOW);
    for (size_t i = 0; i < ARRAY_SIZE(signals); i++)
        sigaction(signals[i], &handlers[i], NULL);
    if (!handle)
        return epc_fail(error, -ENOENT, "%s; install libfabric1", dlerror());
    library.getinfo = dlsym(handle, "fi_getinfo");
    library.dupinfo = dlsym(handle, "fi_dupinfo");
    library.freeinfo = dlsym(handle, "fi_freeinfo");
    library.fabric = dlsym(handle, "fi_fabric");
    library.strerror = dlsym(handle, "fi_strerror");
    return 0;
}

static void forget_port(struct endpoint *endpoint)
{
    struct sockaddr_in *ipv4 = (struct sockaddr_in *)&endpoint->address;
    struct sockaddr_in6 ipv6;

    memcpy(&ipv6, &endpoint->address, sizeof ipv6);
    if (ipv6.sin6_family == AF_INET6 && !IN6_IS_ADDR_V4MAPPED(&ipv6.sin6_addr)) {
        ((struct sockaddr_in6 *)&endpoint->address)->sin6_port = 0;
        return;
    }

    in_addr_t address = ipv6.sin6_family == AF_INET6  ? ipv6.sin6_addr.s6_addr32[3]
                        : ipv6.sin6_family == AF_INET ? ipv4->sin_addr.s_addr
                                                      : htonl(INADDR_LOOPBACK);
    *ipv4 = (struct sockaddr_in){.sin_family = AF_INET, .sin_addr.s_addr = address};
    endpoint->size = sizeof *ipv4;
}

int fabric_addresses(int socket, struct endpoint *own, struct endpoint *peer, bool *is_local)
{
    *own = *peer = (struct endpoint){.size = sizeof own->address};
    if (getsockname(socket, (struct sockaddr *)&own->address, &own->size) ||
        getpeername(socket, (struct sockaddr *)&peer->address, &peer->size))
        return -errno;
    *is_local = endpoint_is_unix(own);
    forget_port(own);
    forget_port(peer);
    return 0;
}

static bool is_shm(const struct fabric *fabric)
{
    return !strcmp(fabric->provider, "shm");
}

static int find_provider(struct fabric *fabric, const struct endpoint *address, uint64_t random)
{
    struct fi_info *hints = or_abort(library.dupinfo(NULL));

    hints->caps = FI_RMA | FI_WRITE | FI_REMOTE_WRITE;
    hints->ep_attr->type = FI_EP_RDM;
    hints->domain_attr->mr_mode = FI_MR_LOCAL | FI_MR_VIRT_ADDR | FI_MR_ALLOCATED | FI_MR_PROV_KEY;
    hints->domain_attr->threading = FI_THREAD_DOMAIN;
    hints->fabric_attr->prov_name = xstrdup(fabric->provider);
    if (is_shm(fabric)) {
        /* The default name is the process's id, which another lab's may share. */
        hints->addr_format = FI_ADDR_STR;
        hints->src_addr = xasprintf(SHM_PREFIX "epc-%016" PRIx64, random);
        hints->src_addrlen = strlen(hints->src_addr) + 1;
    } else {
        hints->addr_format =
            address->address.ss_family == AF_INET ? FI_SOCKADDR_IN : FI_SOCKADDR_IN6;
        hints->src_addr = xmemdup(&address->address, address->size);
        hints->src_addrlen = address->size;
    }

    int status = library.getinfo(API_VERSION, NULL, NULL, 0, hints, &fabric->info);
    library.freeinfo(hints);
    return status;
}

static int open_endpoint(struct fabric *fabric)
{
    struct fi_av_attr peers = {.type = FI_AV_TABLE, .count = 1};
    struct fi_cq_attr completions = {.size = QUEUE_SIZE, .format = FI_CQ_FORMAT_CONTEXT};
    int status = library.fabric(fabric->info->fabric_attr, &fabric->fabric, NULL);

    if (!status)
        status = fi_domain(fabric->fabric, fabric->info, &fabric->domain, NULL);
    if (!status)
        status = fi_av_open(fabric->domain, &peers, &fabric->peers, NULL);
    if (!status)
        status = fi_cq_open(fabric->domain, &completions, &fabric->completions, NULL);
    if (!status)
        status = fi_endpoint(fabric->domain, fabric->info, &fabric->endpoint, NULL);
    if (!status)
        status = fi_ep_bind(fabric->endpoint, &fabric->peers->fid, 0);
    if (!status)
        status = fi_ep_bind(fabric->endpoint, &fabric->completions->fid, FI_TRANSMIT | FI_RECV);
    if (!status)
        status = fi_enable(fabric->endpoint);
    return status ? status : fi_getname(&fabric->endpoint->fid, fabric->name, &fabric->name_size);
}

int fabric_open(struct fabric *fabric, const char *provider, const struct endpoint *address,
                size_t size, bool is_target, struct epc_error *error)
{
    int status = load_library(error);
    uint64_t random[2];

    *fabric = (struct fabric){.provider = provider, .name_size = FABRIC_MAX_NAME - 1};
    if (status)
        return status;
    random_bytes(random, sizeof random);
    fabric->memory = xcalloc(size, 1);
    status = find_provider(fabric, address, random[0]);
    if (!status)
        status = open_endpoint(fabric);
    if (!status)
        status = fi_mr_reg(
            fabric->domain, fabric->memory, size, is_target ? FI_REMOTE_WRITE : FI_WRITE, 0,
            fabric->info->domain_attr->mr_key_size < sizeof *random ? (uint32_t)random[1]
                                                                    : random[1] >> 1,
            0, &fabric->region, NULL);
    return status ? epc_fail(error, -ENODEV, "libfabric's provider '%s': %s", provider,
                             library.strerror(-status))
                  : 0;
}

#define CLOSE(object) ((object) ? fi_close(&(object)->fid) : 0)

void fabric_close(struct fabric *fabric)
{
    CLOSE(fabric->endpoint);
    CLOSE(fabric->region);
    CLOSE(fabric->completions);
    CLOSE(fabric->peers);
    CLOSE(fabric->domain);
    CLOSE(fabric->fabric);
    if (fabric->info)
        library.freeinfo(fabric->info);
    free(fabric->memory);
    *fabric = (struct fabric){0};
}

void fabric_hide(const struct fabric *fabric)
{
    const char *scheme_end = is_shm(fabric) ? strstr((const char *)fabric->name, "://") : NULL;

    if (is_shm(fabric))
        shm_unlink(scheme_end ? scheme_end + strlen("://") : (const char *)fabric->name);
}

/* A router's own addresses and MTUs. */
#include <net/ethernet.h>
#include <sys/param.h>

#include "apps/router/router.h"

#define MAC_BASE UINT64_C(0x0e0000000000) /* As router_mac in router.yaml. */
#define MAC_ID_MASK UINT64_C(0xffffffffff)
#define N_OWN_NUMBERS 65534

uint64_t router_mac(const struct router *router)
{
    return MAC_BASE | (router->node->id & MAC_ID_MASK);
}

/* By the modified EUI-64 of RFC 4291. */
struct epc_address router_link_local(const struct router *router)
{
    uint8_t mac[MAC_SIZE];

    mac_to_bytes(router_mac(router), mac);
    return (struct epc_address){
        IPV6_SIZE,
        {0xfe, 0x80, [8] = mac[0] ^ 2, mac[1], mac[2], 0xff, 0xfe, mac[3], mac[4], mac[5]}};
}

static const struct own_address *first_address(const struct router *router, uint32_t port,
                                               size_t size)
{
    FOR_EACH_ADDRESS (own, router) {
        if (own->port == port && own->address.address.size == size &&
            !ip_is_link_local(&own->address.address))
            return own;
    }
    return NULL;
}

/* The last two bytes are the dpid, or else the next number that is free. */
static void choose_address(struct router *router, const char *base)
{
    struct epc_address address;

    ip_parse(base, &address);
    for (uint64_t i = 0; i < N_OWN_NUMBERS && !first_address(router, 0, address.size); i++) {
        unsigned number = (router->node->id - 1 + i) % N_OWN_NUMBERS + 1;

        address.bytes[address.size - 2] = number >> 8;
        address.bytes[address.size - 1] = number;
        if (!domain_owns(router->domain, &address) || i + 1 == N_OWN_NUMBERS)
            *APPEND(router->addresses, router->n_addresses) =
                (struct own_address){.address = prefix_of_host(&address)};
    }
}

void router_choose_addresses(struct router *router)
{
    choose_address(router, "10.255.0.0");
    choose_address(router, "fd00::ffff:0");
}

bool router_owns(const struct router *router, const struct epc_address *address)
{
    struct epc_address link_local = router->node ? router_link_local(router) : *address;

    FOR_EACH_ADDRESS (own, router) {
        if (ip_equal(&own->address.address, address))
            return true;
    }
    return router->node && ip_equal(&link_local, address);
}

bool domain_owns(const struct domain *domain, const struct epc_address *address)
{
    FOR_EACH_ROUTER (router, domain) {
        if (router_owns(router, address))
            return true;
    }
    return false;
}

bool domain_has_subnet(const struct domain *domain, const struct epc_address *address)
{
    FOR_EACH_ROUTER (router, domain) {
        FOR_EACH_ADDRESS (own, router) {
            if (prefix_contains(&own->address, address))
                return true;
        }
    }
    return false;
}

const struct own_address *router_subnet(const struct router *router, uint32_t port,
                                        const struct epc_address *address)
{
    FOR_EACH_ADDRESS (own, router) {
        if (own->port == port && prefix_contains(&own->address, address) &&
            !ip_is_link_local(address))
            return own;
    }
    return NULL;
}

bool router_port_is_open(const struct router *router, const struct epc_port *port,
                         const struct epc_address *address)
{
    return port->role != EPC_PORT_TO_SWITCH && !ip_is_link_local(address) &&
           !first_address(router, port->number, address->size);
}

struct epc_address router_source(const struct router *router, uint32_t port,
                                 const struct epc_address *peer)
{
    const struct own_address *own = router_subnet(router, port, peer);

    if (!own)
        own = first_address(router, port, peer->size);
    if (!own)
        own = first_address(router, 0, peer->size);
    return ip_is_link_local(peer) ? router_link_local(router) : own->address.address;
}

/* Agents raise a link's MTU for labels, which a host's programs do not see. */
uint32_t router_mtu(const struct router *router, const struct epc_port *port)
{
    uint32_t mtu = port->mtu ? port->mtu : ETHERMTU;

    for (size_t i = 0; i < router->n_mtus; i++) {
        if (router->mtus[i].port == port->number)
            return router->mtus[i].mtu;
    }
    if (port->peer && port->peer->node->is_host && port->peer->node->wanted_mtu)
        mtu = MIN(mtu, port->peer->node->wanted_mtu);
    return MIN(mtu, EPC_MAX_FRAME - ETHERNET_SIZE);
}

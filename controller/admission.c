#include "controller/admission.h"

#include <inttypes.h>
#include <stdio.h>

#include "controller/controller.h"

#define MAX_UNICAST_MAC UINT64_C(0xfeffffffffff)

int admission_check_port(const Pb__PortStatus *status, struct epc_error *error)
{
    if (!status->index || status->index > EPC_MAX_PORTS || status->role == EPC_PORT_LOCAL ||
        status->role > EPC_PORT_TO_SWITCH || strlen(status->name) > NAME_MAX_BYTES)
        return epc_fail(error, -EPROTO, "a malformed port status");
    return 0;
}

int admission_check_host(const Pb__HostStatus *status, struct epc_error *error)
{
    if (status->n_addresses > CHANNEL_MAX_ADDRESSES)
        return epc_fail(error, -E2BIG, "a host can have at most %d addresses",
                        CHANNEL_MAX_ADDRESSES);
    for (size_t i = 0; i < status->n_addresses; i++) {
        if (status->addresses[i].len != 4 && status->addresses[i].len != 16)
            return epc_fail(error, -EPROTO, "an address of %zu bytes", status->addresses[i].len);
    }
    return 0;
}

static int check_ports(const Pb__Hello *hello, struct epc_error *error)
{
    if (hello->n_ports > EPC_MAX_PORTS)
        return epc_fail(error, -E2BIG, "a node can have at most %d ports", EPC_MAX_PORTS);
    for (size_t i = 0; i < hello->n_ports; i++) {
        if (admission_check_port(hello->ports[i], error) || hello->ports[i]->index != i + 1)
            return epc_fail(error, -EPROTO, "port %zu of the hello is malformed", i + 1);
        for (size_t j = 0; j < i; j++) {
            if (hello->ports[j]->number == hello->ports[i]->number)
                return epc_fail(error, -EPROTO, "two ports have the number %u",
                                hello->ports[i]->number);
        }
    }
    return 0;
}

static int check_capabilities(const Pb__Capabilities *capabilities, struct epc_error *error)
{
    if (!capabilities || name_check(capabilities->datapath, NULL))
        return epc_fail(error, -EPROTO, "the hello names no data plane");
    for (size_t i = 0; i < capabilities->n_features; i++) {
        if (!strcmp(capabilities->features[i], CHANNEL_FEATURE_PIPELINE))
            return 0;
    }
    return epc_fail(error, -ENOTSUP,
                    "the data plane '%s' lacks the feature '%s'; upgrade the agent",
                    capabilities->datapath, CHANNEL_FEATURE_PIPELINE);
}

int admission_check_hello(const Pb__Hello *hello, const struct tls_identity *peer,
                          struct epc_error *error)
{
    int status = channel_check_hello(hello, peer, error);

    if (status || hello->purpose != PB__PURPOSE__PURPOSE_CONTROL)
        return status;
    if (hello->is_host != !!hello->host || (hello->is_host && hello->id & ~MAX_UNICAST_MAC))
        return epc_fail(error, -EPROTO, "a host, and only a host, has a status and a unicast MAC");
    if (hello->host && admission_check_host(hello->host, error))
        return -EPROTO;
    status = check_capabilities(hello->capabilities, error);
    return status ? status : check_ports(hello, error);
}

static bool has_same_ports(const struct node *node, const Pb__Hello *hello)
{
    if (node->public.n_ports != hello->n_ports)
        return false;
    for (size_t i = 0; i < hello->n_ports; i++) {
        if (node->ports[i + 1].public.number != hello->ports[i]->number)
            return false;
    }
    return true;
}

static int refuse_duplicate_id(const struct node *first, const Pb__Hello *hello,
                               struct epc_error *error)
{
    char mac[MAC_TEXT_SIZE];

    if (!hello->is_host)
        return epc_fail(error, -EEXIST,
                        "%s has the dpid %016" PRIx64 ", which the connected switch %s already "
                        "has; give it another with --dpid",
                        hello->name, hello->id, first->name);
    mac_format(hello->id, mac);
    return epc_fail(error, -EEXIST,
                    "%s has the MAC address %s, which the connected host %s already has; change it",
                    hello->name, mac, first->name);
}

/* A plain host gives way to an agent. */
static bool is_taken(const struct node *node)
{
    return node->public.connected && node->public.kind != EPC_NODE_PLAIN;
}

int admission_find_node(struct controller *controller, const Pb__Hello *hello, struct node **node,
                        struct epc_error *error)
{
    struct network *network = &controller->network;
    struct node *by_id = network_find_id(network, hello->is_host, hello->id);
    struct node *by_name = network_find_name(network, hello->name);
    struct pipeline *pipeline;

    if (by_id && is_taken(by_id))
        return refuse_duplicate_id(by_id, hello, error);
    if (by_name && is_taken(by_name))
        return epc_fail(error, -EEXIST,
                        "a connected node is already called %s; give another name with --name",
                        hello->name);
    if (by_id && by_id == by_name && by_id->pipeline && has_same_ports(by_id, hello)) {
        *node = by_id;
        return 0;
    }
    if (network->by_id.count >= NETWORK_MAX_NODES)
        return epc_fail(error, -ENOSPC, "the controller is at its limit of %d nodes",
                        NETWORK_MAX_NODES);
    if (by_id)
        network_remove_node(by_id);
    if (by_name && by_name != by_id)
        network_remove_node(by_name);

    int status =
        intent_make_pipeline(&controller->intent, hello->is_host, hello->name, &pipeline, error);
    if (!status)
        *node = network_add_node(controller, hello, pipeline);
    return status;
}

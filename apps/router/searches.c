/* Addresses that are being asked for, and the frames that wait for them. */
#include <stdlib.h>
#include <string.h>

#include "apps/router/router.h"

#define MAX_SEARCHES 4096
#define MAX_GATEWAY_SEARCHES 1024 /* Those that no frame waits for leave room for the others. */
#define MAX_HELD_FRAMES 64        /* For one address. */
#define MAX_HELD_BYTES (4u << 20)

struct held_frame {
    struct router *router;
    uint32_t port;
    uint8_t *data;
    size_t size;
};

struct search {
    struct place place;
    uint64_t due;
    unsigned n_sent;
    bool has_succeeded;
    struct held_frame *frames;
    size_t n_frames;
};

void searches_init(struct domain *domain)
{
    domain->searches = RECORDS_OF(struct search, place);
}

static const struct epc_port *live_port(const struct router *router, uint32_t number)
{
    const struct epc_port *port = router->node ? epc_port_by_number(router->node, number) : NULL;

    return port && port->up ? port : NULL;
}

static void solicit_anywhere(struct domain *domain, const struct epc_address *address)
{
    bool is_stray = !domain_has_subnet(domain, address);

    FOR_EACH_PRESENT_ROUTER (router, domain) {
        for (unsigned index = 1; index <= router->node->n_ports; index++) {
            const struct epc_port *port = epc_port_by_index(router->node, index);

            if (port->up && (is_stray ? router_port_is_open(router, port, address)
                                      : router_subnet(router, port->number, address) != NULL))
                neighbour_solicit(router, port, address, 0);
        }
    }
}

static void solicit(struct domain *domain, struct search *search, uint64_t now)
{
    const struct place *place = &search->place;
    struct router *router = domain->routers[place->router];
    const struct epc_port *port = place->port ? live_port(router, place->port) : NULL;
    const struct own_address *subnet =
        port ? router_subnet(router, place->port, &place->address) : NULL;

    search->n_sent++;
    search->due = now + domain->retry_ms;
    if (!place->port || (subnet && subnet->is_shared))
        solicit_anywhere(domain, &place->address);
    else if (port)
        neighbour_solicit(router, port, &place->address, 0);
}

static struct search *begin(struct domain *domain, const struct place *place, size_t limit)
{
    struct search *search = records_find(&domain->searches, place);

    if (!search && domain->searches.count < limit) {
        search = records_put(&domain->searches, place, NULL);
        solicit(domain, search, epc_now_ms());
    }
    return search;
}

void search_for_gateway(struct domain *domain, const struct place *place)
{
    begin(domain, place, MAX_GATEWAY_SEARCHES);
}

void search_and_hold(const struct place *place, struct router *router, const struct epc_port *port,
                     const uint8_t *frame, size_t size)
{
    struct domain *domain = router->domain;
    struct search *search = begin(domain, place, MAX_SEARCHES);

    if (!search || search->n_frames == MAX_HELD_FRAMES ||
        domain->held_bytes + size > MAX_HELD_BYTES) {
        domain_count(domain, COUNT_HOLD_FULL);
        return;
    }
    *APPEND(search->frames, search->n_frames) = (struct held_frame){
        router, port->number, memcpy(router_resize(NULL, size, 1), frame, size), size};
    domain->held_bytes += size;
    domain_count(domain, COUNT_HELD);
}

bool search_is_on(const struct domain *domain, const struct place *place)
{
    return records_find(&domain->searches, place);
}

void search_succeed(struct domain *domain, const struct place *place, bool is_for_all)
{
    RECORDS_FOR_EACH (struct search, search, &domain->searches) {
        const struct place *sought = &search->place;

        if (ip_equal(&sought->address, &place->address) &&
            (is_for_all || !sought->port ||
             (sought->port == place->port && sought->router == place->router))) {
            search->has_succeeded = true;
            epc_timer_start(domain->catch_up, 0);
        }
    }
}

static void end(struct domain *domain, struct search *search, bool resumes)
{
    for (size_t i = 0; i < search->n_frames; i++) {
        const struct held_frame *frame = &search->frames[i];
        const struct epc_port *port = resumes ? live_port(frame->router, frame->port) : NULL;

        if (port)
            router_resume(frame->router, port, frame->data, frame->size);
        domain->held_bytes -= frame->size;
        free(frame->data);
    }
    free(search->frames);
    records_remove(&domain->searches, search);
}

void searches_advance(struct domain *domain, uint64_t now)
{
    RECORDS_FOR_EACH (struct search, search, &domain->searches) {
        if (search->has_succeeded || (now >= search->due && search->n_sent == N_SOLICITATIONS))
            end(domain, search, true);
        else if (now >= search->due)
            solicit(domain, search, now);
    }
}

void searches_destroy(struct domain *domain)
{
    RECORDS_FOR_EACH (struct search, search, &domain->searches)
        end(domain, search, false);
    records_clear(&domain->searches);
}

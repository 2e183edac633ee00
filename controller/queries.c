#include "controller/queries.h"

#include <stdlib.h>

#include "controller/controller.h"
#include "controller/session.h"
#include "controller/sync.h"
#include "lib/loop.h"

struct query {
    struct queries *queries;
    TAILQ_ENTRY(query) in_waiting;
    uint64_t id;
    struct event *timeout;
    Pb__Counters **parts;
    size_t n_parts;
    query_fn *done;
    void *context;
};

void queries_init(struct queries *queries, struct node *node)
{
    *queries = (struct queries){.node = node};
    TAILQ_INIT(&queries->waiting);
}

static void finish(struct query *query, int status)
{
    struct queries *queries = query->queries;

    TAILQ_REMOVE(&queries->waiting, query, in_waiting);
    queries->n_waiting--;
    query->done(queries->node, status, query->parts, status ? 0 : query->n_parts, query->context);
    for (size_t i = 0; i < query->n_parts; i++)
        pb__counters__free_unpacked(query->parts[i], NULL);
    free(query->parts);
    event_free(query->timeout);
    free(query);
}

void queries_abandon(struct queries *queries)
{
    for (struct query *query = TAILQ_FIRST(&queries->waiting), *next; query; query = next) {
        next = TAILQ_NEXT(query, in_waiting);
        finish(query, -ENOTCONN);
    }
}

static void on_timeout(evutil_socket_t fd UNUSED, short what UNUSED, void *query)
{
    finish(query, -ETIMEDOUT);
}

int queries_start(struct node *node, const char *table, query_fn *done, void *context)
{
    Pb__CountersRequest request = PB__COUNTERS_REQUEST__INIT;
    Pb__ToAgent message = PB__TO_AGENT__INIT;

    if (!node->session)
        return -ENOTCONN;

    struct queries *queries = session_queries(node->session);
    if (queries->n_waiting == QUERIES_MAX_WAITING)
        return -ENOBUFS;
    request.id = ++queries->last_id;
    request.table = (char *)(table ? table : "");
    message.body_case = PB__TO_AGENT__BODY_COUNTERS_REQUEST;
    message.counters_request = &request;

    int status = sync_send(node->sync, &message);
    if (status)
        return status;

    struct query *query = xmalloc(sizeof *query);
    *query = (struct query){
        .queries = queries,
        .id = request.id,
        .timeout = loop_timer(node->controller->loop, on_timeout, query),
        .done = done,
        .context = context,
    };
    loop_timer_start(query->timeout, QUERIES_TIMEOUT_MS);
    TAILQ_INSERT_TAIL(&queries->waiting, query, in_waiting);
    queries->n_waiting++;
    return 0;
}

int queries_receive(struct queries *queries, const Pb__Counters *part, struct epc_error *error)
{
    struct query *query;

    for (size_t i = 0; i < part->n_ports; i++) {
        if (!part->ports[i]->index || part->ports[i]->index > queries->node->public.n_ports)
            return epc_fail(error, -EPROTO, "counters of a port that does not exist");
    }
    TAILQ_FOREACH (query, &queries->waiting, in_waiting) {
        if (query->id == part->id)
            break;
    }
    if (!query) /* It has timed out. */
        return 0;
    if (query->n_parts == QUERIES_MAX_PARTS)
        return epc_fail(error, -E2BIG, "counters in more than %d parts", QUERIES_MAX_PARTS);
    *ARRAY_APPEND(query->parts, query->n_parts) = channel_copy_message(&part->base);
    if (!part->more)
        finish(query, part->no_such_table ? -ENOENT : 0);
    return 0;
}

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
    Pb__ToController__BodyCase answer;
    uint64_t program_digest; /* At the request. */
    size_t table;            /* Its index, if one is read. */
    Pb__ToController **parts;
    size_t n_parts;
    query_fn *done;
    void *context;
};

void queries_init(struct queries *queries, struct node *node)
{
    *queries = (struct queries){.node = node};
    TAILQ_INIT(&queries->waiting);
}

/* An agent has only some of the entries of a table with tiers. */
static void deliver(const struct query *query, int status)
{
    struct node *node = query->queries->node;
    const struct pipeline *pipeline = node->pipeline;

    if (status || query->table >= pipeline->n_tables ||
        !pipeline->tables[query->table].model->tiers) {
        query->done(node, status, query->parts, status ? 0 : query->n_parts, query->context);
    } else if (pipeline->program->digest != query->program_digest) {
        query->done(node, -EAGAIN, NULL, 0, query->context);
    } else {
        Pb__ToController whole = *query->parts[0];

        whole.counters =
            feed_merge_counters(&pipeline->tables[query->table], query->parts, query->n_parts);
        query->done(node, 0, &(Pb__ToController *){&whole}, 1, query->context);
        feed_free_counters(whole.counters);
    }
}

static void finish(struct query *query, int status)
{
    struct queries *queries = query->queries;

    TAILQ_REMOVE(&queries->waiting, query, in_waiting);
    queries->n_waiting--;
    deliver(query, status);
    for (size_t i = 0; i < query->n_parts; i++)
        pb__to_controller__free_unpacked(query->parts[i], NULL);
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

/* 'id' is in 'message'. */
static int start(struct node *node, const Pb__ToAgent *message, uint64_t *id, struct query pattern,
                 uint64_t timeout_ms)
{
    if (!node->session)
        return -ENOTCONN;

    struct queries *queries = session_queries(node->session);
    if (queries->n_waiting == QUERIES_MAX_WAITING)
        return -ENOBUFS;
    *id = ++queries->last_id;

    int status = sync_send(node->sync, message);
    if (status)
        return status;

    struct query *query = xmemdup(&pattern, sizeof pattern);
    query->queries = queries;
    query->id = *id;
    query->program_digest = node->pipeline->program->digest;
    query->timeout = loop_timer(node->controller->loop, on_timeout, query);
    loop_timer_start(query->timeout, timeout_ms);
    TAILQ_INSERT_TAIL(&queries->waiting, query, in_waiting);
    queries->n_waiting++;
    return 0;
}

#define EXPECT(CASE)                                                                               \
    ((struct query){.answer = PB__TO_CONTROLLER__BODY_##CASE,                                      \
                    .table = SIZE_MAX,                                                             \
                    .done = done,                                                                  \
                    .context = context})

int queries_read_counters(struct node *node, const struct table *table, query_fn *done,
                          void *context)
{
    Pb__CountersRequest request = PB__COUNTERS_REQUEST__INIT;
    Pb__ToAgent message = PB__TO_AGENT__INIT;
    struct query query = EXPECT(COUNTERS);
    size_t n_entries = 0;

    if (table) {
        request.table = table->model->name;
        query.table = table->index;
        n_entries = table->model->learns ? table->model->size : table->count;
    }
    message.body_case = PB__TO_AGENT__BODY_COUNTERS_REQUEST;
    message.counters_request = &request;
    return start(node, &message, &request.id, query,
                 QUERIES_TIMEOUT_MS + n_entries / QUERIES_ENTRIES_PER_MS);
}

int queries_use_cells(struct node *node, Pb__CellsRequest request, query_fn *done, void *context)
{
    Pb__ToAgent message = PB__TO_AGENT__INIT;

    message.body_case = PB__TO_AGENT__BODY_CELLS_REQUEST;
    message.cells_request = &request;
    return start(node, &message, &request.id, EXPECT(CELLS), QUERIES_TIMEOUT_MS);
}

int queries_trace(struct node *node, uint8_t port, const uint8_t *frame, size_t size,
                  query_fn *done, void *context)
{
    Pb__TraceRequest request = PB__TRACE_REQUEST__INIT;
    Pb__ToAgent message = PB__TO_AGENT__INIT;

    request.port = port;
    request.frame = channel_bytes(frame, size);
    message.body_case = PB__TO_AGENT__BODY_TRACE_REQUEST;
    message.trace_request = &request;
    return start(node, &message, &request.id, EXPECT(TRACE), QUERIES_TIMEOUT_MS);
}

/* What all kinds of answer have in common. */
struct envelope {
    uint64_t id;
    bool more;
    bool found_nothing;
    uint64_t program_digest; /* 0 if it does not matter. */
};

static int open_envelope(const struct node *node, const Pb__ToController *part,
                         struct envelope *envelope, struct epc_error *error)
{
    if (part->body_case == PB__TO_CONTROLLER__BODY_TRACE) {
        *envelope = (struct envelope){part->trace->id, false, !part->trace->trace, 0};
        return 0;
    }
    if (part->body_case == PB__TO_CONTROLLER__BODY_CELLS) {
        *envelope =
            (struct envelope){part->cells->id, part->cells->more, part->cells->no_such_cells, 0};
        if (part->cells->n_indexes != part->cells->n_values)
            return epc_fail(error, -EPROTO, "cells that do not each have an index and a value");
        return 0;
    }

    const Pb__Counters *counters = part->counters;
    for (size_t i = 0; i < counters->n_ports; i++) {
        if (!counters->ports[i]->index || counters->ports[i]->index > node->public.n_ports)
            return epc_fail(error, -EPROTO, "counters of a port that does not exist");
    }
    *envelope = (struct envelope){counters->id, counters->more, counters->no_such_table,
                                  counters->program_digest};
    return 0;
}

/* NULL if it has timed out. */
static struct query *find(const struct queries *queries, uint64_t id)
{
    struct query *query;

    TAILQ_FOREACH (query, &queries->waiting, in_waiting) {
        if (query->id == id)
            break;
    }
    return query;
}

int queries_receive(struct queries *queries, Pb__ToController *part, struct epc_error *error)
{
    struct envelope envelope = {0};
    int status = open_envelope(queries->node, part, &envelope, error);
    struct query *query = status ? NULL : find(queries, envelope.id);

    if (!query) {
        pb__to_controller__free_unpacked(part, NULL);
        return status;
    }
    *ARRAY_APPEND(query->parts, query->n_parts) = part;
    if (part->body_case != query->answer)
        return epc_fail(error, -EPROTO, "an answer of the wrong kind");
    if (query->n_parts > QUERIES_MAX_PARTS)
        return epc_fail(error, -E2BIG, "an answer in more than %d parts", QUERIES_MAX_PARTS);
    if (envelope.program_digest && envelope.program_digest != query->program_digest)
        finish(query, -EAGAIN);
    else if (!envelope.more)
        finish(query, envelope.found_nothing ? -ENOENT : 0);
    return 0;
}

const char *queries_explain(int status)
{
    if (status == -ENOTCONN)
        return "has no agent";
    if (status == -ETIMEDOUT)
        return "does not answer";
    return status == -ENOBUFS ? "has too many requests waiting" : "is not running this program";
}

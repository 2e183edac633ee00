#include "agent/tiers/tiers.h"

#include <stdlib.h>

#include "agent/tiers/state.h"
#include "lib/log.h"
#include "pipeline/tiers/fast.h"

static void on_server_change(void *context)
{
    struct tiers *tiers = context;
    struct question *question;

    TAILQ_FOREACH (question, &tiers->service->questions.by_age, by_age)
        question->ticket = 0;
    for (size_t i = 0; i < tiers->service->n_tables; i++) {
        if (table_at(tiers, i) && transport_of(table_at(tiers, i)) != PB__TRANSPORT__TRANSPORT_RPC)
            client_want_mailbox(tiers->service->client);
    }
}

static void connect_to_server(struct tiers *tiers)
{
    struct client_config config = {
        tiers->config.options, tiers->config.tls, tiers->controller, tiers->address,
        tiers->provider,       misses_on_answer,  on_server_change,  tiers};
    struct epc_error error;

    if (!tiers->service->client &&
        client_create(tiers->config.events, &config, &tiers->service->client, &error))
        log_error("cannot reach the table server: %s", error.message);
    on_server_change(tiers);
}

void tiers_set_server(struct tiers *tiers, size_t controller, const char *address,
                      const char *provider)
{
    if (controller == tiers->controller && !strcmp(address, tiers->address) &&
        !strcmp(provider, tiers->provider))
        return;
    tiers->controller = controller;
    free(tiers->address);
    free(tiers->provider);
    tiers->address = xstrdup(address);
    tiers->provider = xstrdup(provider);
    if (tiers->service) {
        client_destroy(tiers->service->client);
        tiers->service->client = NULL;
        connect_to_server(tiers);
    }
}

static void destroy_table(struct tiered_table *table)
{
    if (table)
        cache_destroy(table->cache);
    free(table);
}

static void end_service(struct tiers *tiers)
{
    struct service *service = tiers->service;

    if (!service)
        return;
    misses_withdraw_questions(tiers);
    for (size_t i = 0; i < service->n_tables; i++)
        destroy_table(service->tables[i]);
    client_destroy(service->client);
    interpreter_destroy(service->runner.machine);
    questions_destroy(&service->questions);
    free(service);
    tiers->service = NULL;
}

static struct service *make_service(const struct tiers_config *config)
{
    struct service *service = xcalloc(1, sizeof *service);
    uint64_t seed;

    random_bytes(&seed, sizeof seed);
    service->runner = (struct runner){config->forwarder, config->on_punt, config->context,
                                      .machine = interpreter_create(seed)};
    questions_init(&service->questions);
    return service;
}

/* It takes over the figures of the one that had its name. */
static struct tiered_table *make_table(const struct tiers *tiers, struct table *fast)
{
    struct tiered_table *table = xcalloc(1, sizeof *table);
    struct cache *cache = cache_create(tiers->config.forwarder->datapath, fast);

    strncpy(table->name, fast->model->name, PROGRAM_MAX_NAME);
    for (size_t i = 0; i < tiers->service->n_tables; i++) {
        if (table_at(tiers, i) && !strcmp(table_at(tiers, i)->name, table->name)) {
            *table = *table_at(tiers, i);
            cache->counters = table->cache->counters;
        }
    }
    table->cache = cache;
    return table;
}

static void follow_program(struct tiers *tiers)
{
    struct pipeline *pipeline = tiers->config.forwarder->pipeline;
    struct tiered_table *tables[PROGRAM_MAX_TABLES] = {0};

    if (!tiers_are_in(pipeline->program->model)) {
        end_service(tiers);
        return;
    }
    if (!tiers->service)
        tiers->service = make_service(&tiers->config);

    struct service *service = tiers->service;
    misses_withdraw_questions(tiers);
    for (size_t i = 0; i < pipeline->n_tables; i++)
        tables[i] =
            pipeline->tables[i].model->tiers ? make_table(tiers, &pipeline->tables[i]) : NULL;
    for (size_t i = 0; i < service->n_tables; i++)
        destroy_table(service->tables[i]);
    memcpy(service->tables, tables, sizeof tables);
    service->n_tables = pipeline->n_tables;
    runner_prepare(&service->runner);
    connect_to_server(tiers);
}

static void forget(struct tiers *tiers, struct tiered_table *table, const Pb__Entry *rule)
{
    struct question *question;

    cache_forget(table->cache, rule);
    TAILQ_FOREACH (question, &tiers->service->questions.by_age, by_age) {
        if (table_at(tiers, question->table) != table)
            continue;
        question->is_outdated = true;
        if (question->ticket && question->point_size &&
            cache_overlaps(table->cache, rule, question->point, NULL))
            misses_ask(tiers, question);
    }
}

static void forget_changed(struct tiers *tiers, const Pb__Batch *part)
{
    for (size_t i = 0; i < part->n_changes; i++) {
        const Pb__Change *change = part->changes[i];
        const struct table *fast =
            change->kind_case == PB__CHANGE__KIND_FORGET
                ? forwarder_find_table(tiers->config.forwarder, change->forget->table)
                : NULL;

        if (fast && table_at(tiers, fast->index))
            forget(tiers, table_at(tiers, fast->index), change->forget);
    }
}

int tiers_apply(struct tiers *tiers, Pb__Batch *const *parts, size_t n_parts, uint64_t now,
                struct epc_error *error)
{
    struct forwarder *forwarder = tiers->config.forwarder;
    const struct pipeline *before = forwarder->pipeline;

    if (parts[0]->rules_version)
        tiers->rules_version = parts[0]->rules_version;
    for (size_t i = 0; tiers->service && i < n_parts; i++)
        forget_changed(tiers, parts[i]);
    for (size_t i = 0; tiers->service && i < tiers->service->n_tables; i++) {
        /* Answers are in the old program's terms. None is kept again until the new one is in force.
         */
        if (table_at(tiers, i) && parts[0]->program.len)
            cache_forget(table_at(tiers, i)->cache, &(Pb__Entry)PB__ENTRY__INIT);
        if (table_at(tiers, i))
            misses_send_hits(tiers, table_at(tiers, i)->cache);
    }
    datapath_flush_entries(forwarder->datapath);

    int status = forwarder_apply(forwarder, parts, n_parts, now, error);
    if (forwarder->pipeline != before)
        follow_program(tiers);
    if (tiers->service || !STAILQ_EMPTY(&tiers->arrivals))
        event_active(tiers->turn, EV_TIMEOUT, 0);
    return status;
}

bool tiers_are_idle(const struct tiers *tiers)
{
    return !tiers->n_waiting_bytes &&
           (!tiers->service || TAILQ_EMPTY(&tiers->service->questions.by_age));
}

void tiers_report(struct tiers *tiers, const struct table *fast, tiers_rule_fn *visit,
                  void *context, Pb__TierCounters *counters)
{
    struct tiered_table *table = table_at(tiers, fast->index);
    struct cache *cache = table->cache;

    misses_send_hits(tiers, cache);
    cache_collect(cache);
    cache_settle(cache);
    misses_send_hits(tiers, cache);
    cache_visit(cache, visit, context);
    counters->fast_hits = cache->counters.fast_hits;
    counters->ram_hits = cache->counters.ram_hits;
    counters->misses = cache->counters.misses;
    counters->swaps = cache->counters.swaps;
    counters->moves = cache->counters.moves;
    counters->dropped = table->n_dropped;
    counters->fast_entries = fast->count;
    counters->ram_entries = cache->all.count - fast->count;
    counters->median_latency_ns = histogram_quantile(&table->latencies, 0.5);
    counters->p99_latency_ns = histogram_quantile(&table->latencies, 0.99);
    counters->policy_bytes = cache_policy_bytes(cache);
    counters->sent_answers = table->n_answers[false];
    counters->written_answers = table->n_answers[true];
    counters->provider = transport_of(table) == PB__TRANSPORT__TRANSPORT_RPC
                             ? ""
                             : (char *)client_provider(tiers->service->client);
    counters->is_connected = client_is_connected(tiers->service->client);
}

struct tiers *tiers_create(const struct tiers_config *config)
{
    struct tiers *tiers = xmalloc(sizeof *tiers);

    *tiers = (struct tiers){
        .config = *config,
        .address = xstrdup(""),
        .provider = xstrdup(""),
        .turn = loop_timer(config->events, misses_on_turn, tiers),
        .review = loop_timer(config->events, misses_on_review, tiers),
    };
    STAILQ_INIT(&tiers->arrivals);
    return tiers;
}

void tiers_destroy(struct tiers *tiers)
{
    if (!tiers)
        return;
    end_service(tiers);
    misses_drop_arrivals(tiers);
    event_free(tiers->turn);
    event_free(tiers->review);
    free(tiers->address);
    free(tiers->provider);
    free(tiers);
}

#include "controller/northbound/tiers.h"

#include <event2/buffer.h>
#include <inttypes.h>

#include "pipeline/table/tiers/policy.h"
#include "pipeline/tiers/fast.h"

const char *tier_name(uint32_t tier)
{
    return tier == TIER_FAST ? "fast" : tier == TIER_RAM ? "ram" : "server";
}

/* It is an agent's word. */
static const char *provider_of(const Pb__TierCounters *counters)
{
    return name_check(counters->provider, NULL) ? NULL : counters->provider;
}

json_t *tiers_describe(const Pb__Tiers *tiers, const Pb__TierCounters *counters)
{
    return json_pack(
        "{ss ss ss? sb s{sIsoso} s{sIsoso} so so so so s{sfsf} s{soso} so}", "policy",
        tiers->policy, "transport", tiers_transports[tiers->transport], "provider",
        provider_of(counters), "connected", counters->is_connected, "fast", "size",
        (json_int_t)tiers->fast, "entries", json_count(counters->fast_entries), "hits",
        json_count(counters->fast_hits), "ram", "size", (json_int_t)tiers->ram, "entries",
        json_count(counters->ram_entries), "hits", json_count(counters->ram_hits), "misses",
        json_count(counters->misses), "dropped", json_count(counters->dropped), "swaps",
        json_count(counters->swaps), "moves", json_count(counters->moves), "miss_latency_us",
        "median", (double)counters->median_latency_ns / 1e3, "p99",
        (double)counters->p99_latency_ns / 1e3, "answers", "rdma",
        json_count(counters->written_answers), "channel", json_count(counters->sent_answers),
        "policy_bytes", json_count(counters->policy_bytes));
}

void tiers_write_text(struct evbuffer *output, const Pb__Tiers *tiers,
                      const Pb__TierCounters *counters)
{
    const char *provider = provider_of(counters);

    evbuffer_add_printf(output, "# policy %s; transport %s%s%s%s\n", tiers->policy,
                        tiers_transports[tiers->transport], provider ? " on " : "",
                        provider ? provider : "",
                        counters->is_connected ? "" : "; NO TABLE SERVER");
    evbuffer_add_printf(output, "# fast: %" PRIu64 " hits, %" PRIu64 "/%u entries\n",
                        counters->fast_hits, counters->fast_entries, tiers->fast);
    evbuffer_add_printf(output, "# ram: %" PRIu64 " hits, %" PRIu64 "/%u entries\n",
                        counters->ram_hits, counters->ram_entries, tiers->ram);
    evbuffer_add_printf(output,
                        "# server: %" PRIu64 " misses, %" PRIu64
                        " dropped; latency median %.0f us, 99th percentile %.0f us\n",
                        counters->misses, counters->dropped,
                        (double)counters->median_latency_ns / 1e3,
                        (double)counters->p99_latency_ns / 1e3);
    evbuffer_add_printf(output, "# %" PRIu64 " swaps, %" PRIu64 " moves\n", counters->swaps,
                        counters->moves);
}

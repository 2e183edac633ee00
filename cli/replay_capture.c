#include "cli/replay_capture.h"

#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

#include "cli/parse_capture.h"
#include "cli/parse_fields.h"
#include "lib/hmap.h"

struct flow {
    struct hmap_node node;
    uint64_t hash;
    uint32_t number;
};

/* Of the outermost value of each field. */
static uint64_t hash_fields(struct field_reader *reader, size_t n_fields)
{
    uint64_t hash = 0;

    for (size_t i = 0; i < n_fields; i++) {
        const char *value = field_reader_next(reader, i);

        hash = XXH3_64bits_withSeed(value, value ? strlen(value) : 0, hash);
    }
    return hash;
}

static uint32_t number_of(struct hmap *flows, uint64_t hash)
{
    HMAP_FOR_EACH_WITH_HASH (struct flow, flow, node, (uint32_t)hash, flows) {
        if (flow->hash == hash)
            return flow->number;
    }

    struct flow *flow = xmemdup(&(struct flow){.hash = hash, .number = flows->count}, sizeof *flow);
    hmap_insert(flows, &flow->node, hash);
    return flow->number;
}

static int read_arrivals(pcap_t *capture, struct field_reader *reader, size_t n_fields,
                         struct workload *workload, struct epc_error *error)
{
    struct hmap flows = {0};
    struct pcap_pkthdr *record;
    const u_char *data;
    int result;

    while ((result = pcap_next_ex(capture, &record, &data)) == 1 &&
           workload->n_arrivals < REPLAY_MAX_ARRIVALS) {
        field_reader_parse(reader, data, record->caplen);
        *ARRAY_APPEND(workload->arrivals, workload->n_arrivals) =
            number_of(&flows, hash_fields(reader, n_fields));
    }
    workload->n_flows = flows.count;
    HMAP_FOR_EACH (struct flow, flow, node, &flows)
        free(flow);
    hmap_destroy(&flows);
    if (result == 1)
        return epc_fail(error, -EFBIG, "it has more than %d frames", REPLAY_MAX_ARRIVALS);
    if (result == PCAP_ERROR)
        return epc_fail(error, -EINVAL, "after %zu frames: %s", workload->n_arrivals,
                        pcap_geterr(capture));
    return workload->n_arrivals ? 0 : epc_fail(error, -EINVAL, "it has no frames");
}

int replay_read_capture(const char *path, const char *fields, struct workload *workload,
                        struct epc_error *error)
{
    struct field_reader *reader = NULL;
    char *text = xstrdup(fields);
    char **names = NULL;
    size_t n_names = 0;
    pcap_t *capture;

    for (char *rest = text, *name; (name = strtok_r(rest, ", ", &rest));)
        *ARRAY_APPEND(names, n_names) = name;
    *workload = (struct workload){0};

    int status = field_reader_create(NULL, 0, names, n_names, &reader, error);
    if (!status && !(status = capture_open(path, &capture, error))) {
        if ((status = read_arrivals(capture, reader, n_names, workload, error)))
            error_prefix(error, status, "%s", path);
        pcap_close(capture);
    }
    field_reader_destroy(reader);
    free(names);
    free(text);
    return status;
}

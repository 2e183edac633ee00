#include "controller/openflow/encode.h"

#include <inttypes.h>
#include <net/ethernet.h>
#include <xxhash.h>

#define COOKIE_TAG UINT64_C(0xe9c0)
#define COOKIE_DIGEST_BITS 48
#define OFPFF_SEND_FLOW_REM 1
#define IPV6_SIZE 16

enum ofp_instruction_type {
    OFPIT_GOTO_TABLE = 1,
    OFPIT_WRITE_METADATA,
    OFPIT_WRITE_ACTIONS,
    OFPIT_APPLY_ACTIONS,
    OFPIT_CLEAR_ACTIONS,
};

static void put_zeros(struct wire_writer *writer, size_t count)
{
    static const uint8_t zeros[16];

    wire_put_bytes(writer, zeros, count);
}

static void pad_from(struct wire_writer *writer, size_t start)
{
    put_zeros(writer, (start - writer->position) % 8);
}

static void patch(struct wire_writer *writer, size_t position, uint64_t value, size_t size)
{
    struct wire_writer at = *writer;

    at.position = position;
    wire_put(&at, value, size);
}

/* Starts something that has a type and a length, and gives its position for end(). */
static size_t begin(struct wire_writer *writer, unsigned type)
{
    size_t start = writer->position;

    wire_put(writer, (uint32_t)type << 16, 4);
    return start;
}

static void end(struct wire_writer *writer, size_t start)
{
    pad_from(writer, start);
    if (!writer->overrun)
        patch(writer, start + 2, writer->position - start, 2);
}

static int finish(const struct wire_writer *writer, const char *what, struct epc_error *error)
{
    if (writer->overrun)
        return epc_fail(error, -EMSGSIZE, "the %s does not fit in a message of %d bytes", what,
                        OFP_MAX_MESSAGE);
    return 0;
}

static int check_field(const struct epc_of_field *field, bool may_mask, struct epc_error *error)
{
    if ((unsigned)field->id >= OFP_N_FIELDS)
        return epc_fail(error, -EINVAL, "OpenFlow 1.3 has no field %u", field->id);

    const struct of_field_type *type = &of_field_types[field->id];
    if ((type->size == IPV6_SIZE) != !!field->ipv6)
        return epc_fail(error, -EINVAL, "%s takes its value in '%s'", type->name,
                        field->ipv6 ? "value" : "ipv6");
    if ((field->mask || field->ipv6_mask) && !(may_mask && type->takes_mask))
        return epc_fail(error, -EINVAL, "%s takes no mask here", type->name);
    if (type->bits < 64 && (field->value | field->mask) >> type->bits)
        return epc_fail(error, -ERANGE, "%#" PRIx64 " does not fit in the %u bits of %s",
                        MAX(field->value, field->mask), type->bits, type->name);
    return 0;
}

/* A mask of all ones is left out and one of all zeros leaves out the field, as a switch sees it. */
static void put_field(struct wire_writer *writer, const struct epc_of_field *field)
{
    static const uint8_t zeros[IPV6_SIZE];
    const struct of_field_type *type = &of_field_types[field->id];
    bool has_mask = false;

    if (!field->ipv6)
        has_mask = field->mask && field->mask != UINT64_MAX >> (64 - type->bits);
    else if (field->ipv6_mask && !memcmp(field->ipv6_mask, zeros, IPV6_SIZE))
        return;
    for (size_t i = 0; field->ipv6 && field->ipv6_mask && i < IPV6_SIZE; i++)
        has_mask |= field->ipv6_mask[i] != UINT8_MAX;

    wire_put(writer, OFPXMC_OPENFLOW_BASIC, 2);
    wire_put(writer, field->id << 1 | has_mask, 1);
    wire_put(writer, type->size << has_mask, 1);
    if (field->ipv6) {
        for (size_t i = 0; i < IPV6_SIZE; i++)
            wire_put(writer, field->ipv6[i] & (has_mask ? field->ipv6_mask[i] : UINT8_MAX), 1);
        if (has_mask)
            wire_put_bytes(writer, field->ipv6_mask, IPV6_SIZE);
    } else {
        wire_put(writer, has_mask ? field->value & field->mask : field->value, type->size);
        if (has_mask)
            wire_put(writer, field->mask, type->size);
    }
}

/* In the order of the fields' numbers, which puts each after its prerequisites. */
static int put_match(struct wire_writer *writer, const struct epc_of_field *fields, size_t count,
                     struct epc_error *error)
{
    const struct epc_of_field *by_id[OFP_N_FIELDS];
    uint64_t present = 0;
    size_t start = begin(writer, OFPMT_OXM);

    for (size_t i = 0; i < count; i++) {
        int status = check_field(&fields[i], true, error);

        if (status)
            return status;
        if (present >> fields[i].id & 1)
            return epc_fail(error, -EINVAL, "the match has %s twice",
                            of_field_types[fields[i].id].name);
        present |= UINT64_C(1) << fields[i].id;
        by_id[fields[i].id] = &fields[i];
    }
    for (unsigned id = 0; present >> id; id++) {
        if (present >> id & 1)
            put_field(writer, by_id[id]);
    }
    patch(writer, start + 2, writer->position - start, 2);
    pad_from(writer, start);
    return 0;
}

/* In bytes, or -1 for no action of ours. */
static int argument_size(enum epc_of_action_type type)
{
    switch (type) {
    case EPC_OF_OUTPUT:
    case EPC_OF_SET_QUEUE:
    case EPC_OF_GROUP:
        return 4;
    case EPC_OF_PUSH_VLAN:
    case EPC_OF_PUSH_MPLS:
    case EPC_OF_POP_MPLS:
        return 2;
    case EPC_OF_SET_MPLS_TTL:
    case EPC_OF_SET_IP_TTL:
        return 1;
    case EPC_OF_COPY_TTL_OUT:
    case EPC_OF_COPY_TTL_IN:
    case EPC_OF_DEC_MPLS_TTL:
    case EPC_OF_POP_VLAN:
    case EPC_OF_DEC_IP_TTL:
    case EPC_OF_SET_FIELD:
        return 0;
    }
    return -1;
}

static int put_action(struct wire_writer *writer, const struct epc_of_action *action,
                      struct epc_error *error)
{
    int size = argument_size(action->type);

    if (size < 0)
        return epc_fail(error, -EINVAL, "there is no action of type %u", action->type);
    if ((uint64_t)action->argument >> 8 * size ||
        (action->type == EPC_OF_OUTPUT && !action->argument))
        return epc_fail(error, -ERANGE, "an action of type %u cannot have the argument %u",
                        action->type, action->argument);

    size_t start = begin(writer, action->type);
    wire_put(writer, action->argument, size);
    if (action->type == EPC_OF_OUTPUT)
        wire_put(writer, action->argument == EPC_OF_PORT_CONTROLLER ? OFPCML_NO_BUFFER : 0, 2);
    if (action->type == EPC_OF_SET_FIELD) {
        int status = check_field(&action->field, false, error);

        if (status)
            return status;
        put_field(writer, &action->field);
    }
    end(writer, start);
    return 0;
}

static int put_actions(struct wire_writer *writer, const struct epc_of_action *actions,
                       size_t count, struct epc_error *error)
{
    int status = 0;

    for (size_t i = 0; !status && i < count; i++)
        status = put_action(writer, &actions[i], error);
    return status;
}

static int put_action_list(struct wire_writer *writer, enum ofp_instruction_type type,
                           const struct epc_of_action *actions, size_t count,
                           struct epc_error *error)
{
    if (!count)
        return 0;

    size_t start = begin(writer, type);
    put_zeros(writer, 4);
    int status = put_actions(writer, actions, count, error);
    end(writer, start);
    return status;
}

static int put_instructions(struct wire_writer *writer, const struct epc_of_flow *flow,
                            struct epc_error *error)
{
    int status =
        put_action_list(writer, OFPIT_APPLY_ACTIONS, flow->actions, flow->n_actions, error);

    if (flow->clears_action_set)
        end(writer, begin(writer, OFPIT_CLEAR_ACTIONS));
    if (!status)
        status = put_action_list(writer, OFPIT_WRITE_ACTIONS, flow->written_actions,
                                 flow->n_written_actions, error);
    if (flow->metadata_mask) {
        size_t start = begin(writer, OFPIT_WRITE_METADATA);

        put_zeros(writer, 4);
        wire_put(writer, flow->metadata, 8);
        wire_put(writer, flow->metadata_mask, 8);
        end(writer, start);
    }
    if (flow->goto_table) {
        size_t start = begin(writer, OFPIT_GOTO_TABLE);

        wire_put(writer, flow->goto_table, 1);
        end(writer, start);
    }
    return status;
}

/* All of a flow-mod that comes before the match. A cookie of 0 stands for any. */
static void put_flow_head(struct wire_writer *writer, enum ofp_flow_command command,
                          uint64_t cookie, const struct epc_of_flow *flow)
{
    wire_put(writer, cookie, 8);
    wire_put(writer, cookie ? UINT64_MAX : 0, 8);
    wire_put(writer, flow->table, 1);
    wire_put(writer, command, 1);
    wire_put(writer, flow->idle_seconds, 2);
    wire_put(writer, flow->hard_seconds, 2);
    wire_put(writer, flow->priority, 2);
    wire_put(writer, OFP_ANY, 4); /* Buffer. */
    wire_put(writer, OFP_ANY, 4); /* Output port. */
    wire_put(writer, OFP_ANY, 4); /* Output group. */
    wire_put(writer, command == OFPFC_ADD ? OFPFF_SEND_FLOW_REM : 0, 2);
    put_zeros(writer, 2);
}

int of_encode_flow(struct wire_writer *writer, const struct epc_of_flow *flow,
                   struct epc_error *error)
{
    if (flow->table == OFPTT_ALL)
        return epc_fail(error, -EINVAL, "tables are numbered from 0 to %d", OFPTT_ALL - 1);
    if (flow->goto_table && flow->goto_table <= flow->table)
        return epc_fail(error, -EINVAL, "a flow in table %u cannot go back to table %u",
                        flow->table, flow->goto_table);
    put_flow_head(writer, OFPFC_ADD, 0, flow);

    int status = put_match(writer, flow->match, flow->n_match, error);
    if (!status)
        status = put_instructions(writer, flow, error);
    if (status)
        return status;

    uint64_t digest = XXH3_64bits(writer->data, writer->position) >> (64 - COOKIE_DIGEST_BITS);
    patch(writer, 0, COOKIE_TAG << COOKIE_DIGEST_BITS | digest, 8);
    return finish(writer, "flow", error);
}

bool of_cookie_is_ours(uint64_t cookie)
{
    return cookie >> COOKIE_DIGEST_BITS == COOKIE_TAG;
}

struct of_flow_key of_flow_key(struct of_bytes added)
{
    struct wire_reader reader = {.data = added.data, .size = added.size};
    struct of_flow_key key = {.cookie = wire_get(&reader, 8)};

    wire_take(&reader, 8);
    key.table = wire_get(&reader, 2) >> 8;
    key.idles_out = wire_get(&reader, 2);
    key.times_out = wire_get(&reader, 2) || key.idles_out;
    key.priority = wire_get(&reader, 2);
    wire_take(&reader, 16 + 2);
    key.match.size = wire_get(&reader, 2) - 4;
    key.match.data = wire_take(&reader, key.match.size);
    return key;
}

uint32_t of_match_in_port(struct of_bytes match)
{
    struct wire_reader reader = {.data = match.data, .size = match.size};

    /* The fields are in order, and it has the lowest number. */
    return (uint8_t)wire_get(&reader, 3) == EPC_OF_IN_PORT ? (uint32_t)wire_get(&reader, 5) : 0;
}

static struct of_bytes next_field(struct wire_reader *match)
{
    struct wire_reader header = *match;
    size_t size = 4 + (uint8_t)wire_get(&header, 4);

    return (struct of_bytes){wire_take(match, size), size};
}

bool of_match_includes(struct of_bytes match, struct of_bytes part)
{
    struct wire_reader all = {.data = match.data, .size = match.size};
    struct wire_reader some = {.data = part.data, .size = part.size};

    /* Both are in the same order. */
    for (struct of_bytes wanted, found; (wanted = next_field(&some)).data;) {
        do {
            found = next_field(&all);
            if (!found.data)
                return false;
        } while (found.size != wanted.size || memcmp(found.data, wanted.data, found.size) != 0);
    }
    return true;
}

void of_encode_flow_delete(struct wire_writer *writer, struct of_bytes added)
{
    struct of_flow_key key = of_flow_key(added);

    put_flow_head(writer, OFPFC_DELETE_STRICT, key.cookie,
                  &(struct epc_of_flow){.table = key.table, .priority = key.priority});
    wire_put(writer, OFPMT_OXM, 2);
    wire_put(writer, 4 + key.match.size, 2);
    if (key.match.data)
        wire_put_bytes(writer, key.match.data, key.match.size);
    pad_from(writer, 0);
}

void of_encode_cookie_delete(struct wire_writer *writer, uint64_t cookie)
{
    put_flow_head(writer, OFPFC_DELETE, cookie, &(struct epc_of_flow){.table = OFPTT_ALL});
    put_match(writer, NULL, 0, NULL);
}

int of_encode_group(struct wire_writer *writer, const struct epc_of_group *group,
                    struct epc_error *error)
{
    if (group->id > OFP_MAX_ID || (unsigned)group->type > EPC_OF_GROUP_FAST_FAILOVER)
        return epc_fail(error, -EINVAL, "no group can have the id %u and the type %u", group->id,
                        group->type);
    wire_put(writer, group->type << 8, 2);
    wire_put(writer, group->id, 4);
    for (size_t i = 0; i < group->n_buckets; i++) {
        const struct epc_of_bucket *bucket = &group->buckets[i];
        size_t start = writer->position;

        if (group->type == EPC_OF_GROUP_FAST_FAILOVER && !bucket->watch_port)
            return epc_fail(error, -EINVAL, "bucket %zu of the fast-failover group watches no port",
                            i + 1);
        wire_put(writer, group->type == EPC_OF_GROUP_SELECT ? MAX(bucket->weight, 1) : 0, 4);
        wire_put(writer, bucket->watch_port ? bucket->watch_port : OFP_ANY, 4);
        wire_put(writer, OFP_ANY, 4); /* Watched group. */
        put_zeros(writer, 4);

        int status = put_actions(writer, bucket->actions, bucket->n_actions, error);
        if (status)
            return status;
        patch(writer, start, writer->position - start, 2);
    }
    return finish(writer, "group", error);
}

int of_encode_packet_out(struct wire_writer *writer, uint32_t in_port,
                         const struct epc_of_action *actions, size_t n_actions,
                         struct of_bytes frame, struct epc_error *error)
{
    if (frame.size < ETH_HLEN)
        return epc_fail(error, -EMSGSIZE, "a frame has at least %d bytes", ETH_HLEN);
    wire_put(writer, OFP_ANY, 4); /* Buffer. */
    wire_put(writer, in_port ? in_port : EPC_OF_PORT_CONTROLLER, 4);
    put_zeros(writer, 8);

    size_t start = writer->position;
    int status = put_actions(writer, actions, n_actions, error);
    if (status)
        return status;
    patch(writer, start - 8, writer->position - start, 2);
    wire_put_bytes(writer, frame.data, frame.size);
    return finish(writer, "frame", error);
}

void of_encode_set_config(struct wire_writer *writer)
{
    put_zeros(writer, 2); /* Fragments are treated as other packets are. */
    wire_put(writer, OFPCML_NO_BUFFER, 2);
}

void of_encode_multipart_request(struct wire_writer *writer, enum ofp_multipart_type type)
{
    wire_put(writer, type, 2);
    put_zeros(writer, 6);
    if (type == OFPMP_PORT_STATS) {
        wire_put(writer, OFP_ANY, 4);
        put_zeros(writer, 4);
    } else if (type == OFPMP_FLOW) {
        wire_put(writer, OFPTT_ALL, 1);
        put_zeros(writer, 3);
        wire_put(writer, OFP_ANY, 4); /* Output port. */
        wire_put(writer, OFP_ANY, 4); /* Output group. */
        put_zeros(writer, 4);
        put_zeros(writer, 16); /* The cookie and its mask. */
        put_match(writer, NULL, 0, NULL);
    }
}

#include "controller/openflow/decode.h"

#include "controller/openflow/encode.h"

#define OFPPC_PORT_DOWN 1
#define OFPPS_LINK_DOWN 1
#define OFPPR_DELETE 1
#define OFPRR_DELETE 2
#define OFPMPF_REPLY_MORE 1

static bool has_more(const struct wire_reader *reader)
{
    return !reader->overrun && reader->position < reader->size;
}

static struct of_bytes take_rest(struct wire_reader *reader)
{
    size_t size = reader->size - reader->position;

    return (struct of_bytes){wire_take(reader, size), size};
}

/* The rest of something whose 'length' includes the 'consumed' bytes that have been read. */
static struct wire_reader take_part(struct wire_reader *reader, size_t length, size_t consumed)
{
    const uint8_t *data = wire_take(reader, length < consumed ? SIZE_MAX : length - consumed);

    return data ? (struct wire_reader){.data = data, .size = length - consumed}
                : (struct wire_reader){.data = reader->data, .overrun = true};
}

static void get_text(struct wire_reader *reader, char *text, size_t size)
{
    wire_get_bytes(reader, text, size);
    text[size] = '\0';
}

static void get_value(struct wire_reader *value, bool has_mask, struct epc_of_field *field)
{
    size_t size = of_field_types[field->id].size;

    if (size > sizeof field->value) {
        field->ipv6 = wire_take(value, size);
        field->ipv6_mask = has_mask ? wire_take(value, size) : NULL;
    } else {
        field->value = wire_get(value, size);
        field->mask = has_mask ? wire_get(value, size) : 0;
    }
}

/* Skips the fields that are not in the standard. Returns how many others there are. */
static size_t get_match(struct wire_reader *reader, struct epc_of_field fields[OFP_N_FIELDS])
{
    bool is_sound = wire_get(reader, 2) == OFPMT_OXM;
    size_t length = wire_get(reader, 2);
    struct wire_reader list = take_part(reader, length, 4);
    size_t count = 0;

    while (is_sound && has_more(&list)) {
        uint32_t header = wire_get(&list, 4);
        struct wire_reader value = take_part(&list, header & 0xff, 0);
        unsigned id = header >> 9 & 0x7f;

        if (header >> 16 != OFPXMC_OPENFLOW_BASIC || id >= OFP_N_FIELDS || count == OFP_N_FIELDS)
            continue;
        fields[count] = (struct epc_of_field){.id = id};
        get_value(&value, header >> 8 & 1, &fields[count++]);
        is_sound = !value.overrun && !has_more(&value);
    }
    wire_take(reader, -length % 8);
    reader->overrun |= list.overrun || !is_sound;
    return count;
}

/* What a flow's statistics and its removal both end with. */
static void get_counters_and_match(struct wire_reader *reader, struct of_flow_report *report)
{
    report->status.is_ours = of_cookie_is_ours(report->cookie);
    report->status.packets = wire_get(reader, 8);
    report->status.bytes = wire_get(reader, 8);
    report->status.flow.match = report->fields;
    report->status.flow.n_match = get_match(reader, report->fields);
}

static void get_port(struct wire_reader *reader, struct of_port *port)
{
    port->number = wire_get(reader, 4);
    wire_take(reader, 4);
    port->mac = wire_get(reader, 6);
    wire_take(reader, 2);
    get_text(reader, port->name, OFP_PORT_NAME_SIZE);
    port->up = !(wire_get(reader, 4) & OFPPC_PORT_DOWN);
    port->up &= !(wire_get(reader, 4) & OFPPS_LINK_DOWN);
    wire_take(reader, 24); /* Features and speeds. */
}

/* With no bitmap, both sides go down to the lower of their versions. */
static uint32_t get_versions(struct wire_reader *reader, unsigned version)
{
    struct wire_reader elements = *reader;

    while (has_more(&elements)) {
        unsigned type = wire_get(&elements, 2);
        size_t length = wire_get(&elements, 2);
        struct wire_reader element = take_part(&elements, length, 4);

        if (type == OFPHET_VERSIONBITMAP && element.size >= 4)
            return wire_get(&element, 4);
        wire_take(&elements, -length % 8);
    }
    return UINT32_C(1) << MIN(version, OFP_VERSION);
}

static void get_error(struct wire_reader *reader, struct of_error *error)
{
    *error = (struct of_error){.type = wire_get(reader, 2)};
    error->code = wire_get(reader, 2);

    struct wire_reader quote = *reader;
    bool is_quote = wire_get(&quote, 1) == OFP_VERSION;
    unsigned type = wire_get(&quote, 1);
    wire_take(&quote, 6);
    if (type == OFPT_FLOW_MOD) {
        error->subject = wire_get(&quote, 8);
        wire_take(&quote, 9);
        error->was_delete = wire_get(&quote, 1) != OFPFC_ADD;
    } else if (type == OFPT_GROUP_MOD) {
        error->was_delete = wire_get(&quote, 4) >> 16 == OFPGC_DELETE;
        error->subject = wire_get(&quote, 4);
    }
    error->refused_type = is_quote && !quote.overrun ? type : OFPT_HELLO;
}

static void get_packet_in(struct wire_reader *reader, struct of_packet_in *packet)
{
    struct epc_of_field fields[OFP_N_FIELDS];

    wire_take(reader, 4); /* Buffer. */
    size_t total_size = wire_get(reader, 2);
    *packet = (struct of_packet_in){.table = (uint8_t)wire_get(reader, 2)};
    wire_take(reader, 8); /* Cookie. */
    for (size_t i = get_match(reader, fields); i--;) {
        if (fields[i].id == EPC_OF_IN_PORT)
            packet->in_port = fields[i].value;
        else if (fields[i].id == EPC_OF_METADATA)
            packet->metadata = fields[i].value;
    }
    wire_take(reader, 2);
    packet->frame = take_rest(reader);
    packet->is_whole = packet->frame.size >= total_size;
}

static void get_flow_removed(struct wire_reader *reader, struct of_message *message)
{
    struct of_flow_report *report = &message->removed.report;
    struct epc_of_flow *flow = &report->status.flow;

    report->cookie = wire_get(reader, 8);
    *flow = (struct epc_of_flow){.priority = wire_get(reader, 2)};
    message->removed.was_deleted = wire_get(reader, 1) == OFPRR_DELETE;
    flow->table = wire_get(reader, 1);
    report->status.seconds = wire_get(reader, 8) >> 32;
    flow->idle_seconds = wire_get(reader, 2);
    flow->hard_seconds = wire_get(reader, 2);
    get_counters_and_match(reader, report);
}

static void get_body(struct wire_reader *reader, struct of_message *message)
{
    switch (message->type) {
    case OFPT_HELLO:
        message->versions = get_versions(reader, message->version);
        break;
    case OFPT_ERROR:
        get_error(reader, &message->error);
        break;
    case OFPT_ECHO_REQUEST:
        message->echo = take_rest(reader);
        break;
    case OFPT_FEATURES_REPLY:
        message->features.dpid = wire_get(reader, 8);
        wire_take(reader, 5); /* The numbers of buffers and tables. */
        message->features.is_auxiliary = wire_get(reader, 1);
        wire_take(reader, 10);
        break;
    case OFPT_PACKET_IN:
        get_packet_in(reader, &message->packet_in);
        break;
    case OFPT_FLOW_REMOVED:
        get_flow_removed(reader, message);
        break;
    case OFPT_PORT_STATUS:
        message->port_status.is_gone = wire_get(reader, 8) >> 56 == OFPPR_DELETE;
        get_port(reader, &message->port_status.port);
        break;
    case OFPT_MULTIPART_REPLY:
        message->multipart.type = wire_get(reader, 2);
        message->multipart.more = wire_get(reader, 2) & OFPMPF_REPLY_MORE;
        wire_take(reader, 4);
        message->multipart.items = *reader;
        break;
    default:
        break;
    }
}

size_t of_message_size(const uint8_t *header)
{
    return (uint16_t)wire_get(&(struct wire_reader){.data = header, .size = OFP_HEADER_SIZE}, 4);
}

int of_decode(struct of_bytes bytes, struct of_message *message, struct epc_error *error)
{
    struct wire_reader reader = {.data = bytes.data, .size = bytes.size};

    message->version = wire_get(&reader, 1);
    message->type = wire_get(&reader, 1);
    size_t size = wire_get(&reader, 2);
    message->xid = wire_get(&reader, 4);
    if (reader.overrun || size != bytes.size)
        return epc_fail(error, -EBADMSG, "a message with a wrong length");
    if (message->version != OFP_VERSION && message->type > OFPT_ERROR)
        return epc_fail(error, -EBADMSG, "a message in OpenFlow %s, not 1.3",
                        of_version_name(message->version));
    get_body(&reader, message);
    if (reader.overrun)
        return epc_fail(error, -EBADMSG, "a malformed %s message", of_type_name(message->type));
    return 0;
}

bool of_next_description(struct wire_reader *items, char datapath[OFP_DESCRIPTION_SIZE + 1])
{
    if (!has_more(items))
        return false;
    wire_take(items, 3 * OFP_DESCRIPTION_SIZE + 32); /* Maker, hardware, software and serial. */
    get_text(items, datapath, OFP_DESCRIPTION_SIZE);
    return !items->overrun;
}

bool of_next_port(struct wire_reader *items, struct of_port *port)
{
    if (!has_more(items))
        return false;
    get_port(items, port);
    return !items->overrun;
}

bool of_next_flow(struct wire_reader *items, struct of_flow_report *report)
{
    if (!has_more(items))
        return false;

    struct wire_reader item = take_part(items, wire_get(items, 2), 2);
    struct epc_of_flow *flow = &report->status.flow;
    *flow = (struct epc_of_flow){.table = wire_get(&item, 2) >> 8};
    report->status.seconds = wire_get(&item, 8) >> 32;
    flow->priority = wire_get(&item, 2);
    flow->idle_seconds = wire_get(&item, 2);
    flow->hard_seconds = wire_get(&item, 2);
    wire_take(&item, 6); /* Flags. */
    report->cookie = wire_get(&item, 8);
    get_counters_and_match(&item, report);
    items->overrun |= item.overrun;
    return !items->overrun;
}

bool of_next_port_counters(struct wire_reader *items, struct epc_port_counters *counters)
{
    if (!has_more(items))
        return false;
    *counters = (struct epc_port_counters){.number = wire_get(items, 8) >> 32};
    counters->rx_packets = wire_get(items, 8);
    counters->tx_packets = wire_get(items, 8);
    counters->rx_bytes = wire_get(items, 8);
    counters->tx_bytes = wire_get(items, 8);
    wire_take(items, 9 * 8); /* Drops, errors and age. */
    return !items->overrun;
}

bool of_next_group(struct wire_reader *items, uint32_t *id, struct of_bytes *group)
{
    if (!has_more(items))
        return false;

    struct wire_reader item = take_part(items, wire_get(items, 2), 2);
    *group = (struct of_bytes){item.data, item.size};
    *id = (uint32_t)wire_get(&item, 6);
    items->overrun |= item.overrun;
    return !items->overrun;
}

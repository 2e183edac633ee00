/* Feeds a message from a switch to every decoder that it can reach. */
#include <epc/frame.h>

#include "controller/openflow/decode.h"
#include "tests/fuzz/fuzz.h"

/* So that a sanitizer sees a result that points outside the message. */
static void touch(const uint8_t *data, size_t size)
{
    for (size_t i = 0; data && i < size; i++)
        (void)((const volatile uint8_t *)data)[i];
}

static void touch_match(const struct epc_of_flow *flow)
{
    for (size_t i = 0; i < flow->n_match; i++) {
        touch(flow->match[i].ipv6, 16);
        touch(flow->match[i].ipv6_mask, 16);
    }
}

static void read_items(struct wire_reader items)
{
    char description[OFP_DESCRIPTION_SIZE + 1];
    struct epc_port_counters counters;
    struct of_flow_report report;
    struct of_bytes group;
    struct of_port port;
    uint32_t id;

    for (struct wire_reader each = items; of_next_description(&each, description);)
        touch((uint8_t *)description, strlen(description));
    for (struct wire_reader each = items; of_next_port(&each, &port);)
        touch((uint8_t *)port.name, strlen(port.name));
    for (struct wire_reader each = items; of_next_flow(&each, &report);)
        touch_match(&report.status.flow);
    for (struct wire_reader each = items; of_next_group(&each, &id, &group);)
        touch(group.data, group.size);
    while (of_next_port_counters(&items, &counters))
        continue;
}

static void read_frame(struct of_bytes frame)
{
    struct epc_sighting sighting;
    struct epc_frame_ports ports;

    epc_sighting_read(frame.data, frame.size, &sighting);
    epc_frame_read_ports(frame.data, frame.size, &ports);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct of_message message;
    struct epc_error error;

    if (of_decode((struct of_bytes){data, size}, &message, &error))
        return 0;
    if (message.type == OFPT_PACKET_IN)
        read_frame(message.packet_in.frame);
    else if (message.type == OFPT_ERROR)
        of_explain_error(message.error.type, message.error.code, &error);
    else if (message.type == OFPT_FLOW_REMOVED)
        touch_match(&message.removed.report.status.flow);
    else if (message.type == OFPT_MULTIPART_REPLY)
        read_items(message.multipart.items);
    return 0;
}

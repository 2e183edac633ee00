/* Writes the bodies of messages; the connection adds their headers. No I/O. Each writer starts out
 * empty, and a function that returns nothing fits in OF_SMALL_BODY bytes. */
#ifndef CONTROLLER_OPENFLOW_ENCODE_H
#define CONTROLLER_OPENFLOW_ENCODE_H

#include "controller/openflow/protocol.h"

#define OF_SMALL_BODY 64
#define OF_MAX_BODY (OFP_MAX_MESSAGE - OFP_HEADER_SIZE)

/* Declares a writer with room for 'capacity' bytes. */
#define OF_WRITER(name, capacity)                                                                  \
    uint8_t name##_room[capacity];                                                                 \
    struct wire_writer name = {.data = name##_room, .size = sizeof name##_room} /* NOLINT */

static inline struct of_bytes of_written(const struct wire_writer *writer)
{
    return (struct of_bytes){writer->data, writer->position};
}

void of_encode_set_config(struct wire_writer *writer);

/* Asks for everything of that type. */
void of_encode_multipart_request(struct wire_writer *writer, enum ofp_multipart_type type);

/* A flow-mod that adds. Its cookie is a digest of the rest, so it is the same in every run. */
int of_encode_flow(struct wire_writer *writer, const struct epc_of_flow *flow,
                   struct epc_error *error);

/* Deletes exactly the flow that 'added' adds. It needs no more room than that. */
void of_encode_flow_delete(struct wire_writer *writer, struct of_bytes added);
void of_encode_cookie_delete(struct wire_writer *writer, uint64_t cookie);

/* What can be told of a flow-mod that of_encode_flow() has written. */
struct of_flow_key {
    uint64_t cookie;
    uint8_t table;
    uint16_t priority;
    bool idles_out;
    bool times_out;
    struct of_bytes match; /* Equal matches have equal bytes. */
};

struct of_flow_key of_flow_key(struct of_bytes added);

/* Gives 0 if the match has none. */
uint32_t of_match_in_port(struct of_bytes match);

/* Whether 'match' has each field of 'part', with the same value and mask. */
bool of_match_includes(struct of_bytes match, struct of_bytes part);

bool of_cookie_is_ours(uint64_t cookie);

/* What follows the command in a group-mod, and the length in a group's description. */
int of_encode_group(struct wire_writer *writer, const struct epc_of_group *group,
                    struct epc_error *error);

int of_encode_packet_out(struct wire_writer *writer, uint32_t in_port,
                         const struct epc_of_action *actions, size_t n_actions,
                         struct of_bytes frame, struct epc_error *error);

#endif

/* The numbers of OpenFlow 1.3 that the encoder and the decoder share, by the standard's names. */
#ifndef CONTROLLER_OPENFLOW_PROTOCOL_H
#define CONTROLLER_OPENFLOW_PROTOCOL_H

#include <epc/openflow.h>

#include "lib/util.h"
#include "lib/wire.h"

#define OFP_VERSION 4
#define OFP_HEADER_SIZE 8
#define OFP_MAX_MESSAGE UINT16_MAX
#define OFP_MAX_ID UINT32_C(0xffffff00) /* Of a port or a group. */
#define OFP_ANY UINT32_MAX              /* No port, group or buffer in particular. */
#define OFPTT_ALL UINT8_MAX
#define OFPCML_NO_BUFFER UINT16_MAX
#define OFPHET_VERSIONBITMAP 1
#define OFPMT_OXM 1
#define OFPXMC_OPENFLOW_BASIC 0x8000
#define OFP_N_FIELDS (EPC_OF_IPV6_EXTHDR + 1)

enum ofp_type {
    OFPT_HELLO = 0,
    OFPT_ERROR = 1,
    OFPT_ECHO_REQUEST = 2,
    OFPT_ECHO_REPLY = 3,
    OFPT_FEATURES_REQUEST = 5,
    OFPT_FEATURES_REPLY = 6,
    OFPT_SET_CONFIG = 9,
    OFPT_PACKET_IN = 10,
    OFPT_FLOW_REMOVED = 11,
    OFPT_PORT_STATUS = 12,
    OFPT_PACKET_OUT = 13,
    OFPT_FLOW_MOD = 14,
    OFPT_GROUP_MOD = 15,
    OFPT_MULTIPART_REQUEST = 18,
    OFPT_MULTIPART_REPLY = 19,
    OFPT_BARRIER_REQUEST = 20,
    OFPT_BARRIER_REPLY = 21,
    OFP_N_TYPES,
};

enum ofp_multipart_type {
    OFPMP_DESC = 0,
    OFPMP_FLOW = 1,
    OFPMP_PORT_STATS = 4,
    OFPMP_GROUP_DESC = 7,
    OFPMP_PORT_DESC = 13,
};

enum ofp_flow_command {
    OFPFC_ADD = 0,
    OFPFC_DELETE = 3,
    OFPFC_DELETE_STRICT = 4,
};

enum ofp_group_command {
    OFPGC_ADD,
    OFPGC_MODIFY,
    OFPGC_DELETE,
};

/* Bytes that someone else owns. */
struct of_bytes {
    const uint8_t *data;
    size_t size;
};

struct of_field_type {
    const char *name;
    uint8_t bits;
    uint8_t size;
    bool takes_mask;
};

extern const struct of_field_type of_field_types[OFP_N_FIELDS];

/* Such as "flow_mod"; NULL for a type that the controller neither sends nor reads. */
const char *of_type_name(unsigned type);

/* Such as "1.3". */
const char *of_version_name(unsigned version);

/* Puts an error's type and code into words. */
void of_explain_error(unsigned type, unsigned code, struct epc_error *words);

#endif

/* A table entry as an app writes it: by the names in the pipeline's YAML. A new kind of value is a
 * new form of text. */
#ifndef EPC_ENTRY_H
#define EPC_ENTRY_H

#include <stddef.h>
#include <stdint.h>

/* One key or parameter. 'text' is written as in YAML ("80", "0x0800", "10.0.0.0/8",
 * "00:00:00:00:00:01", "0x10/0xf0"). If it is NULL, 'bytes' holds the value in network order, and
 * must be as long as the field; a parameter of more than 128 bits may be cut short. */
struct epc_value {
    const char *name;
    const char *text;
    const void *bytes;
    size_t size;
};

struct epc_action {
    const char *name;
    const struct epc_value *parameters;
    size_t n_parameters;
    uint32_t weight; /* Its share of flows, where an entry has several actions. 0 counts as 1. */
    uint32_t watch;  /* In a failover group, the number of a port that must be up. 0: none. */
    uint64_t reserved[2];
};

/* Which of an entry's actions run. */
enum epc_group {
    EPC_GROUP_SELECT,   /* One for each flow, by weight. */
    EPC_GROUP_ALL,      /* Each, on its own copy of the frame. */
    EPC_GROUP_FAILOVER, /* The first whose watched port is up. */
};

struct epc_entry {
    const char *table;
    const struct epc_value *match; /* An exact table needs every key. */
    size_t n_match;
    uint32_t priority; /* Masked tables only; the highest wins. */
    const struct epc_action *actions;
    size_t n_actions;
    enum epc_group group;
    /* The entry expires this long after its last hit, or after it was set. 0: never. */
    uint32_t idle_timeout_ms;
    uint32_t hard_timeout_ms;
    uint64_t reserved[4];
};

#endif

/* The flows and groups that apps want in one switch, and what it takes to get them there. No I/O:
 * messages leave through a callback.
 *
 * A flow is kept as the flow-mod that adds it, whose cookie tells whether a switch has it. One with
 * a cookie of ours that no app has asked for is inherited, from an earlier run of the controller.
 * It stays until an app asks for it, and then costs no message, or until it is swept. */
#ifndef CONTROLLER_OPENFLOW_TABLES_H
#define CONTROLLER_OPENFLOW_TABLES_H

#include <sys/queue.h>

#include "controller/openflow/encode.h"
#include "lib/hmap.h"

#define OF_MAX_FLOWS (1u << 20)
#define OF_MAX_GROUPS (1u << 16)

/* Gives false if the switch is away. 'is_lasting' is false for what will time out anyway. */
typedef bool of_send_fn(void *context, enum ofp_type type, struct of_bytes body, bool is_lasting);

/* What a switch says that it has. A zeroed one is empty. */
struct of_inventory {
    struct hmap cookies;
    struct hmap groups;
};

struct of_tables {
    of_send_fn *send;
    void *context;
    struct hmap flows; /* By identity. */
    struct hmap by_cookie;
    struct hmap shares; /* How many flows that idle out each in_port has. */
    size_t max_share;
    struct hmap groups;
    TAILQ_HEAD(of_groups, of_group) group_order; /* A group may use the earlier ones. */
    struct of_inventory unclaimed;               /* Inherited flows, and the groups of others. */
    bool was_reconciled;
};

/* Both give -ENOSPC past the limits above. Others' cookies are left out. */
int of_inventory_add_flow(struct of_inventory *inventory, uint64_t cookie);
int of_inventory_add_group(struct of_inventory *inventory, uint32_t id, struct of_bytes group);
void of_inventory_destroy(struct of_inventory *inventory);

void of_tables_init(struct of_tables *tables, size_t max_share, of_send_fn *send, void *context);
void of_tables_destroy(struct of_tables *tables);

/* Sends the difference, and leaves 'inventory' empty. */
void of_tables_reconcile(struct of_tables *tables, struct of_inventory *inventory);

/* Deletes the inherited flows. */
void of_tables_sweep(struct of_tables *tables);

size_t of_tables_count(const struct of_tables *tables);

/* The setters give -ENOSPC, -EDQUOT past a port's share, or -EEXIST with the owner in '*rival'; the
 * deleters -ENOENT. */
int of_tables_set_flow(struct of_tables *tables, const struct epc_app *owner, struct of_bytes added,
                       const struct epc_app **rival);
int of_tables_delete_flow(struct of_tables *tables, const struct epc_app *owner,
                          struct of_bytes added);
int of_tables_set_group(struct of_tables *tables, const struct epc_app *owner, uint32_t id,
                        struct of_bytes group, const struct epc_app **rival);
int of_tables_delete_group(struct of_tables *tables, const struct epc_app *owner, uint32_t id);

/* Deletes the owner's flows whose match includes 'part', and returns how many. */
size_t of_tables_delete_flows(struct of_tables *tables, const struct epc_app *owner,
                              struct of_bytes part);

/* Deletes all of its flows and groups. */
void of_tables_withdraw(struct of_tables *tables, const struct epc_app *owner);

/* Somebody has deleted this flow from the switch. If it is wanted, it is sent again. */
void of_tables_restore_flow(struct of_tables *tables, uint64_t cookie);

/* The switch has refused it, or is done with it. Each gives its owner, or NULL. */
const struct epc_app *of_tables_forget_flow(struct of_tables *tables, uint64_t cookie);
const struct epc_app *of_tables_forget_group(struct of_tables *tables, uint32_t id);

#endif

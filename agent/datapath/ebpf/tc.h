/* What the data plane asks of the kernel over rtnetlink: its filters, and the tap's settings.
 *
 * A filter has a fixed priority and handle, by which a later process finds and replaces it. These
 * functions return 0 or a negative errno. */
#ifndef AGENT_DATAPATH_EBPF_TC_H
#define AGENT_DATAPATH_EBPF_TC_H

#include "lib/util.h"

/* Of the filters on one interface, the first sees a frame first. A port has only that. */
enum tc_rank {
    TC_FIRST,
    TC_SECOND,
    TC_THIRD,
};

/* Gives the interface a clsact qdisc, unless it has one. */
int tc_add_hook(int ifindex);

/* Runs 'program' on the frames that come in, with 'class_id' in skb->tc_classid. A filter that is
 * already there is replaced in one step if 'replace' is set, and otherwise stays. */
int tc_attach(int ifindex, enum tc_rank rank, int program, uint16_t class_id, bool replace);

/* The id of the program that the first filter runs, or 0. */
uint32_t tc_find_program(int ifindex);

/* Removes the filter, and the qdisc too if nobody else has one on it. */
int tc_detach(int ifindex);

/* Brings an interface up with no qdisc, and such that the network stack sends nothing on it. */
int tc_raise_silently(int ifindex);

int tc_read_tx_drops(int ifindex, uint64_t *drops);

#endif

/* The paper's example: Ethernet, 802.1Q, MPLS, IPv4, IPv6, TCP and UDP, with one tag and one label,
 * and a table on fields of each. The stock protocols are far more than that. */
#ifndef TESTS_RTL_SEVEN_H
#define TESTS_RTL_SEVEN_H

#include "pipeline/program.h"

#define SEVEN_N_FRAMES 16

/* It sends a frame to port index 2, with its headers' places written over its first bytes. */
struct program *seven_program(void);

/* Makes one of each sequence of headers. 'size' is at least 64; IPv6 may be cut short. */
void seven_frame(unsigned kind, uint8_t *frame, size_t size);

#endif

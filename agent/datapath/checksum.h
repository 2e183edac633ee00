/* The Internet checksum (RFC 1071). */
#ifndef AGENT_DATAPATH_CHECKSUM_H
#define AGENT_DATAPATH_CHECKSUM_H

#include <stddef.h>
#include <stdint.h>

/* Folds a sum of big-endian 16-bit words into one such word. */
uint16_t checksum_fold(uint64_t sum);

/* The folded sum of the big-endian words in 'data', not yet complemented. */
uint16_t checksum_sum(const uint8_t *data, size_t size);

#endif

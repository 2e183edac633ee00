/* Opens a capture file for libpcap. */
#ifndef CLI_PARSE_CAPTURE_H
#define CLI_PARSE_CAPTURE_H

#include <pcap.h>

#include "lib/util.h"

/* 'path' is a pcap or pcapng file of Ethernet frames, or "-" for standard input. */
int capture_open(const char *path, pcap_t **capture, struct epc_error *error);

#endif

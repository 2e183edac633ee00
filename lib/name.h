/* The names of nodes, which stand in logs, JSON, certificates and file names. */
#ifndef LIB_NAME_H
#define LIB_NAME_H

#include "lib/util.h"

#define NAME_MAX_BYTES 64

/* A name is 1 to NAME_MAX_BYTES of UTF-8 with no control character. */
int name_check(const char *name, struct epc_error *error);

#define MAC_TEXT_SIZE sizeof "00:00:00:00:00:00"

void mac_format(uint64_t mac, char text[MAC_TEXT_SIZE]);

#endif

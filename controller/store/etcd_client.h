/* Calls etcd's JSON gateway, and waits for the answer. One thread uses a client. */
#ifndef CONTROLLER_STORE_ETCD_CLIENT_H
#define CONTROLLER_STORE_ETCD_CLIENT_H

#include <jansson.h>

#include "lib/util.h"

#define ETCD_MAX_MEMBERS 9

struct etcd_client;

int etcd_client_create(const char *urls, struct etcd_client **client, struct epc_error *error);
void etcd_client_destroy(struct etcd_client *client); /* Takes NULL too. */

/* Posts 'request', which it takes over, to /v3/'method' at one member after another, and gives each
 * 'timeout_ms'. So it may take effect more than once. 'answer' may be NULL. */
int etcd_call(struct etcd_client *client, const char *method, json_t *request, long timeout_ms,
              json_t **answer, struct epc_error *error);

/* Only at the member that answered last, for a write that must not land again after a later one. */
int etcd_call_once(struct etcd_client *client, const char *method, json_t *request, long timeout_ms,
                   json_t **answer, struct epc_error *error);

/* The gateway has bytes in base64, numbers as text, and leaves out what is zero. */
json_t *etcd_bytes(const void *data, size_t size);
char *etcd_get_bytes(const json_t *object, const char *member,
                     size_t *size) NEVER_NULL; /* Free it. */
uint64_t etcd_get_number(const json_t *object, const char *member);

#endif

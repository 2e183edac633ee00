/* The directory where a running controller keeps its sockets, and how a client finds it. Root's are
 * /run/epc/NAME, and another user's /tmp/epc-UID/NAME. */
#ifndef LIB_RUNDIR_H
#define LIB_RUNDIR_H

#include <sys/types.h>

#include "lib/util.h"

#define RUNDIR_API_SOCKET "api.sock"
#define RUNDIR_AGENT_SOCKET "agent.sock"

/* Makes "controller", or "controller-2" and so on while that is in use. The caller frees '*path'.
 */
int rundir_create(char **path, struct epc_error *error);

/* Finds the one called 'name'; with no name, the one in $EPC_LAB, or else the only one that this
 * user can reach. The caller frees '*path'. */
int rundir_find(const char *name, char **path, struct epc_error *error);

/* Who ran sudo, if this is root under sudo; otherwise this user. */
uid_t rundir_user(void);

#endif

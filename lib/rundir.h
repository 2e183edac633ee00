/* The directory where a running controller keeps its sockets, and how a client finds it. Root's are
 * /run/epc/NAME, and another user's /tmp/epc-UID/NAME. */
#ifndef LIB_RUNDIR_H
#define LIB_RUNDIR_H

#include <sys/types.h>

#include "lib/util.h"

#define RUNDIR_API_SOCKET "api.sock"
#define RUNDIR_LAB_SOCKET "lab.sock"
#define RUNDIR_AGENT_SOCKET "agent.sock"

/* Makes "controller", or "controller-2" and so on while that is in use. The caller frees '*path'.
 */
int rundir_create(char **path, struct epc_error *error);

/* Finds the one called 'name'; with no name, the one in $EPC_LAB, or else the only one that this
 * user can reach. The caller frees '*path'. */
int rundir_find(const char *name, char **path, struct epc_error *error);

/* Whether what rundir_find() gave stands for several controllers: it is their directories with
 * commas between them, or a lab's that has them as c1, c2 and so on. */
bool rundir_has_several(const char *path);

/* Lists those of them that listen now, and returns how many. The caller frees each. */
#define RUNDIR_MAX_PEERS 8
size_t rundir_list_running(const char *path, char *running[RUNDIR_MAX_PEERS]);

/* Who ran sudo, if this is root under sudo; otherwise this user. */
uid_t rundir_user(void);

#endif

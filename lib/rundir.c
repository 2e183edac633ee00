#include "lib/rundir.h"

#include <dirent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "lib/endpoint.h"

#define MAX_CONTROLLERS 100

uid_t rundir_user(void)
{
    const char *sudo = getenv("SUDO_UID");
    uint64_t user;

    return !geteuid() && sudo && parse_number(sudo, UINT32_MAX - 1, &user) ? user : geteuid();
}

static char *parent_of(uid_t user)
{
    return user ? xasprintf("/tmp/epc-%u", user) : xstrdup("/run/epc");
}

/* Anyone can make a directory in /tmp, and could then pose as the user's controller. */
static bool belongs_to(const char *path, uid_t user)
{
    struct stat file;

    return !lstat(path, &file) && S_ISDIR(file.st_mode) && file.st_uid == user &&
           !(file.st_mode & (S_IWGRP | S_IWOTH));
}

static bool serves(const char *directory, const char *socket)
{
    char *path = xasprintf("%s/%s", directory, socket);
    bool served = endpoint_is_served(path);

    free(path);
    return served;
}

/* A lab with several controllers runs also while none of them leads. */
static bool is_running(const char *directory)
{
    return serves(directory, RUNDIR_API_SOCKET) || serves(directory, RUNDIR_LAB_SOCKET);
}

static void add_if_running(char *directory, char *running[RUNDIR_MAX_PEERS], size_t *count)
{
    if (*count < RUNDIR_MAX_PEERS && serves(directory, RUNDIR_API_SOCKET))
        running[(*count)++] = directory;
    else
        free(directory);
}

bool rundir_has_several(const char *path)
{
    char *first = xasprintf("%s/c1", path);
    bool has_several = access(path, F_OK) ? strchr(path, ',') != NULL : !access(first, F_OK);

    free(first);
    return has_several;
}

size_t rundir_list_running(const char *path, char *running[RUNDIR_MAX_PEERS])
{
    size_t count = 0;

    for (unsigned number = 1; number <= RUNDIR_MAX_PEERS; number++)
        add_if_running(xasprintf("%s/c%u", path, number), running, &count);
    for (const char *next = path; *next && strchr(path, ',');) {
        int length = strcspn(next, ",");

        add_if_running(xasprintf("%.*s", length, next), running, &count);
        next += length + (next[length] == ',');
    }
    return count;
}

static int make_directory(const char *path, struct epc_error *error)
{
    /* The user behind sudo must be able to reach root's sockets. */
    mode_t mode = geteuid() ? 0700 : 0755;

    if (mkdir(path, mode) ? errno != EEXIST : chmod(path, mode))
        return error_from_errno(error, "cannot make %s", path);
    if (!belongs_to(path, geteuid()))
        return epc_fail(error, -EPERM, "%s is not this user's own directory; use --run-dir", path);
    return 0;
}

int rundir_create(char **path, struct epc_error *error)
{
    char *parent = parent_of(geteuid());
    int status = make_directory(parent, error);

    *path = xasprintf("%s/controller", parent);
    for (int number = 2; is_running(*path) && number <= MAX_CONTROLLERS; number++) {
        free(*path);
        *path = xasprintf("%s/controller-%d", parent, number);
    }
    free(parent);
    if (!status)
        status = make_directory(*path, error);
    if (status) {
        free(*path);
        *path = NULL;
    }
    return status;
}

struct candidates {
    char *chosen;
    size_t n_matching;
    char names[300]; /* Of all that run, for messages. */
};

static void consider(uid_t user, const char *wanted, struct candidates *candidates)
{
    char *parent = parent_of(user);
    struct dirent **files = NULL;
    int n_files = belongs_to(parent, user) ? scandir(parent, &files, NULL, alphasort) : 0;

    for (int i = 0; i < n_files; i++) {
        const char *name = files[i]->d_name;
        char *path = xasprintf("%s/%s", parent, name);

        if (name[0] != '.' && is_running(path)) {
            size_t used = strlen(candidates->names);

            snprintf(candidates->names + used, sizeof candidates->names - used, "%s%.64s",
                     used ? ", " : "", name);
            if ((!wanted || !strcmp(wanted, name)) && !candidates->n_matching++)
                candidates->chosen = xstrdup(path);
        }
        free(path);
        free(files[i]);
    }
    free(files);
    free(parent);
}

int rundir_find(const char *name, char **path, struct epc_error *error)
{
    const char *given = name ? name : getenv("EPC_LAB");
    struct candidates candidates = {0};

    if (given && strchr(given, '/')) {
        *path = xstrdup(given);
        return 0;
    }
    if (given && !*given)
        given = NULL;
    consider(0, given, &candidates);
    if (rundir_user())
        consider(rundir_user(), given, &candidates);
    if (candidates.n_matching == 1 || (given && candidates.n_matching)) {
        *path = candidates.chosen;
        return 0;
    }
    free(candidates.chosen);
    if (candidates.n_matching)
        return epc_fail(error, -ENOTUNIQ, "several labs are running: %s; choose with --lab NAME",
                        candidates.names);
    if (*candidates.names)
        return epc_fail(error, -ENOENT, "no lab is called '%s'; these are running: %s", given,
                        candidates.names);
    return epc_fail(error, -ENOENT,
                    "no lab is running; start one with `epc-controller --topo fattree`");
}

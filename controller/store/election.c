#include "controller/store/election.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "lib/log.h"
#include "pipeline/try.h"

#define CALL_TIMEOUT_MS 500
#define POLL_MS 50 /* Of the key, by a controller that stands by. */
#define RENEW_MS 300

static json_t *key_of(const struct election *election)
{
    return etcd_bytes(election->key, strlen(election->key));
}

static json_t *name_lease(const struct election *election)
{
    return json_pack("{so}", "ID", json_sprintf("%ju", election->lease));
}

/* While there is no election yet, its number 0 stands for a key that does not exist. */
json_t *election_fence(const struct election *election, json_t *operations)
{
    return json_pack("{s[{sossso}]so}", "compare", "key", key_of(election), "target", "CREATE",
                     "create_revision", json_sprintf("%ju", election->number), "success",
                     operations);
}

static int claim(struct election *election, struct epc_error *error)
{
    char host[256] = "";
    json_t *answer;

    election->renewed_ms = time_now_ms();
    TRY(etcd_call(election->client, "lease/grant", json_pack("{si}", "TTL", ELECTION_LEASE_SECONDS),
                  CALL_TIMEOUT_MS, &answer, error));
    election->lease = etcd_get_number(answer, "ID");
    json_decref(answer);
    gethostname(host, sizeof host - 1);

    json_t *put =
        json_pack("[{s{sososo}}]", "request_put", "key", key_of(election), "value",
                  etcd_bytes(host, strlen(host)), "lease", json_sprintf("%ju", election->lease));
    return etcd_call(election->client, "kv/txn", election_fence(election, put), CALL_TIMEOUT_MS,
                     NULL, error);
}

/* A claim may have taken effect though its answer was lost, so only the key tells who has won. */
static int campaign(struct election *election, struct epc_error *error)
{
    json_t *answer;

    TRY(etcd_call(election->client, "kv/range", json_pack("{so}", "key", key_of(election)),
                  CALL_TIMEOUT_MS, &answer, error));

    const json_t *holder = json_array_get(json_object_get(answer, "kvs"), 0);
    int status = 0;
    if (!holder)
        status = claim(election, error);
    else if (election->lease && etcd_get_number(holder, "lease") == election->lease)
        election->number = etcd_get_number(holder, "create_revision");
    else
        status = epc_fail(error, -EBUSY, "another controller leads, since election %ju",
                          etcd_get_number(holder, "create_revision"));
    json_decref(answer);
    return status;
}

static void renew(struct election *election)
{
    uint64_t asked_ms = time_now_ms();
    json_t *answer;

    if (etcd_call(election->client, "lease/keepalive", name_lease(election), CALL_TIMEOUT_MS,
                  &answer, NULL))
        return;
    if (etcd_get_number(json_object_get(answer, "result"), "TTL"))
        election->renewed_ms = asked_ms;
    else
        election->is_over = true;
    json_decref(answer);
}

static void *keep_renewing(void *argument)
{
    struct election *election = argument;
    sigset_t signals;

    sigfillset(&signals);
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    while (!election->is_over) {
        if (time_now_ms() >= election->renewed_ms + RENEW_MS)
            renew(election);
        usleep(POLL_MS * 1000);
    }
    return NULL;
}

int election_win(struct election *election, const char *urls, const char *key,
                 struct epc_error *error)
{
    struct epc_error reason;
    int last_status = 0;

    TRY(etcd_client_create(urls, &election->client, error));
    election->key = xstrdup(key);
    while (!election->number) {
        int status = campaign(election, &reason);

        if (status && status != last_status)
            log_info("standing by: %s", reason.message);
        if (status)
            usleep(POLL_MS * 1000);
        last_status = status;
    }
    if (pthread_create(&election->thread, NULL, keep_renewing, election)) {
        election->number = 0;
        return epc_fail(error, -EAGAIN, "cannot start a thread");
    }
    log_info("leads, by election %ju", election->number);
    return 0;
}

void election_resign(struct election *election)
{
    if (election->number) {
        election->is_over = true;
        pthread_join(election->thread, NULL);
        etcd_call(election->client, "lease/revoke", name_lease(election), CALL_TIMEOUT_MS, NULL,
                  NULL);
    }
    etcd_client_destroy(election->client);
    free(election->key);
}

enum store_standing election_standing(const struct election *election)
{
    if (election->is_over)
        return STORE_DEPOSED;
    return time_now_ms() > election->renewed_ms + ELECTION_LEASE_SECONDS * UINT64_C(1000)
               ? STORE_IN_DOUBT
               : STORE_LEADS;
}

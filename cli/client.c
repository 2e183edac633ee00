/* Speaks HTTP to a controller. */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "cli/destination.h"
#include "lib/json.h"
#include "lib/rundir.h"

/* The controller ends each wait by itself, but a change may have to queue behind others. */
#define GET_TIMEOUT_SECONDS 120L
#define POST_TIMEOUT_SECONDS 1800L

#define STATUS_TIMEOUT_SECONDS 1L /* A deposed leader may be frozen. */

#define ELECTION_PATIENCE_MS 10000
#define ELECTION_POLL_US 20000

#define HTTP_OK 200

json_t *answer_error(const char *code, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    json_t *answer = json_error(code, format, args);
    va_end(args);
    return answer;
}

char *client_escape(const char *text)
{
    char *escaped = or_abort(curl_easy_escape(NULL, text, 0));
    char *copy = xstrdup(escaped);

    curl_free(escaped);
    return copy;
}

struct reply {
    CURL *curl;
    FILE *kept;
    FILE *success;        /* Where the body goes if the request has succeeded. */
    long timeout_seconds; /* 0 for a stream, which may wait for as long as its reader likes. */
    long status;
    char fault[CURL_ERROR_SIZE];
};

static size_t on_data(char *data, size_t size, size_t count, void *context)
{
    struct reply *reply = context;

    curl_easy_getinfo(reply->curl, CURLINFO_RESPONSE_CODE, &reply->status);
    return fwrite(data, size, count, reply->status == HTTP_OK ? reply->success : reply->kept);
}

static CURLcode exchange(const struct destination *destination, const char *path,
                         const json_t *body, struct reply *reply)
{
    struct curl_slist *headers = curl_slist_append(NULL, "Content-Type: application/json");
    char *text = body ? json_dumps(body, JSON_COMPACT) : NULL;
    CURL *curl = reply->curl = or_abort(curl_easy_init());

    destination_apply(destination, path, curl);
    curl_easy_setopt(curl, CURLOPT_ERRORBUFFER, reply->fault);
    curl_easy_setopt(curl, CURLOPT_TIMEOUT, reply->timeout_seconds);
    curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, on_data);
    curl_easy_setopt(curl, CURLOPT_WRITEDATA, reply);
    if (text) {
        curl_easy_setopt(curl, CURLOPT_HTTPHEADER, headers);
        curl_easy_setopt(curl, CURLOPT_POSTFIELDS, text);
    }

    CURLcode result = curl_easy_perform(curl);
    curl_easy_cleanup(curl);
    curl_slist_free_all(headers);
    free(text);
    return result;
}

static json_t *explain_failure(const struct destination *destination, CURLcode result,
                               const char *fault)
{
    const char *cause = *fault && !destination->socket ? fault : curl_easy_strerror(result);

    if (result == CURLE_PEER_FAILED_VERIFICATION)
        return answer_error("certificate",
                            "cannot trust %s: %s; give its CA with --certs, and give it its name "
                            "with `epcctl cert DIR --address NAME`",
                            destination->url, cause);
    return answer_error("no_controller", "no answer from the controller at %s: %s",
                        destination->socket ? destination->socket : destination->url,
                        result == CURLE_OK ? "not JSON" : cause);
}

/* With an 'output', a successful answer goes there, and this gives NULL. */
static json_t *request_to(const struct destination *destination, const char *path,
                          const json_t *body, FILE *output, long timeout_seconds)
{
    char *text = NULL;
    size_t size = 0;
    FILE *kept = or_abort(open_memstream(&text, &size));
    struct reply reply = {
        .kept = kept, .success = output ? output : kept, .timeout_seconds = timeout_seconds};
    CURLcode result = exchange(destination, path, body, &reply);
    fclose(kept);

    json_t *answer = result == CURLE_OK ? json_loadb(text, size, 0, NULL) : NULL;
    if (result == CURLE_WRITE_ERROR)
        answer = answer_error("output", "cannot write the answer");
    else if (!answer && !(output && result == CURLE_OK && reply.status == HTTP_OK))
        answer = explain_failure(destination, result, reply.fault);
    free(text);
    return answer;
}

static json_t *request_at(const char *directory, const char *path, const json_t *body, FILE *output,
                          long timeout_seconds)
{
    struct destination destination = destination_local(directory);
    json_t *answer = request_to(&destination, path, body, output, timeout_seconds);

    destination_destroy(&destination);
    return answer;
}

/* Of those that take themselves for the leader, the last to be elected; or NULL. */
static char *choose_leader(const char *directory)
{
    char *running[RUNDIR_MAX_PEERS];
    size_t count = rundir_list_running(directory, running);
    json_int_t highest = -1;
    char *leader = NULL;

    for (size_t i = 0; i < count; i++) {
        json_t *status = request_at(running[i], "/v1/status", NULL, NULL, STATUS_TIMEOUT_SECONDS);
        const json_t *election = json_object_get(status, "election");

        if (election && json_integer_value(election) > highest) {
            highest = json_integer_value(election);
            free(leader);
            leader = xstrdup(running[i]);
        }
        json_decref(status);
        free(running[i]);
    }
    return leader;
}

static char *wait_for_leader(const char *directory)
{
    uint64_t deadline = time_now_ms() + ELECTION_PATIENCE_MS;
    char *leader;

    while (!(leader = choose_leader(directory)) && time_now_ms() < deadline)
        usleep(ELECTION_POLL_US);
    return leader;
}

static json_t *request_of_lab(const char *lab, const char *path, const json_t *body, FILE *output,
                              long timeout_seconds)
{
    struct epc_error error;
    char *directory;
    int status = rundir_find(lab, &directory, &error);

    if (status)
        return answer_error(status == -ENOTUNIQ ? "several_labs" : "no_lab", "%s", error.message);

    char *leader = rundir_has_several(directory) ? wait_for_leader(directory) : xstrdup(directory);
    json_t *answer =
        leader
            ? request_at(leader, path, body, output, timeout_seconds)
            : answer_error("no_leader", "no controller at %s leads; has etcd a quorum?", directory);
    free(leader);
    free(directory);
    return answer;
}

static json_t *request(const struct invocation *invocation, const char *path, const json_t *body,
                       FILE *output)
{
    long timeout_seconds = output ? 0 : body ? POST_TIMEOUT_SECONDS : GET_TIMEOUT_SECONDS;
    struct destination destination;
    struct epc_error error;

    if (!invocation->api)
        return request_of_lab(invocation->lab, path, body, output, timeout_seconds);

    json_t *answer = destination_remote(invocation, &destination, &error)
                         ? answer_error("usage", "%s", error.message)
                         : request_to(&destination, path, body, output, timeout_seconds);
    destination_destroy(&destination);
    return answer;
}

json_t *client_request(const struct invocation *invocation, const char *path, const json_t *body)
{
    return request(invocation, path, body, NULL);
}

json_t *client_stream(const struct invocation *invocation, const char *path)
{
    return request(invocation, path, NULL, stdout);
}

json_t *client_stream_to(const struct invocation *invocation, const char *path, FILE *output)
{
    return request(invocation, path, NULL, output);
}

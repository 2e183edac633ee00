/* Speaks HTTP to a controller's Unix socket. */
#include <curl/curl.h>
#include <stdio.h>
#include <stdlib.h>

#include "cli/cli.h"
#include "lib/json.h"
#include "lib/rundir.h"

#define TIMEOUT_SECONDS 60L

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

static CURLcode exchange(const char *socket, const char *path, const json_t *body, FILE *reply)
{
    struct curl_slist *headers = curl_slist_append(NULL, "Content-Type: application/json");
    char *text = body ? json_dumps(body, JSON_COMPACT) : NULL;
    char *url = xasprintf("http://localhost%s", path);
    CURL *curl = or_abort(curl_easy_init());

    curl_easy_setopt(curl, CURLOPT_UNIX_SOCKET_PATH, socket);
    curl_easy_setopt(curl, CURLOPT_PROXY, "");
    curl_easy_setopt(curl, CURLOPT_URL, url);
    curl_easy_setopt(curl, CURLOPT_TIMEOUT, TIMEOUT_SECONDS);
    curl_easy_setopt(curl, CURLOPT_WRITEDATA, reply);
    if (text) {
        curl_easy_setopt(curl, CURLOPT_HTTPHEADER, headers);
        curl_easy_setopt(curl, CURLOPT_POSTFIELDS, text);
    }

    CURLcode result = curl_easy_perform(curl);
    curl_easy_cleanup(curl);
    curl_slist_free_all(headers);
    free(url);
    free(text);
    return result;
}

json_t *client_request(const struct invocation *invocation, const char *path, const json_t *body)
{
    struct epc_error error;
    char *directory;
    int status = rundir_find(invocation->lab, &directory, &error);

    if (status)
        return answer_error(status == -ENOTUNIQ ? "several_labs" : "no_lab", "%s", error.message);

    char *socket = xasprintf("%s/" RUNDIR_API_SOCKET, directory);
    char *text = NULL;
    size_t size = 0;
    FILE *reply = or_abort(open_memstream(&text, &size));
    CURLcode result = exchange(socket, path, body, reply);
    fclose(reply);

    json_t *answer = result == CURLE_OK ? json_loadb(text, size, 0, NULL) : NULL;
    if (!answer)
        answer = answer_error("no_controller", "no answer from the controller at %s: %s", socket,
                              result == CURLE_OK ? "not JSON" : curl_easy_strerror(result));
    free(text);
    free(socket);
    free(directory);
    return answer;
}

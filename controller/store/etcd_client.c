#include "controller/store/etcd_client.h"

#include <curl/curl.h>
#include <openssl/evp.h>
#include <stdlib.h>
#include <string.h>

#define MAX_ANSWER (8 << 20)

struct etcd_client {
    CURL *curl;
    char *urls[ETCD_MAX_MEMBERS];
    size_t n_urls;
    size_t turn; /* The member that answered last. */
};

static int add_url(struct etcd_client *client, const char *url, int length, struct epc_error *error)
{
    bool has_scheme = memmem(url, length, "://", strlen("://"));

    while (length && url[length - 1] == '/')
        length--;
    if (!length || (has_scheme && strncmp(url, "http://", strlen("http://")) != 0 &&
                    strncmp(url, "https://", strlen("https://")) != 0))
        return epc_fail(error, -EINVAL, "'%.*s' is not an address such as http://10.0.0.1:2379",
                        length, url);
    if (client->n_urls == ETCD_MAX_MEMBERS)
        return epc_fail(error, -E2BIG, "there can be at most %d addresses", ETCD_MAX_MEMBERS);
    client->urls[client->n_urls++] = xasprintf("%s%.*s", has_scheme ? "" : "http://", length, url);
    return 0;
}

int etcd_client_create(const char *urls, struct etcd_client **result, struct epc_error *error)
{
    struct etcd_client *client = xcalloc(1, sizeof *client);
    int status;

    do {
        size_t length = strcspn(urls, ",");

        status = add_url(client, urls, length, error);
        urls += length;
    } while (!status && *urls++);
    if (status) {
        etcd_client_destroy(client);
        return error_prefix(error, status, "--etcd");
    }
    client->curl = or_abort(curl_easy_init());
    curl_easy_setopt(client->curl, CURLOPT_PROXY, "");
    curl_easy_setopt(client->curl, CURLOPT_NOSIGNAL, 1L);
    *result = client;
    return 0;
}

void etcd_client_destroy(struct etcd_client *client)
{
    if (!client)
        return;
    curl_easy_cleanup(client->curl);
    while (client->n_urls)
        free(client->urls[--client->n_urls]);
    free(client);
}

static size_t on_data(char *data, size_t size, size_t count, void *stream)
{
    return ftell(stream) > MAX_ANSWER ? 0 : fwrite(data, size, count, stream);
}

/* A method that streams wraps its errors once more. */
static const char *complaint_in(const json_t *answer)
{
    const json_t *fault = json_object_get(answer, "error");

    if (!json_is_object(answer))
        return "the answer is not etcd's";
    return json_string_value(json_is_object(fault) ? json_object_get(fault, "message") : fault);
}

static json_t *post(struct etcd_client *client, const char *method, struct epc_error *error)
{
    char *url = xasprintf("%s/v3/%s", client->urls[client->turn], method);
    char *text;
    size_t size;
    FILE *stream = or_abort(open_memstream(&text, &size));

    curl_easy_setopt(client->curl, CURLOPT_URL, url);
    curl_easy_setopt(client->curl, CURLOPT_WRITEFUNCTION, on_data);
    curl_easy_setopt(client->curl, CURLOPT_WRITEDATA, stream);

    CURLcode result = curl_easy_perform(client->curl);
    fclose(stream);

    json_t *answer = json_loadb(text, size, 0, NULL);
    const char *complaint = result ? curl_easy_strerror(result) : complaint_in(answer);
    free(text);
    free(url);
    if (!complaint)
        return answer;
    epc_fail(error, 0, "etcd at %s: %s", client->urls[client->turn], complaint);
    json_decref(answer);
    return NULL;
}

static int call(struct etcd_client *client, size_t n_tries, const char *method, json_t *request,
                long timeout_ms, json_t **result, struct epc_error *error)
{
    char *body = or_abort(json_dumps(request, JSON_COMPACT));
    json_t *answer = NULL;

    json_decref(request);
    curl_easy_setopt(client->curl, CURLOPT_POSTFIELDS, body);
    curl_easy_setopt(client->curl, CURLOPT_TIMEOUT_MS, timeout_ms);
    for (size_t i = 0; i < n_tries && !(answer = post(client, method, error)); i++)
        client->turn = (client->turn + 1) % client->n_urls;
    free(body);
    if (!answer)
        return -EIO;
    if (result)
        *result = answer;
    else
        json_decref(answer);
    return 0;
}

int etcd_call(struct etcd_client *client, const char *method, json_t *request, long timeout_ms,
              json_t **answer, struct epc_error *error)
{
    return call(client, client->n_urls, method, request, timeout_ms, answer, error);
}

int etcd_call_once(struct etcd_client *client, const char *method, json_t *request, long timeout_ms,
                   json_t **answer, struct epc_error *error)
{
    return call(client, 1, method, request, timeout_ms, answer, error);
}

json_t *etcd_bytes(const void *data, size_t size)
{
    uint8_t *text = xmalloc(4 * DIV_ROUND_UP(size, 3) + 1);
    int length = EVP_EncodeBlock(text, data, size);
    json_t *value = or_abort(json_stringn_nocheck((char *)text, length));

    free(text);
    return value;
}

char *etcd_get_bytes(const json_t *object, const char *member, size_t *size)
{
    const json_t *value = json_object_get(object, member);
    const char *text = json_string_value(value);
    size_t length = json_string_length(value);
    char *bytes = xmalloc(length + 1);
    int n_decoded = length ? EVP_DecodeBlock((uint8_t *)bytes, (const uint8_t *)text, length) : 0;

    while (n_decoded > 0 && text[--length] == '=')
        n_decoded--;
    *size = MAX(n_decoded, 0);
    bytes[*size] = '\0';
    return bytes;
}

uint64_t etcd_get_number(const json_t *object, const char *member)
{
    const char *text = json_string_value(json_object_get(object, member));
    uint64_t number;

    return text && parse_number(text, INT64_MAX, &number) ? number : 0;
}

/* epcctl parse: prints fields of the frames in a capture, as a switch's parser finds them. */
#include <stdlib.h>
#include <string.h>

#include "cli/cli.h"
#include "cli/offline.h"
#include "cli/parse_capture.h"
#include "cli/parse_fields.h"
#include "lib/flags.h"
#include "lib/json.h"

#define USAGE "write: epcctl parse CAPTURE --fields ipv4.src,tcp.dport [--pipeline FILE]..."

struct request {
    const char *capture;
    char **fields;
    size_t n_fields;
    struct offline files;
};

static const struct option flags[] = {
    {"fields", required_argument, NULL, 'f'},
    {"pipeline", required_argument, NULL, 'p'},
    {"no-app", required_argument, NULL, 'n'},
    {0},
};

static int take_flag(void *context, int flag, const char *value, struct epc_error *error)
{
    struct request *request = context;

    if (flag == 'p') {
        *ARRAY_APPEND(request->files.paths, request->files.n_paths) = value;
        return 0;
    }
    if (flag == 'n') {
        request->files.without_routing = true;
        return strcmp(value, "routing") ? epc_fail(error, -EINVAL, "--no-app takes 'routing'") : 0;
    }
    if (flag == FLAGS_OPERAND) {
        if (request->capture)
            return epc_fail(error, -EINVAL, USAGE);
        request->capture = value;
        return 0;
    }
    while (*(value += strspn(value, ", "))) {
        size_t length = strcspn(value, ", ");

        *ARRAY_APPEND(request->fields, request->n_fields) = or_abort(strndup(value, length));
        value += length;
    }
    return 0;
}

static void print_text(struct field_reader *reader, const struct request *request)
{
    for (size_t i = 0; i < request->n_fields; i++) {
        const char *value;

        if (i)
            putchar('\t');
        for (size_t n = 0; (value = field_reader_next(reader, i)); n++)
            printf("%s%s", n ? "," : "", value);
    }
    putchar('\n');
}

static json_t *describe(struct field_reader *reader, const struct request *request)
{
    json_t *frame = json_object();

    for (size_t i = 0; i < request->n_fields; i++) {
        json_t *values = json_array();

        for (const char *value; (value = field_reader_next(reader, i));)
            json_array_append_new(values, json_text(value));
        json_object_set_new(frame, request->fields[i], values);
    }
    return frame;
}

/* Prints each frame, or adds it to 'frames' if that is not NULL. */
static int read_frames(pcap_t *capture, struct field_reader *reader, const struct request *request,
                       json_t *frames, struct epc_error *error)
{
    struct pcap_pkthdr *record;
    const u_char *data;
    size_t count = 0;
    int result;

    for (; (result = pcap_next_ex(capture, &record, &data)) == 1; count++) {
        field_reader_parse(reader, data, record->caplen);
        if (frames)
            json_array_append_new(frames, describe(reader, request));
        else
            print_text(reader, request);
    }
    if (result == PCAP_ERROR)
        return epc_fail(error, -EINVAL, "%s: after %zu frames: %s", request->capture, count,
                        pcap_geterr(capture));
    return 0;
}

static int read_capture(struct field_reader *reader, const struct request *request, json_t *frames,
                        struct epc_error *error)
{
    pcap_t *capture;
    int status = capture_open(request->capture, &capture, error);

    if (status)
        return status;
    status = read_frames(capture, reader, request, frames, error);
    pcap_close(capture);
    return status;
}

static json_t *run_parse(const struct invocation *invocation)
{
    json_t *frames = invocation->json ? json_array() : NULL;
    struct field_reader *reader = NULL;
    struct request request = {0};
    struct epc_error error;
    json_t *answer = NULL;

    if (flags_parse_with_operands(invocation->argc, invocation->argv, flags, take_flag, &request,
                                  &error))
        answer = answer_error("usage", "%s", error.message);
    else if (!request.capture || !request.n_fields)
        answer = answer_error("usage", USAGE);
    else if (offline_read(&request.files, &error) ||
             field_reader_create(request.files.sources, request.files.n_sources, request.fields,
                                 request.n_fields, &reader, &error))
        answer = answer_error("invalid", "%s", error.message);
    else if (read_capture(reader, &request, frames, &error))
        answer = answer_error("capture", "%s", error.message);
    else if (frames)
        answer = json_pack("{sO}", "frames", frames);
    field_reader_destroy(reader);
    offline_destroy(&request.files);
    for (size_t i = 0; i < request.n_fields; i++)
        free(request.fields[i]);
    free(request.fields);
    json_decref(frames);
    return answer;
}

const struct command command_parse = {
    .name = "parse",
    .usage = "  parse CAPTURE --fields HEADER.FIELD,... [--pipeline FILE]... [--no-app routing]\n"
             "                those fields of each frame in a pcap or pcapng file; needs no "
             "controller\n",
    .run = run_parse,
};

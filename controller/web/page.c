/* Serves the page's files, which are built into the controller. */
#include <epc/embed.h>
#include <event2/buffer.h>

#include "controller/web/web.h"

#ifndef D3_FILE
#define D3_FILE "/usr/share/javascript/d3/d3.min.js"
#endif

#define HTML "text/html; charset=utf-8"
#define CSS "text/css; charset=utf-8"
#define SCRIPT "text/javascript; charset=utf-8"
#define SVG "image/svg+xml"

/* The page can reach only the controller, cannot be framed, and cannot turn text into markup. */
#define POLICY                                                                                     \
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "                    \
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "            \
    "require-trusted-types-for 'script'"

/* Those in page/, as X(name, extension, type). */
#define FOR_EACH_FILE(X)                                                                           \
    X(icon, svg, SVG)                                                                              \
    X(style, css, CSS)                                                                             \
    X(api, js, SCRIPT)                                                                             \
    X(dom, js, SCRIPT)                                                                             \
    X(force, js, SCRIPT)                                                                           \
    X(lab, js, SCRIPT)                                                                             \
    X(layers, js, SCRIPT)                                                                          \
    X(legend, js, SCRIPT)                                                                          \
    X(load, js, SCRIPT)                                                                            \
    X(main, js, SCRIPT)                                                                            \
    X(map, js, SCRIPT)                                                                             \
    X(network, js, SCRIPT)                                                                         \
    X(node, js, SCRIPT)                                                                            \
    X(paths, js, SCRIPT)                                                                           \
    X(poller, js, SCRIPT)                                                                          \
    X(tables, js, SCRIPT)                                                                          \
    X(tooltip, js, SCRIPT)                                                                         \
    X(trace, js, SCRIPT)                                                                           \
    X(viewport, js, SCRIPT)

#define EMBED(name, extension, type)                                                               \
    EPC_EMBED(page_##name, "controller/web/page/" #name "." #extension);
#define LIST(name, extension, type) {ROUTE_PAGE_FILES #name "." #extension, type, page_##name},

EPC_EMBED(page_index, "controller/web/page/index.html");
EPC_EMBED(page_d3, D3_FILE);
FOR_EACH_FILE(EMBED)

static const struct page_file {
    const char *path;
    const char *type;
    const char *text;
} files[] = {
    {"/", HTML, page_index}, {ROUTE_PAGE_FILES "d3.js", SCRIPT, page_d3}, FOR_EACH_FILE(LIST)};

void route_page(struct controller *controller UNUSED, struct evhttp_request *request)
{
    const char *path = evhttp_uri_get_path(evhttp_request_get_evhttp_uri(request));
    struct evkeyvalq *headers = evhttp_request_get_output_headers(request);

    for (const struct page_file *file = files; file < files + ARRAY_SIZE(files); file++) {
        if (strcmp(path, file->path) != 0)
            continue;
        evhttp_add_header(headers, "Content-Security-Policy", POLICY);
        evhttp_add_header(headers, "Cache-Control", "no-cache");
        evbuffer_add_reference(evhttp_request_get_output_buffer(request), file->text,
                               strlen(file->text), NULL, NULL);
        respond_with_buffer(request, file->type);
        return;
    }
    respond_error(request, HTTP_NOTFOUND, "no_such_route", "no route %s", path);
}

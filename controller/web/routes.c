#include "controller/web/web.h"

const struct route web_routes[] = {
    {EVHTTP_REQ_GET, "/", route_page, TAKES_QUERY},
    {EVHTTP_REQ_GET, ROUTE_PAGE_FILES, route_page, TAKES_NOTHING},
    {EVHTTP_REQ_GET, "/v1/tree", route_tree, TAKES_QUERY},
    {EVHTTP_REQ_GET, "/v1/lab", route_lab, TAKES_NOTHING},
    {EVHTTP_REQ_POST, "/v1/lab/link", route_lab_link, TAKES_JSON},
    {0},
};

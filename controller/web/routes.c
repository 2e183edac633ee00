#include "controller/web/web.h"

const struct route web_routes[] = {
    {EVHTTP_REQ_GET, "/v1/tree", route_tree},
    {EVHTTP_REQ_GET, "/v1/lab", route_lab},
    {EVHTTP_REQ_POST, "/v1/lab/link", route_lab_link},
    {0},
};

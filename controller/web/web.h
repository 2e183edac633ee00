/* The web page, and the routes that were made for it. docs/web.md describes them. */
#ifndef CONTROLLER_WEB_WEB_H
#define CONTROLLER_WEB_WEB_H

#include "controller/northbound/routes.h"

#define ROUTE_PAGE_FILES "/page/"

route_fn route_page;
route_fn route_tree;
route_fn route_lab;
route_fn route_lab_link;

#endif

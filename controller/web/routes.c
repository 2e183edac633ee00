#include "controller/northbound/routes.h"

const struct route web_routes[] = {{0}};

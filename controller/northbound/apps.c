#include "controller/northbound/routes.h"

const struct route app_routes[] = {{0}};

#include "lib/flags.h"

int flags_parse(int argc, char **argv, const struct option *flags, flag_fn *take, void *context,
                struct epc_error *error)
{
    optind = 0;
    for (int flag, next = 1; (flag = getopt_long(argc, argv, "+:h", flags, NULL)) != -1;
         next = optind) {
        if (flag == ':')
            return epc_fail(error, -EINVAL, "%s needs a value; see --help", argv[next]);
        if (flag == '?')
            return epc_fail(error, -EINVAL, "unknown option '%s'; see --help", argv[next]);

        int status = take(context, flag, optarg, error);
        if (status)
            return status == FLAGS_STOP ? 0 : status;
    }
    if (optind < argc)
        return epc_fail(error, -EINVAL, "unexpected argument '%s'; see --help", argv[optind]);
    return 0;
}

#include "lib/flags.h"

static int parse(int argc, char **argv, const char *letters, const struct option *flags,
                 flag_fn *take, void *context, struct epc_error *error)
{
    optind = 0;
    for (int flag, next = 1; (flag = getopt_long(argc, argv, letters, flags, NULL)) != -1;
         next = optind) {
        if (flag == ':')
            return epc_fail(error, -EINVAL, "%s needs a value; see --help", argv[next]);
        if (flag == '?')
            return epc_fail(error, -EINVAL, "unknown option '%s'; see --help", argv[next]);

        int status = take(context, flag, optarg, error);
        if (status)
            return status;
    }
    return 0;
}

int flags_parse(int argc, char **argv, const struct option *flags, flag_fn *take, void *context,
                struct epc_error *error)
{
    int status = parse(argc, argv, "+:h", flags, take, context, error);

    if (!status && optind < argc)
        return epc_fail(error, -EINVAL, "unexpected argument '%s'; see --help", argv[optind]);
    return status == FLAGS_STOP ? 0 : status;
}

int flags_parse_with_operands(int argc, char **argv, const struct option *flags, flag_fn *take,
                              void *context, struct epc_error *error)
{
    int status = parse(argc, argv, "-:", flags, take, context, error);

    /* Those after "--". */
    while (!status && optind < argc)
        status = take(context, FLAGS_OPERAND, argv[optind++], error);
    return status == FLAGS_STOP ? 0 : status;
}

/* Every command, in the order of --help. COMMAND(x) stands for a struct command called command_x.
 * The controller keeps apps from taking these names, but for `route`, which is the router app's:
 * see controller/northbound/commands.c. */
COMMAND(topology)
COMMAND(path)
COMMAND(trace)
COMMAND(pipeline)
COMMAND(table)
COMMAND(register)
COMMAND(route)
COMMAND(app)
COMMAND(stats)
COMMAND(status)
COMMAND(audit)
COMMAND(commands)
COMMAND(compile)
COMMAND(parse)
COMMAND(replay)
COMMAND(cert)

#include "cli/app/new.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include <epc/embed.h>

#include "lib/name.h"

EPC_EMBED(app_source, "cli/app/app.c.in");
EPC_EMBED(app_makefile, "cli/app/Makefile.in");

/* The app's command has its name, which neither epcctl nor a built-in app may have. */
static bool is_taken(const char *name)
{
    static const char *const words[] = {
#define COMMAND(word) #word,
#include "cli/commands.h"
#undef COMMAND
        "help", "flows", "pin", "unpin", "weight", "hosts", "openflow", "tiers",
    };
    char *relative = xasprintf("../lib/epc/apps/%s.so", name);
    char *path = path_beside_program(relative);
    bool taken = !access(path, F_OK);

    for (size_t i = 0; i < ARRAY_SIZE(words); i++)
        taken |= !strcmp(name, words[i]);
    free(path);
    free(relative);
    return taken;
}

/* Where epc.pc is for this epcctl. A path that make or the shell would misread is left out. */
static char *find_pkgconfig(void)
{
    char *path = path_beside_program("../lib/pkgconfig");
    char *real = realpath(path, NULL);

    free(path);
    if (real && !strpbrk(real, "'$#\\:\n"))
        return real;
    free(real);
    return xstrdup("");
}

static int write_file(const char *path, const char *template, const char *name,
                      struct epc_error *error)
{
    FILE *file = fopen(path, "wx");

    if (!file)
        return error_from_errno(error, "cannot write %s", path);

    char *pkgconfig = find_pkgconfig();
    const char *const blanks[][2] = {{"@NAME@", name}, {"@PKGCONFIG@", pkgconfig}};
    while (*template) {
        size_t i = 0;

        while (i < ARRAY_SIZE(blanks) && strncmp(template, blanks[i][0], strlen(blanks[i][0])) != 0)
            i++;
        if (i < ARRAY_SIZE(blanks)) {
            fputs(blanks[i][1], file);
            template += strlen(blanks[i][0]);
        } else {
            fputc(*template ++, file);
        }
    }
    free(pkgconfig);
    return fclose(file) ? error_from_errno(error, "cannot write %s", path) : 0;
}

json_t *app_new(const struct words *words)
{
    const char *name = words->operands[0];
    struct epc_error error;
    json_t *answer;

    if (!islower((unsigned char)*name) || strlen(name) > NAME_MAX_BYTES ||
        name[strspn(name, "abcdefghijklmnopqrstuvwxyz0123456789_-")])
        return answer_error("bad_name",
                            "an app's name is a lower-case letter, and then up to %d more, digits, "
                            "_ or -",
                            NAME_MAX_BYTES - 1);
    if (is_taken(name))
        return answer_error("bad_name", "'%s' is taken by a part of EPC; choose another name",
                            name);
    if (mkdir(name, 0777))
        return answer_error("bad_file", "cannot make the folder %s: %s", name, strerror(errno));

    char *source = xasprintf("%s/%s.c", name, name);
    char *makefile = xasprintf("%s/Makefile", name);
    if (write_file(source, app_source, name, &error) ||
        write_file(makefile, app_makefile, name, &error)) {
        unlink(source);
        unlink(makefile);
        rmdir(name);
        answer = answer_error("bad_file", "%s", error.message);
    } else {
        answer = json_pack("{sss[ss]}", "app", name, "files", source, makefile);
    }
    free(source);
    free(makefile);
    return answer;
}

void app_new_print(const json_t *answer)
{
    const char *name = text_at(answer, "app");

    printf("wrote %s/%s.c and %s/Makefile. With a controller running:\n\n", name, name, name);
    printf("  make -C %s\n", name);
    printf("  epcctl app load %s/%s.so\n", name, name);
    printf("  epcctl %s\n", name);
}

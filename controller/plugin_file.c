#include "controller/plugin_file.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <link.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <unistd.h>

#include "lib/name.h"
#include "pipeline/try.h"

#define COPY_PATH_SIZE 64
#define NAME_LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-"

bool plugin_is_path(const char *source)
{
    const char *extension = strrchr(source, '.');

    return strchr(source, '/') || (extension && !strcmp(extension, ".so"));
}

/* Not through /proc/self, which a debugger would take for its own. */
static void name_copy(const struct plugin_file *file, char path[COPY_PATH_SIZE])
{
    char process[16] = "";
    bool is_known = readlink("/proc/self", process, sizeof process - 1) > 0;

    snprintf(path, COPY_PATH_SIZE, "/proc/%s/fd/%d", is_known ? process : "self", file->copy);
}

static int make_copy(struct plugin_file *file, int original, struct epc_error *error)
{
    struct stat about;
    ElfW(Ehdr) header;
    off_t size = 0;

    if (fstat(original, &about) || !S_ISREG(about.st_mode) || about.st_size > PLUGIN_MAX_SIZE)
        return epc_fail(error, -EINVAL, "%s is not a file of at most %u MiB", file->source,
                        PLUGIN_MAX_SIZE >> 20);
    file->copy = memfd_create("epc-plugin", MFD_CLOEXEC);
    if (file->copy < 0 || sendfile(file->copy, original, &size, about.st_size) < 0)
        return error_from_errno(error, "cannot copy %s", file->source);

    /* The loader would crash on a file that is still being written. */
    if (pread(file->copy, &header, sizeof header, 0) != sizeof header ||
        memcmp(header.e_ident, ELFMAG, SELFMAG) != 0 ||
        header.e_shoff + (uint64_t)header.e_shnum * header.e_shentsize > (uint64_t)size)
        return epc_fail(error, -EINVAL, "%s is not a plugin: it is not a whole shared object",
                        file->source);
    return 0;
}

static int check_plugin(const struct plugin_file *file, struct epc_error *error)
{
    const struct epc_plugin *plugin = file->plugin;

    if (!plugin)
        return epc_fail(error, -EINVAL, "%s is not a plugin: it has no EPC_PLUGIN()", file->source);
    if (plugin->api_version != EPC_API_VERSION)
        return epc_fail(error, -EINVAL,
                        "%s: the plugin '%s' is for version %u of the plugin API, not %d; "
                        "rebuild it",
                        file->source, plugin->name ? plugin->name : "", plugin->api_version,
                        EPC_API_VERSION);
    if (!plugin->name || !plugin->start)
        return epc_fail(error, -EINVAL, "%s: EPC_PLUGIN() needs a .name and a .start",
                        file->source);
    if (name_check(plugin->name, NULL) || plugin->name[strspn(plugin->name, NAME_LETTERS)])
        return epc_fail(error, -EINVAL, "%s: its name must be 1 to %d letters, digits, _ or -",
                        file->source, NAME_MAX_BYTES);
    return 0;
}

static int link_copy(struct plugin_file *file, struct epc_error *error)
{
    char path[COPY_PATH_SIZE];
    int status = 0;

    name_copy(file, path);
    file->library = dlopen(path, RTLD_NOW | RTLD_LOCAL);
    if (!file->library) {
        const char *cause = dlerror();

        if (!strncmp(cause, path, strlen(path)))
            cause += strlen(path) + strlen(": ");
        status = epc_fail(error, -EINVAL, "cannot load %s: %s", file->source, cause);

        /* If a function is missing because of its version, that is the thing to say. */
        file->library = dlopen(path, RTLD_LAZY | RTLD_LOCAL);
        if (!file->library)
            return status;
    }
    file->plugin = dlsym(file->library, "epc_plugin");
    TRY(check_plugin(file, error));
    return status;
}

static int create(const char *source, const char *path, int original, struct plugin_file **result,
                  struct epc_error *error)
{
    struct plugin_file *file = xmalloc(sizeof *file);

    *file = (struct plugin_file){.source = xstrdup(source), .path = xstrdup(path), .copy = -1};

    int status = make_copy(file, original, error);
    if (!status)
        status = link_copy(file, error);
    if (status)
        plugin_file_close(file);
    else
        *result = file;
    return status;
}

int plugin_file_open(const char *source, struct plugin_file **file, struct epc_error *error)
{
    char *relative = xasprintf("../lib/epc/apps/%s.so", source);
    char *place = plugin_is_path(source) ? xstrdup(source) : path_beside_program(relative);
    char *path = realpath(place, NULL);
    int original = path ? open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK) : -1;
    int status;

    if (original >= 0)
        status = create(source, path, original, file, error);
    else if (plugin_is_path(source))
        status = error_from_errno(error, "%s: cannot open", source);
    else
        status =
            epc_fail(error, -ENOENT, "no app is called '%s'; give a plugin as FILE.so", source);
    if (original >= 0)
        close(original);
    free(path);
    free(place);
    free(relative);
    return status;
}

int plugin_file_clone(const struct plugin_file *original, struct plugin_file **file,
                      struct epc_error *error)
{
    return create(original->source, original->path, original->copy, file, error);
}

void plugin_file_close(struct plugin_file *file)
{
    char path[COPY_PATH_SIZE];

    name_copy(file, path);
    if (file->library)
        dlclose(file->library);

    /* The loader knows a library by its path. One that cannot go, as C++ may not, keeps its own. */
    if (file->copy >= 0 && !dlopen(path, RTLD_LAZY | RTLD_NOLOAD))
        close(file->copy);
    free(file->source);
    free(file->path);
    free(file);
}

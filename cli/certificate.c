#include "cli/certificate.h"

#include <arpa/inet.h>
#include <openssl/pem.h>
#include <sys/stat.h>
#include <unistd.h>

/* So that a machine whose clock is a little behind accepts a new certificate. */
#define BACKDATING_SECONDS 3600

#define MAX_DNS_NAME 253
#define DNS_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_"

void credential_destroy(struct credential *credential)
{
    X509_free(credential->certificate);
    EVP_PKEY_free(credential->key);
    *credential = (struct credential){0};
}

/* Takes over 'address'. */
static void add_if_new(GENERAL_NAMES *addresses, GENERAL_NAME *address)
{
    for (int i = 0; i < sk_GENERAL_NAME_num(addresses); i++) {
        if (!GENERAL_NAME_cmp(sk_GENERAL_NAME_value(addresses, i), address)) {
            GENERAL_NAME_free(address);
            return;
        }
    }
    sk_GENERAL_NAME_push(addresses, address);
}

int addresses_add(GENERAL_NAMES *addresses, const char *text, struct epc_error *error)
{
    struct in6_addr bytes;
    bool is_ip = inet_pton(strchr(text, ':') ? AF_INET6 : AF_INET, text, &bytes) == 1;

    if (!is_ip && (!*text || strlen(text) > MAX_DNS_NAME || text[strspn(text, DNS_CHARACTERS)]))
        return epc_fail(error, -EINVAL, "'%s' is neither a host name nor an IP address", text);
    add_if_new(addresses,
               or_abort(a2i_GENERAL_NAME(NULL, NULL, NULL, is_ip ? GEN_IPADD : GEN_DNS, text, 0)));
    return 0;
}

bool addresses_merge(GENERAL_NAMES *addresses, const X509 *certificate)
{
    GENERAL_NAMES *own = X509_get_ext_d2i(certificate, NID_subject_alt_name, NULL, NULL);
    int n_own = own ? sk_GENERAL_NAME_num(own) : 0;

    for (int i = 0; i < n_own; i++)
        add_if_new(addresses, sk_GENERAL_NAME_value(own, i));
    sk_GENERAL_NAME_free(own);
    return sk_GENERAL_NAME_num(addresses) <= n_own;
}

static bool add_extension(X509 *certificate, X509 *issuer, int nid, const char *value)
{
    X509V3_CTX context;

    X509V3_set_ctx(&context, issuer, certificate, NULL, NULL, 0);

    X509_EXTENSION *extension = X509V3_EXT_conf_nid(NULL, &context, nid, value);
    bool added = extension && X509_add_ext(certificate, extension, -1);
    X509_EXTENSION_free(extension);
    return added;
}

static bool add_extensions(X509 *certificate, X509 *issuer, const char *role)
{
    bool is_authority = certificate == issuer;

    if (!add_extension(certificate, issuer, NID_subject_key_identifier, "hash") ||
        !add_extension(certificate, issuer, NID_authority_key_identifier, "keyid") ||
        !add_extension(certificate, issuer, NID_basic_constraints,
                       is_authority ? "critical,CA:TRUE,pathlen:0" : "critical,CA:FALSE") ||
        !add_extension(certificate, issuer, NID_key_usage,
                       is_authority ? "critical,keyCertSign" : "critical,digitalSignature"))
        return false;
    return is_authority || add_extension(certificate, issuer, NID_ext_key_usage,
                                         !strcmp(role, TLS_TABLE_SERVER) ? "clientAuth,serverAuth"
                                         : strcmp(role, TLS_CONTROLLER)  ? "clientAuth"
                                                                         : "serverAuth");
}

static bool add_to_subject(X509 *certificate, int nid, const char *text)
{
    return X509_NAME_add_entry_by_NID(X509_get_subject_name(certificate), nid, MBSTRING_UTF8,
                                      (const unsigned char *)text, -1, -1, 0);
}

int credential_create(const struct credential *issuer, const char *role, const char *name,
                      GENERAL_NAMES *addresses, unsigned days, struct credential *credential,
                      struct epc_error *error)
{
    X509 *certificate = or_abort(X509_new());
    uint64_t serial;

    *credential = (struct credential){certificate, EVP_EC_gen("P-256")};
    if (!issuer)
        issuer = credential;
    random_bytes(&serial, sizeof serial);
    if (credential->key && X509_set_version(certificate, X509_VERSION_3) &&
        ASN1_INTEGER_set_uint64(X509_get_serialNumber(certificate), serial | 1) &&
        X509_gmtime_adj(X509_getm_notBefore(certificate), -BACKDATING_SECONDS) &&
        X509_time_adj_ex(X509_getm_notAfter(certificate), days, 0, NULL) &&
        add_to_subject(certificate, NID_organizationalUnitName, role) &&
        add_to_subject(certificate, NID_commonName, name) &&
        X509_set_issuer_name(certificate, X509_get_subject_name(issuer->certificate)) &&
        X509_set_pubkey(certificate, credential->key) &&
        add_extensions(certificate, issuer->certificate, role) &&
        (sk_GENERAL_NAME_num(addresses) <= 0 ||
         X509_add1_ext_i2d(certificate, NID_subject_alt_name, addresses, 0, X509V3_ADD_DEFAULT) >
             0) &&
        X509_sign(certificate, issuer->key, EVP_sha256()))
        return 0;
    credential_destroy(credential);
    return tls_fail(error, "cannot make a certificate");
}

static int read_part(const char *path, bool is_key, struct credential *credential,
                     struct epc_error *error)
{
    BIO *input = BIO_new_file(path, "r");

    if (input && is_key)
        credential->key = PEM_read_bio_PrivateKey(input, NULL, NULL, NULL);
    else if (input)
        credential->certificate = PEM_read_bio_X509(input, NULL, NULL, NULL);
    BIO_free(input);
    return (is_key ? !!credential->key : !!credential->certificate) ? 0 : tls_fail(error, path);
}

int credential_read(const char *directory, const char *name, struct credential *credential,
                    struct epc_error *error)
{
    char *certificate = xasprintf("%s/%s.pem", directory, name);
    char *key = xasprintf("%s/%s.key", directory, name);
    int status = 0;

    *credential = (struct credential){0};
    if (access(certificate, F_OK) && access(key, F_OK))
        status = -ENOENT;
    else if (read_part(certificate, false, credential, error) ||
             read_part(key, true, credential, error))
        status = -EINVAL;
    else if (!X509_check_private_key(credential->certificate, credential->key))
        status = epc_fail(error, -EINVAL, "%s is not the key of %s", key, certificate);
    if (status)
        credential_destroy(credential);
    free(key);
    free(certificate);
    return status;
}

static int write_part(const char *directory, const char *name, bool is_key,
                      const struct credential *credential, struct epc_error *error)
{
    char *path = xasprintf("%s/%s.%s", directory, name, is_key ? "key" : "pem");
    char *temporary = xasprintf("%s.XXXXXX", path);
    int fd = mkstemp(temporary);
    BIO *output = fd < 0 ? NULL : BIO_new_fd(fd, BIO_CLOSE);
    int status = 0;

    bool written = output && (is_key ? PEM_write_bio_PrivateKey(output, credential->key, NULL, NULL,
                                                                0, NULL, NULL)
                                     : PEM_write_bio_X509(output, credential->certificate));
    if (!written || fchmod(fd, is_key ? 0600 : 0644) || fsync(fd) || rename(temporary, path)) {
        status = error_from_errno(error, "cannot write %s", path);
        unlink(temporary);
    }
    BIO_free(output);
    free(temporary);
    free(path);
    return status;
}

int credential_write(const char *directory, const char *name, const struct credential *credential,
                     struct epc_error *error)
{
    int status = write_part(directory, name, true, credential, error);

    return status ? status : write_part(directory, name, false, credential, error);
}

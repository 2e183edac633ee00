#include "lib/tls.h"

#include <dirent.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <string.h>

static const char *describe_code(unsigned long code)
{
    const char *reason =
        ERR_SYSTEM_ERROR(code) ? strerror(ERR_GET_REASON(code)) : ERR_reason_error_string(code);

    return reason ? reason : "unknown TLS error";
}

int tls_fail(struct epc_error *error, const char *what)
{
    unsigned long code = ERR_get_error();

    ERR_clear_error();
    return epc_fail(error, -EINVAL, "%s: %s", what, describe_code(code));
}

static void read_subject(const X509 *certificate, int nid, char *text, size_t size)
{
    const X509_NAME *subject = X509_get_subject_name(certificate);
    int position = X509_NAME_get_index_by_NID(subject, nid, -1);
    unsigned char *value = NULL;

    text[0] = '\0';
    if (position < 0)
        return;

    int length = ASN1_STRING_to_UTF8(
        &value, X509_NAME_ENTRY_get_data(X509_NAME_get_entry(subject, position)));
    if (length > 0 && (size_t)length < size && !memchr(value, 0, length))
        memcpy(text, value, length + 1);
    OPENSSL_free(value);
}

void tls_identify(const X509 *certificate, struct tls_identity *identity)
{
    read_subject(certificate, NID_organizationalUnitName, identity->role, sizeof identity->role);
    read_subject(certificate, NID_commonName, identity->name, sizeof identity->name);
}

static bool identify_file(const char *directory, const char *file, struct tls_identity *identity)
{
    char *path = xasprintf("%s/%s", directory, file);
    BIO *input = BIO_new_file(path, "r");
    X509 *certificate = input ? PEM_read_bio_X509(input, NULL, NULL, NULL) : NULL;
    bool found = certificate;

    if (found)
        tls_identify(certificate, identity);
    X509_free(certificate);
    BIO_free(input);
    free(path);
    ERR_clear_error();
    return found;
}

bool tls_find_only(const char *directory, const char *role, struct tls_identity *identity)
{
    DIR *listing = opendir(directory);
    size_t n_found = 0;

    if (!listing)
        return false;
    for (const struct dirent *file; (file = readdir(listing));) {
        const char *extension = strrchr(file->d_name, '.');
        struct tls_identity candidate;

        if (extension && !strcmp(extension, ".pem") &&
            identify_file(directory, file->d_name, &candidate) && !strcmp(candidate.role, role)) {
            *identity = candidate;
            n_found++;
        }
    }
    closedir(listing);
    return n_found == 1;
}

static int load_files(SSL_CTX *context, const char *directory, const char *name,
                      struct epc_error *error)
{
    char *authority = xasprintf("%s/" TLS_CA ".pem", directory);
    char *certificate = xasprintf("%s/%s.pem", directory, name);
    char *key = xasprintf("%s/%s.key", directory, name);
    int status = 0;

    if (!SSL_CTX_load_verify_file(context, authority))
        status = tls_fail(error, authority);
    else if (!SSL_CTX_use_certificate_chain_file(context, certificate))
        status = tls_fail(error, certificate);
    else if (!SSL_CTX_use_PrivateKey_file(context, key, SSL_FILETYPE_PEM) ||
             !SSL_CTX_check_private_key(context))
        status = tls_fail(error, key);
    free(key);
    free(certificate);
    free(authority);
    if (status && error)
        return epc_fail(error, status, "%s; `epcctl cert` makes these files", error->message);
    return status;
}

int tls_context_create(const char *directory, const char *role, const char *name, SSL_CTX **context,
                       struct epc_error *error)
{
    SSL_CTX *created = SSL_CTX_new(TLS_method());
    struct tls_identity own;

    if (!created)
        return tls_fail(error, "cannot set up TLS");
    SSL_CTX_set_min_proto_version(created, TLS1_3_VERSION);
    SSL_CTX_set_verify(created, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, NULL);
    /* No session is ever resumed, so each connection has its certificate checked. */
    SSL_CTX_set_num_tickets(created, 0);
    /* Messages carry their own lengths, so a missing close_notify cannot cut one short unseen. */
    SSL_CTX_set_options(created, SSL_OP_IGNORE_UNEXPECTED_EOF);

    int status = load_files(created, directory, name, error);
    if (!status) {
        tls_identify(SSL_CTX_get0_certificate(created), &own);
        if (strcmp(own.role, role) != 0)
            status = epc_fail(error, -EINVAL, "%s/%s.pem is a certificate for a %s, not for a %s",
                              directory, name, *own.role ? own.role : "node with no role", role);
    }
    if (status) {
        SSL_CTX_free(created);
        return status;
    }
    *context = created;
    return 0;
}

bool tls_have_same_certificates(const SSL_CTX *a, const SSL_CTX *b)
{
    STACK_OF(X509) *of_a = or_abort(X509_STORE_get1_all_certs(SSL_CTX_get_cert_store(a)));
    STACK_OF(X509) *of_b = or_abort(X509_STORE_get1_all_certs(SSL_CTX_get_cert_store(b)));
    bool same = !X509_cmp(SSL_CTX_get0_certificate(a), SSL_CTX_get0_certificate(b)) &&
                sk_X509_num(of_a) == sk_X509_num(of_b);

    for (int i = 0; same && i < sk_X509_num(of_a); i++)
        same = !X509_cmp(sk_X509_value(of_a, i), sk_X509_value(of_b, i));
    sk_X509_pop_free(of_a, X509_free);
    sk_X509_pop_free(of_b, X509_free);
    return same;
}

static const char *explain_verification(long result)
{
    switch (result) {
    case X509_V_ERR_CERT_HAS_EXPIRED:
        return "the peer's certificate has expired; renew it with `epcctl cert`";
    case X509_V_ERR_CERT_NOT_YET_VALID:
        return "the peer's certificate is not yet valid; check both clocks";
    case X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT_LOCALLY:
    case X509_V_ERR_UNABLE_TO_VERIFY_LEAF_SIGNATURE:
    case X509_V_ERR_SELF_SIGNED_CERT_IN_CHAIN:
    case X509_V_ERR_DEPTH_ZERO_SELF_SIGNED_CERT:
    case X509_V_ERR_CERT_SIGNATURE_FAILURE:
        return "the peer's certificate is from an unknown CA; both ends need the same ca.pem";
    default:
        return X509_verify_cert_error_string(result);
    }
}

static const char *explain_code(unsigned long code)
{
    switch (ERR_GET_LIB(code) == ERR_LIB_SSL ? ERR_GET_REASON(code) : 0) {
    case SSL_R_SSLV3_ALERT_CERTIFICATE_EXPIRED:
        return "the peer says that our certificate has expired; renew it with `epcctl cert`";
    case SSL_R_TLSV1_ALERT_UNKNOWN_CA:
    case SSL_R_TLSV1_ALERT_DECRYPT_ERROR:
        return "the peer says that our certificate is from an unknown CA; both ends need the same "
               "ca.pem";
    case SSL_R_SSLV3_ALERT_BAD_CERTIFICATE:
        return "the peer refuses our certificate; if it is new, check both clocks";
    case SSL_R_WRONG_VERSION_NUMBER:
        return "the peer does not speak TLS";
    default:
        return describe_code(code);
    }
}

void tls_explain(const SSL *session, unsigned long code, struct epc_error *error)
{
    long result = SSL_get_verify_result(session);

    epc_fail(error, -EPROTO, "TLS: %s",
             result == X509_V_OK ? explain_code(code) : explain_verification(result));
}

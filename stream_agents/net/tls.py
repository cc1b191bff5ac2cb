"""A `tls` section of the config as an SSL context."""

import ssl

from stream_agents.config.kafka import Tls
from stream_agents.errors import ConfigError

_STRICT_ONLY = range(78, 95)
"""OpenSSL's codes for the checks that only X509_V_FLAG_X509_STRICT makes (x509_vfy.h)."""
_WRONG_NAME = {62, 64}


def ssl_context(tls: Tls, section: str = "kafka.tls") -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=tls.ca_file)
    except OSError as error:
        raise ConfigError(f"{section}: cannot use ca_file {tls.ca_file}: {error}") from None
    if tls.strict:
        context.verify_flags |= ssl.VERIFY_X509_STRICT
    elif tls.strict is not None:
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if tls.cert_file:
        try:
            # With no password at all, OpenSSL would wait for one at the terminal.
            context.load_cert_chain(tls.cert_file, tls.key_file, tls.key_password or "")
        except OSError as error:
            raise ConfigError(
                f"{section}: cannot use {tls.cert_file} with its key; check key_file and "
                f"key_password: {error}"
            ) from None
    return context


def distrust(error: ssl.SSLCertVerificationError, section: str = "kafka.tls") -> str:
    """Why a certificate was refused and what to do, to follow the words "the certificate of X"."""
    if error.verify_code in _STRICT_ONLY:
        advice = (
            "a certificate in its chain fails the strict checks that Python makes from 3.13 on. "
            f"Issue it again, or set `strict: false` in {section}"
        )
    elif error.verify_code in _WRONG_NAME:
        advice = "connect by a name that the certificate lists"
    else:
        advice = f"check {section}"
    return f"is not trusted ({error.verify_message}): {advice}"

"""TLS and SASL from the `[kafka]` table, for both client libraries: librdkafka, and the worker's aiokafka."""

import socket
import ssl
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pipeline.config import Kafka
from pipeline.errors import DriftlineError, UsageError
from pipeline.kafka.security.tokens import Tokens

_HANDSHAKE_SECONDS = 8.0


def for_librdkafka(kafka: Kafka, tokens: Tokens | None) -> dict[str, Any]:
    settings: dict[str, Any] = {"security.protocol": kafka.protocol}
    files = {"ca": kafka.ca_file, "certificate": kafka.cert_file, "key": kafka.key_file}
    _require_files(*files.values())
    settings |= {f"ssl.{role}.location": path for role, path in files.items() if path}
    if tokens:
        # Fetched now, since librdkafka would not pass on why it failed.
        tokens.current()
        principal = kafka.username or "driftline"
        return settings | {
            "sasl.mechanism": kafka.sasl,
            "oauth_cb": lambda _: (*tokens.current(), principal, dict(kafka.extensions)),
        }
    if kafka.sasl:
        settings |= {"sasl.mechanism": kafka.sasl, "sasl.username": kafka.username, "sasl.password": kafka.password()}
    return settings


def tls_context(kafka: Kafka) -> ssl.SSLContext:
    """For Python's own connections to the brokers."""
    return _context(kafka.ca_file, kafka.cert_file, kafka.key_file)


def check_certificate(context: ssl.SSLContext, addresses: Iterable[str]) -> None:
    """Say why Python refuses the first broker that answers. aiokafka would say only that it cannot connect."""
    for address in addresses:
        host, colon, port = address.rpartition(":")
        host, port = (host.strip("[]"), port) if colon else (address, "9092")
        try:
            with socket.create_connection((host, int(port)), _HANDSHAKE_SECONDS) as plain:
                context.wrap_socket(plain, server_hostname=host).close()
            return
        except ssl.SSLCertVerificationError as error:
            raise DriftlineError(
                f"the certificate of {address} is refused: {error.verify_message}. Check ca_file in [kafka]"
            ) from None
        except (OSError, ValueError):
            continue


def token_source(kafka: Kafka) -> Tokens:
    """The provider's certificate may come from a public authority, or from the brokers' private one."""
    context = _context(kafka.ca_file)
    context.load_default_certs()
    return Tokens(kafka, context)


def _require_files(*paths: str | None) -> None:
    for path in paths:
        if path and not Path(path).is_file():
            raise UsageError(f"[kafka]: there is no file {path}")


def _context(ca_file: str | None, cert_file: str | None = None, key_file: str | None = None) -> ssl.SSLContext:
    _require_files(ca_file, cert_file, key_file)
    try:
        context = ssl.create_default_context(cafile=ca_file)
        if cert_file:
            context.load_cert_chain(cert_file, key_file)
    except ssl.SSLError as error:
        raise UsageError(f"[kafka]: cannot load the certificates: {error.reason}") from None
    # Since 3.13 Python demands extensions that many private authorities lack, and that librdkafka and Java do without.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context

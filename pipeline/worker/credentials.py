"""The `[kafka]` table's TLS and SASL, as Faust and aiokafka take them."""

import asyncio

from aiokafka.abc import AbstractTokenProvider
from faust import auth

from pipeline.config import Kafka
from pipeline.errors import DriftlineError
from pipeline.kafka import security


def credentials(kafka: Kafka) -> auth.Credentials | None:
    context = security.tls_context(kafka) if kafka.tls else None
    if kafka.sasl == "OAUTHBEARER":
        return auth.OAuthCredentials(oauth_cb=_TokenProvider(kafka), ssl_context=context)
    if kafka.sasl:
        return auth.SASLCredentials(
            username=kafka.username, password=kafka.password(), mechanism=kafka.sasl, ssl_context=context
        )
    return auth.SSLCredentials(context) if context else None


class _TokenProvider(AbstractTokenProvider):  # type: ignore[misc]
    """aiokafka asks at each new connection, and makes a new one when the broker ends an expired session."""

    def __init__(self, kafka: Kafka) -> None:
        self._tokens, self._extensions = security.token_source(kafka), dict(kafka.extensions)

    async def token(self) -> str:
        try:
            return (await asyncio.to_thread(self._tokens.current)).value
        except DriftlineError as error:
            # aiokafka tries again after this kind of error only.
            raise ConnectionError(str(error)) from None

    def extensions(self) -> dict[str, str]:
        return self._extensions

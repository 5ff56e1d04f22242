"""Tokens for SASL's OAUTHBEARER: from an OpenID Connect provider, or signed for Amazon MSK's IAM."""

import base64
import contextlib
import http.client
import ssl
import threading
import time
import urllib.error
import urllib.request
from typing import NamedTuple
from urllib.parse import quote_plus, urlencode

import orjson

from pipeline.config import Kafka
from pipeline.errors import DriftlineError, UsageError

_TIMEOUT = 8.0
_LONGEST_ANSWER = 1 << 20
_UNSTATED_LIFETIME = 300.0


class Token(NamedTuple):
    value: str
    expires: float
    """In seconds since 1970."""


class Tokens:
    """One token for all the clients that ask, renewed halfway through its life."""

    def __init__(self, kafka: Kafka, context: ssl.SSLContext) -> None:
        self._kafka, self._context = kafka, context
        self._lock = threading.Lock()
        self._token, self._renew_at = Token("", 0), 0.0
        self.trouble = ""
        """Why there is no valid token, while that is so."""

    def current(self) -> Token:
        with self._lock:
            if time.time() >= self._renew_at:
                try:
                    region = self._kafka.aws_region
                    self._token = _signed(region) if region else _granted(self._kafka, self._context)
                except DriftlineError as error:
                    # The old one may outlast the provider's outage.
                    if time.time() >= self._token.expires:
                        self.trouble = str(error)
                        raise
                self._renew_at, self.trouble = (time.time() + self._token.expires) / 2, ""
            return self._token


def _granted(kafka: Kafka, context: ssl.SSLContext) -> Token:
    """By the client credentials grant of RFC 6749."""
    form = {"grant_type": "client_credentials"} | ({"scope": kafka.scope} if kafka.scope else {})
    request = urllib.request.Request(str(kafka.token_url), urlencode(form).encode(), {"Accept": "application/json"})
    secret = f"{quote_plus(kafka.username or '')}:{quote_plus(kafka.password(), errors='surrogateescape')}"
    request.add_unredirected_header("Authorization", f"Basic {base64.b64encode(secret.encode()).decode()}")
    try:
        with urllib.request.urlopen(request, timeout=_TIMEOUT, context=context) as answer:
            return _token_in(answer.read(_LONGEST_ANSWER))
    except urllib.error.HTTPError as error:
        cause = f"HTTP {error.code}{_error_code(error)}. Check username, scope and {kafka.password_env}"
    except (OSError, http.client.HTTPException, UnicodeError) as error:
        cause = str(getattr(error, "reason", error))
    except (ValueError, LookupError, TypeError):
        cause = "the answer is not JSON with an access_token that is still valid"
    raise DriftlineError(f"cannot get a token for Kafka from {kafka.token_url}: {cause}")


def _token_in(body: bytes) -> Token:
    answer = orjson.loads(body)
    value = answer["access_token"]
    if not (value and isinstance(value, str)):
        raise ValueError
    expires = time.time() + float(answer.get("expires_in") or _UNSTATED_LIFETIME)
    # The broker goes by a JWT's own claim.
    with contextlib.suppress(ValueError, LookupError, TypeError):
        claimed = float(orjson.loads(base64.urlsafe_b64decode(value.split(".")[1] + "=="))["exp"])
        expires = min(expires, claimed) if answer.get("expires_in") else claimed
    if not expires > time.time():
        raise ValueError
    return Token(value, expires)


def _error_code(answer: urllib.error.HTTPError) -> str:
    """Only the code, such as `invalid_client`: a provider's description may quote the secret."""
    try:
        return f" ({orjson.loads(answer.read(_LONGEST_ANSWER))['error'][:60]})"
    except (OSError, http.client.HTTPException, ValueError, LookupError, TypeError):
        return ""


def _signed(region: str) -> Token:
    try:
        from aws_msk_iam_sasl_signer import MSKAuthTokenProvider
    except ImportError:
        raise UsageError("[kafka]: aws_region needs AWS's signer: install Driftline with its extra `msk`") from None
    try:
        value, expires_ms = MSKAuthTokenProvider.generate_auth_token(region)
    except Exception as error:  # each of AWS's sources of credentials has errors of its own
        # With no credentials at all, the signer trips over a None.
        cause = "found no AWS credentials" if isinstance(error, AttributeError) else error
        raise DriftlineError(f"cannot sign a token for MSK: {cause}") from None
    return Token(value, expires_ms / 1000)

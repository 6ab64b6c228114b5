"""OAuth bearer tokens: from a file that something else keeps fresh, or from a token endpoint."""

import base64
import json
import threading
import time
from http.client import HTTPException
from urllib.error import HTTPError
from urllib.parse import quote_plus, urlencode
from urllib.request import Request, urlopen

from kafka.net.sasl.oauth import AbstractTokenProvider

from stream_ballgrow.kafka.client.failures import Refused, Unavailable
from stream_ballgrow.kafka.client.options import Connection, read_file

TIMEOUT_SECONDS = 5
RENEW_AT = 0.5
"""The share of a token's life after which a new one is fetched."""
ASSUMED_LIFE = 300


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """The client asks at each login, and again before the broker's session runs out."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._lock = connection, threading.Lock()
        self._token, self._renew, self._expiry = "", 0.0, 0.0

    def token(self) -> str:
        if path := self._connection.sasl_token_file:
            if not (token := read_file("--sasl-token-file", path).strip()):
                raise Unavailable(f"--sasl-token-file {path} is empty")  # Perhaps being rewritten.
            return token
        with self._lock:
            if (now := time.monotonic()) >= self._renew:
                try:
                    self._token, life = self._fetch()
                    self._renew, self._expiry = now + RENEW_AT * life, now + life
                except Unavailable:
                    if now >= self._expiry:
                        raise
                    self._renew = min(now + 2 * TIMEOUT_SECONDS, self._expiry)
            return self._token

    def extensions(self) -> dict[str, str]:
        return dict(pair.split("=", 1) for pair in self._connection.sasl_extension)

    def _fetch(self) -> tuple[str, float]:
        """By the client credentials grant of RFC 6749. Also gives the token's life in seconds."""
        connection, form = self._connection, {"grant_type": "client_credentials"}
        if connection.sasl_token_scope:
            form["scope"] = connection.sasl_token_scope
        url, given = connection.sasl_token_url or "", connection.client_settings()
        login = ":".join(quote_plus(given[f"sasl_plain_{x}"]) for x in ("username", "password"))
        request = Request(url, urlencode(form).encode(), {"Accept": "application/json"})
        request.add_unredirected_header(
            "Authorization", f"Basic {base64.b64encode(login.encode()).decode()}"
        )
        try:
            with urlopen(request, timeout=TIMEOUT_SECONDS) as reply:
                body = json.load(reply)
            return str(body["access_token"]), float(body.get("expires_in", ASSUMED_LIFE))
        except HTTPError as error:
            error.close()
            if error.code >= 500 or error.code in (408, 429):
                raise Unavailable(f"{url} gave no token: status {error.code}") from None
            raise Refused(
                f"{url} refused a token, with status {error.code}. Check --sasl-token-url, the "
                "client's id in --sasl-username, its secret, and --sasl-token-scope."
            ) from None
        except (OSError, HTTPException) as error:
            raise Unavailable(f"Cannot reach --sasl-token-url {url}: {error}") from None
        except (ValueError, LookupError, TypeError):
            raise Refused(f"--sasl-token-url {url} answered with no access_token.") from None

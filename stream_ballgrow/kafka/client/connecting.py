"""Makes kafka-python's clients, and sees that each gives back its sockets."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, errors
from kafka.net.compat import KafkaNetClient
from kafka.net.inet import KafkaNetSocket

from stream_ballgrow.errors import InputError, suggest
from stream_ballgrow.kafka.client.failures import why_not_connected, within
from stream_ballgrow.kafka.client.options import Connection
from stream_ballgrow.kafka.client.tokens import Tokens

MAX_RESULT_BYTES = 8 << 20
_DEFAULTS = {
    "client_id": "ballgrow",
    "allow_auto_create_topics": False,
    "metrics_enabled": False,
    # The client waits long before it gives up on a broker. A role would rather start over.
    "bootstrap_timeout_ms": 3000,
    "request_timeout_ms": 12_000,
    "reconnect_backoff_max_ms": 1000,
    "retry_backoff_ms": 20,
    "max_block_ms": 10_000,
    "delivery_timeout_ms": 30_000,
    # A producer does not look for a new leader when the old one dies, only when this runs out.
    "metadata_max_age_ms": 2000,
    # How long a dead process holds its partitions, and its open transaction holds back readers.
    "session_timeout_ms": 8000,
    "heartbeat_interval_ms": 500,
    "transaction_timeout_ms": 10_000,
    "fetch_max_wait_ms": 100,
    "max_partition_fetch_bytes": 2 << 20,
    "fetch_max_bytes": 16 << 20,
    "batch_size": 1 << 19,
    "linger_ms": 20,
    "max_request_size": MAX_RESULT_BYTES,
    "compression_type": "lz4",
}
_FIXED = {
    "isolation_level": "read_committed",
    "enable_auto_commit": False,
    "auto_offset_reset": "none",
    "enable_idempotence": True,
    "acks": -1,
    **dict.fromkeys(["group_id", "transactional_id", "kafka_client", "sasl_oauth_token_provider"]),
    **dict.fromkeys(f"{part}_{way}serializer" for part in ("key", "value") for way in ("", "de")),
}
_CLIENTS = (KafkaAdminClient, KafkaConsumer, KafkaProducer)


async def _connect_or_close(self: Any, net: Any, sock: Any, *place: Any, **limit: Any) -> Any:
    """The client leaves the socket of a failed connection open, and tries many times a second."""
    try:
        return await _connect(self, net, sock, *place, **limit)
    except Exception:
        sock.close()
        raise


_connect, KafkaNetSocket.sock_connect = KafkaNetSocket.sock_connect, _connect_or_close


class _Causes(logging.Handler):
    """The client only logs why a connection failed, and then raises a bare timeout."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.seen: list[Exception] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.seen += [item for item in record.args or () if isinstance(item, Exception)]


class Connector:
    def __init__(self, connection: Connection) -> None:
        self.servers, self._given = connection.kafka, connection.client_settings()
        self.name, own = connection.name, connection.kafka_client == "kafka-python"
        known = sorted({name for client in _CLIENTS for name in client.DEFAULT_CONFIG})
        for name in self._given:
            if name in _FIXED:
                raise InputError(
                    f"The Kafka setting {name} cannot be changed: exactly-once rests on it."
                )
            if name not in known and own:  # The other library checks its own.
                raise InputError(f"kafka-python has no setting {name!r}. {suggest(name, known)}")
        self._mechanism = self._given.get("sasl_mechanism")
        self.tokens = Tokens(connection) if self._mechanism == "OAUTHBEARER" else None

    @property
    def settings(self) -> dict[str, Any]:
        """By kafka-python's names. Holds secrets: never log it."""
        return _DEFAULTS | self._given

    def admin(self) -> Any:
        return self._client(KafkaAdminClient, {})

    def consumer(self, **own: Any) -> Any:
        return self._client(KafkaConsumer, own)

    def producer(self, **own: Any) -> Any:
        return self._client(KafkaProducer, own)

    def _client(self, kind: Any, own: dict[str, Any]) -> Any:
        """With `network`: the part that holds its sockets, which it does not always close."""
        networks = []

        def network(**settings: Any) -> Any:
            networks.append(KafkaNetClient(**settings))
            return networks[-1]

        if self.tokens:
            self.tokens.token()  # Inside the client, a failure would lose its cause.
        wanted = self.settings | _FIXED | own
        wanted |= {"kafka_client": network, "sasl_oauth_token_provider": self.tokens}
        settings = {name: value for name, value in wanted.items() if name in kind.DEFAULT_CONFIG}
        causes, logger = _Causes(), logging.getLogger("kafka")
        logger.addHandler(causes)
        try:
            client = kind(**settings)
            client.network = networks.pop()
            return client
        except (errors.KafkaConfigurationError, ValueError, TypeError, AssertionError) as error:
            raise InputError(f"The Kafka settings cannot be used: {error}") from None
        except (errors.KafkaError, OSError) as error:
            raise why_not_connected(self.servers, self._mechanism, [*causes.seen, error]) from None
        finally:
            logger.removeHandler(causes)
            for left in networks:
                quietly(left.close)


def discard(client: Any, close: Callable[[], object]) -> None:
    """Give the client a moment to `close` in order, and then take its sockets in any case."""
    quietly(close)
    quietly(client.network.close)


def quietly(close: Callable[[], object]) -> None:
    with suppress(Exception):  # A client that has failed can fail in any way as it closes.
        within(3, "closing a client", close)

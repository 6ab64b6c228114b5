"""Gives kafka-python's failures two meanings: try again, or give up."""

import ssl
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from kafka import errors

from stream_ballgrow.errors import BallgrowError, InputError

T = TypeVar("T")

_ACLS = "`ballgrow topics` prints the ACLs that are needed."
_PERMANENT: dict[type[Exception], str] = {
    errors.TopicAuthorizationFailedError: _ACLS,
    errors.GroupAuthorizationFailedError: _ACLS,
    errors.TransactionalIdAuthorizationFailedError: _ACLS,
    errors.ClusterAuthorizationFailedError: _ACLS,
    errors.MessageSizeTooLargeError: "Raise the topic's max.message.bytes.",
    errors.RecordListTooLargeError: "Raise the topic's segment.bytes.",
    errors.InvalidTimestampError: "Check this machine's clock, and message.timestamp.*.max.ms.",
    errors.InvalidTransactionTimeoutError: "Raise the broker's transaction.max.timeout.ms.",
    errors.InvalidSessionTimeoutError: "Give --kafka-option session_timeout_ms=... in the "
    "broker's range, from group.min.session.timeout.ms to group.max.session.timeout.ms.",
    errors.InvalidReplicationFactorError: "Check --replication.",
    errors.GroupMaxSizeReachedError: "Raise the broker's group.max.size.",
    errors.UnsupportedCompressionTypeError: "Give --kafka-option compression_type=gzip.",
    errors.TopicDeletionDisabledError: "The broker has delete.topic.enable=false.",
    errors.PolicyViolationError: "",
    errors.InvalidConfigurationError: "",
    errors.InvalidRecordError: "",
    errors.InvalidTopicError: "",
    errors.InvalidGroupIdError: "",
    errors.InvalidRequiredAcksError: "",
    errors.UnsupportedCodecError: "",
    errors.UnsupportedVersionError: "",
    errors.UnsupportedForMessageFormatError: "",
    errors.IncompatibleBrokerVersion: "",
}
"""What no retry can cure, with advice. The client's own `retriable` is of no use here: it is false
for much that a new producer or a new lease does cure."""


class Unavailable(BallgrowError):
    """Kafka failed in a way that may pass. A service starts over from its stored state."""


class Refused(InputError):
    """Kafka will refuse again, until a person changes something."""


@contextmanager
def translated(doing: str) -> Iterator[None]:
    try:
        yield
    except (errors.KafkaError, OSError) as error:
        for kind, advice in _PERMANENT.items():
            # The producer often passes on a broker's error only as a name in another's text.
            if isinstance(error, kind) or kind.__name__ in str(error):
                raise Refused(f"Kafka refused {doing}: {error}. {advice}".strip()) from None
        raise Unavailable(f"Kafka failed while {doing}: {error}") from None


def within(seconds: float, doing: str, action: Callable[[], T]) -> T:
    """Several of the client's calls can wait for ever. This abandons such a call to its thread."""
    results: list[T] = []
    failures: list[Exception] = []

    def attempt() -> None:
        try:
            with translated(doing):
                results.append(action())
        except Exception as error:
            failures.append(error)

    thread = threading.Thread(target=attempt, daemon=True)
    thread.start()
    thread.join(seconds)
    if results:
        return results[0]
    if failures:
        raise failures[0]
    raise Unavailable(f"Kafka gave no answer in {seconds:g} s while {doing}")


def why_not_connected(servers: str, mechanism: str | None, causes: list[Exception]) -> Exception:
    for cause in causes:
        if isinstance(
            cause, errors.SaslAuthenticationFailedError | errors.UnsupportedSaslMechanismError
        ):
            what = "the token" if mechanism == "OAUTHBEARER" else "the user name, the password"
            return Refused(
                f"Kafka at {servers} refused the login. Check {what} and --sasl-mechanism. "
                f"({cause})"
            )
        text = str(cause)
        if isinstance(cause, ssl.SSLCertVerificationError) or "CERTIFICATE_VERIFY_FAILED" in text:
            return Refused(
                f"The certificate of {servers} is not trusted. Check --ssl-cafile. ({cause})"
            )
        if "_ALERT_" in text and ("CERTIFICATE" in text or "UNKNOWN_CA" in text):
            return Refused(
                f"Kafka at {servers} wants a client certificate that it trusts. "
                f"Check --ssl-certfile. ({cause})"
            )
    return Unavailable(
        f"Cannot reach Kafka at {servers}. Check --kafka and --security-protocol. ({causes[0]})"
    )

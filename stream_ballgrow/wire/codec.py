"""Values to stored bytes, and stored bytes of this or any earlier format to values."""

from typing import Any, TypeVar, overload

from stream_ballgrow.wire.container import WireError, pack, unpack, version_of
from stream_ballgrow.wire.forms import FORMS
from stream_ballgrow.wire.migrations import VERSION, migrate

T = TypeVar("T")
U = TypeVar("U")
V = TypeVar("V")


class NewerFormat(WireError):
    """A later release wrote the bytes. They are sound, so nobody should be told to delete them."""


def encode(value: object) -> bytes:
    return pack(VERSION, FORMS.shapes[FORMS.names[type(value)]].write(value))


@overload
def decode(data: bytes | bytearray, kind: type[T], /) -> T: ...
@overload
def decode(data: bytes | bytearray, kind: type[T], other: type[U], /) -> T | U: ...
@overload
def decode(
    data: bytes | bytearray, kind: type[T], other: type[U], third: type[V], /
) -> T | U | V: ...
@overload
def decode(data: bytes | bytearray, kind: type[T], other: type[U], /, *more: type) -> Any: ...
def decode(data: bytes | bytearray, /, *kinds: type) -> object:
    """The value in `data`, which must be of one of `kinds`."""
    if (version := version_of(data)) > VERSION:
        raise NewerFormat(f"it has format {version}, and this release reads up to {VERSION}")
    names = [FORMS.names[kind] for kind in kinds]
    try:
        tree = migrate(unpack(data), version)
        if tree["type"] not in names:
            raise WireError(f"it is a {tree['type']}, not a {' or '.join(names)}")
        return FORMS.shapes[tree["type"]].read(tree)
    except WireError:
        raise
    except (
        ValueError,
        TypeError,
        LookupError,
        OverflowError,
        RecursionError,
        SyntaxError,
    ) as error:
        raise WireError(f"it is not a {' or '.join(names)} ({error!r})") from None

"""What all requests and replies have in common, and their encoding as lines of JSON."""

from typing import Any, ClassVar, Generic, Self, TypeVar, get_args

import msgspec
from msgspec import Struct

from roundtable.common import errors

VERSION = 9
"""Raise this whenever any message changes, and update the checksum in the messages' tests."""

R = TypeVar("R")


class Answer(Struct, Generic[R], tag=True):
    """The last reply to a request that succeeded."""

    value: R


class Failure(Struct, tag=True):
    """The last reply to a request that raised one of Roundtable's errors."""

    kind: str
    message: str
    record: str = ""
    """A `VerificationError`'s result, encoded, so that other replies need not load its type."""

    @classmethod
    def of(cls, error: errors.RoundtableError) -> Self:
        kind = next(base for base in type(error).__mro__ if base.__module__ == errors.__name__)
        result = getattr(error, "result", None)
        return cls(kind.__name__, str(error), encode(result).decode() if result else "")

    def error(self) -> errors.RoundtableError:
        kind: type[errors.RoundtableError] = getattr(errors, self.kind)
        error = kind(self.message)
        if self.record and isinstance(error, errors.VerificationError):
            from roundtable.results.record import Record

            error.result = decode(self.record.encode(), Record)
        return error


class Heartbeat(Struct, tag=True):
    """Sent while the server works on a request. It shows that the server is alive."""

    activity: str


class Request(Struct, Generic[R], frozen=True, tag=True):
    """The base of every request. `R` is the type of the value that answers it."""

    wants_heartbeats: ClassVar[bool] = True

    def answer(self, value: R) -> Answer[R]:
        """Servers answer through this method, so that mypy checks the type of the value."""
        return Answer(value)

    @classmethod
    def reply_type(cls) -> Any:
        (value_type,) = get_args(cls.__orig_bases__[0])  # type: ignore[attr-defined]
        return Answer[value_type] | Failure | Heartbeat  # type: ignore[valid-type]


def encode(message: object) -> bytes:
    try:
        return msgspec.json.encode(message, enc_hook=_to_plain) + b"\n"
    except UnicodeEncodeError:
        # A file name or an argument that is not UTF-8 reaches Python as lone surrogates. Only the
        # standard library's JSON carries those.
        import json

        return json.dumps(msgspec.to_builtins(message, enc_hook=_to_plain)).encode() + b"\n"


def decode(line: bytes, kind: Any) -> Any:
    """Raises ValueError unless the line holds a message of this type, which may be a union."""
    try:
        return msgspec.json.decode(line, type=kind, dec_hook=_from_plain)
    except msgspec.ValidationError:
        raise
    except msgspec.DecodeError:
        import json

        return msgspec.convert(json.loads(line), kind, dec_hook=_from_plain)


# The two hooks import their work only when it is needed, since no query of a lab needs it.
def _to_plain(value: object) -> object:
    from roundtable.messages import forms

    return forms.to_plain(value)


def _from_plain(kind: type, plain: Any) -> object:
    from roundtable.messages import forms

    return forms.from_plain(kind, plain)

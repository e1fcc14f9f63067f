"""From bytes off the wire to a message whose every number and time can be computed with."""

import math
from collections.abc import Iterable, Mapping
from typing import cast

from google.protobuf import json_format
from google.protobuf.message import DecodeError, Message
from google.protobuf.timestamp_pb2 import Timestamp

from droopline_proto.topics import M, Topic

# From the year 2 to 9998, so that a time zone's offset cannot push a date off the calendar.
_SECONDS = range(-62_104_060_800, 253_370_764_800)
_PLAIN = frozenset({str, bytes, int, bool})


class PayloadError(ValueError):
    """A payload to drop. Its one argument is "oversized", "malformed" or "non-finite"."""


def decode(topic: Topic[M], payload: bytes) -> M:
    """The message in a payload of this topic. Raises PayloadError."""
    if len(payload) > topic.max_bytes:
        raise PayloadError("oversized")
    message = topic.message()
    try:
        if topic.is_json:
            json_format.Parse(payload, message, ignore_unknown_fields=True)
        else:
            message.ParseFromString(payload)
    except (DecodeError, json_format.ParseError, UnicodeDecodeError):
        raise PayloadError("malformed") from None
    _check(message)
    return message


def _check(value: object) -> None:
    if isinstance(value, Timestamp):
        if value.seconds not in _SECONDS or not 0 <= value.nanos < 10**9:
            raise PayloadError("malformed")
        return
    parts: Iterable[object]
    if isinstance(value, Message):
        parts = [field for _, field in value.ListFields()]
    else:
        parts = value.values() if isinstance(value, Mapping) else cast("Iterable[object]", value)
    for part in parts:
        if type(part) is float:
            if not math.isfinite(part):
                raise PayloadError("non-finite")
        elif type(part) not in _PLAIN:
            _check(part)

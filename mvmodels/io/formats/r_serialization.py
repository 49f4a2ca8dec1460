"""Parse R's serialization format, that of .rds and .RData files, into a tree of objects.

We keep vectors, lists and attributes, and step over code and environments. The rdata library
is not used because it stops at any workspace with a fitted glm or a raw vector, and returns
wrong values for some of R's compact vectors.
"""

import io
import struct
from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

# R's codes for the types of object.
SYMBOL, PAIRLIST, ENVIRONMENT, CALL, CHARS, LOGICAL, INTEGER, REAL = 1, 2, 4, 6, 9, 10, 13, 14
COMPLEX, STRINGS, LIST, EXPRESSIONS, BYTECODE, POINTER, WEAK_REFERENCE = 15, 16, 19, 20, 21, 22, 23
RAW, S4, ALTREP, REFERENCE = 24, 25, 238, 255
_PAIRS = (PAIRLIST, 3, 5, CALL, 17)  # Also functions, promises and dots.
_PRIMITIVES = (7, 8)
_CONSTANTS = (0, 241, 242, 250, 251, 252, 253, 254)  # NULL, the global environment and the like.
_NAMED_ENVIRONMENTS = (247, 248, 249)
_CODE_WITH_ATTRIBUTES, _CODE_REFERENCE, _CODE_DEFINITION = (239, 240), 243, 244
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10
_MARKED_ENCODINGS = {8 << 12: "utf-8", 4 << 12: "cp1252"}
NA_INTEGER = -(2**31)
NA_REAL = np.array(0x7FF8_0000_0000_07A2).view(float)[()]
# A method yields each part that it needs, and `parse` sends it back, so nesting has no limit.
_Steps = Generator[Any, Any, Any]


@dataclass(slots=True)
class RObject:
    """An R object. A pairlist's value is a list of (tag, node), and a string's is its bytes."""

    type: int
    value: Any = None
    attributes: list[tuple[Any, "RObject"]] = field(default_factory=list)
    encoding: str = ""


def parse(content: bytes, encoding: str | None) -> RObject:
    """The object or workspace in a file. An `encoding` overrules the one that the file names."""
    parser = _RParser(content, encoding)
    stack, value = [parser.node()], None
    while stack:
        try:
            stack.append(stack[-1].send(value))
            value = None
        except StopIteration as finished:
            stack[-1:], value = [], finished.value
    return value  # type: ignore[return-value]


class _RParser:
    def __init__(self, content: bytes, encoding: str | None) -> None:
        self._stream, self._size = io.BytesIO(content), len(content)
        if content.startswith(b"RD"):
            self._line()
        form = self._line()
        self._is_ascii, self._byte_order = form == b"A", "<" if form == b"B" else ">"
        self._references: list[RObject] = []
        version, *_ = self.numbers("i4", 3)
        named = self.string(self.integer()).decode() if version == 3 else "ASCII"
        # Under the C locale R names ASCII, but keeps whatever bytes it was given.
        is_unknown = named in ("ANSI_X3.4-1968", "US-ASCII", "ASCII", "646")
        self._encoding = encoding or ("utf-8" if is_unknown else named)

    def _line(self) -> bytes:
        if not (line := self._stream.readline()):
            raise EOFError("its end is missing")
        return line.rstrip(b"\r\n")

    def _bytes(self, count: int) -> bytes:
        if not 0 <= count <= self._size or len(data := self._stream.read(count)) < count:
            raise EOFError("its end is missing")
        return data

    def numbers(self, dtype: str, count: int) -> np.ndarray:
        if not self._is_ascii:
            data = self._bytes(count * int(dtype[1]))
            return np.frombuffer(data, self._byte_order + dtype).astype(dtype)
        words = [self._line().decode() for _ in range(count)]
        na = NA_INTEGER if dtype == "i4" else NA_REAL
        numbers = [na if x == "NA" else float.fromhex(x) if "x" in x else float(x) for x in words]
        return np.array(numbers, dtype)

    def integer(self) -> int:
        if self._is_ascii:
            return int(self._line())
        return struct.unpack(self._byte_order + "i", self._bytes(4))[0]

    def string(self, length: int) -> bytes:
        if not self._is_ascii:
            return self._bytes(length)
        # R's escapes are Python's, except that R also escapes a question mark.
        parts = [part.replace(rb"\?", b"?") for part in self._line().split(rb"\\")]
        return rb"\\".join(parts).decode("unicode_escape").encode("latin-1")

    def _nodes(self, count: int) -> _Steps:
        found = []
        for _ in range(count):
            is_text = (flags := self.integer()) & (0xFF | _HAS_ATTRIBUTES) == CHARS
            found.append(self._text(flags) if is_text else (yield self.node(flags)))
        return found

    def _text(self, flags: int) -> RObject:
        text = None if (length := self.integer()) == -1 else self.string(length)
        return RObject(CHARS, text, [], _MARKED_ENCODINGS.get(flags & (12 << 12), self._encoding))

    def node(self, flags: int | None = None) -> _Steps:
        flags = self.integer() if flags is None else flags
        node = RObject(kind := flags & 0xFF)
        if kind == CHARS:
            node = self._text(flags)
        elif kind == REFERENCE:
            return self._references[(flags >> 8 or self.integer()) - 1]
        elif kind in _PAIRS:
            return (yield self._pairlist(flags))
        elif kind == ALTREP:
            description, state, attributes = yield self._nodes(3)
            (_, class_name), _, (_, base_type) = description.value
            node.value = class_name.value.value.decode(), int(base_type.value[0]), state
            node.attributes = attributes.value or []
        elif kind not in _CONSTANTS:
            if kind in (SYMBOL, ENVIRONMENT, POINTER, WEAK_REFERENCE, *_NAMED_ENVIRONMENTS):
                self._references.append(node)
            node.value = yield self._value(kind)
        if flags & _HAS_ATTRIBUTES:
            node.attributes = (yield self.node()).value or []
        return node

    def _pairlist(self, flags: int) -> _Steps:
        pairs = RObject(flags & 0xFF, [])
        while flags & 0xFF in _PAIRS:
            if flags & _HAS_ATTRIBUTES:
                yield self.node()
            tag = (yield self.node()).value if flags & _HAS_TAG else None
            pairs.value.append((tag, (yield self.node())))
            flags = self.integer()
        if (last := (yield self.node(flags))).type not in _CONSTANTS:
            pairs.value.append((None, last))
        return pairs

    def _value(self, kind: int) -> _Steps:
        if kind in (LOGICAL, INTEGER, REAL):
            return self.numbers("f8" if kind == REAL else "i4", self.integer())
        if kind == COMPLEX:
            return self.numbers("f8", 2 * self.integer()).view(complex)
        if kind in (STRINGS, LIST, EXPRESSIONS):
            return (yield self._nodes(self.integer()))
        if kind == RAW and self._is_ascii:
            return bytes(int(self._line(), 16) for _ in range(self.integer()))
        if kind in (RAW, *_PRIMITIVES):
            return self.string(self.integer())
        if kind == SYMBOL:
            return (yield self.node())
        if kind == ENVIRONMENT or kind in _NAMED_ENVIRONMENTS:
            self.integer()
            yield self._nodes(4 if kind == ENVIRONMENT else self.integer())
        elif kind == POINTER:
            yield self._nodes(2)
        elif kind == BYTECODE:
            self.integer()
            yield self._skip_bytecode(kind)
        elif kind not in (S4, WEAK_REFERENCE):
            raise ValueError(f"it has an object of the unknown type {kind}")
        return None

    def _skip_bytecode(self, kind: int) -> _Steps:
        while kind in (PAIRLIST, CALL, _CODE_DEFINITION, *_CODE_WITH_ATTRIBUTES):
            if kind == _CODE_DEFINITION:
                _, kind = self.integer(), self.integer()
            yield self._nodes(2 if kind in _CODE_WITH_ATTRIBUTES else 1)
            yield self._skip_bytecode(self.integer())
            kind = self.integer()
        if kind == _CODE_REFERENCE:
            self.integer()
            return
        yield self.node()
        for _ in range(self.integer() if kind == BYTECODE else 0):
            yield self._skip_bytecode(self.integer())

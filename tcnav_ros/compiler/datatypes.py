"""The types of a kernel's values, and their names in C++."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

Names: TypeAlias = frozenset[str]
NO_NAMES: Names = frozenset()
Shape: TypeAlias = tuple[int | None, ...]
LARGEST_SMALL = 6  # along an axis of a value on the stack: position and velocity. Its loops are unrolled
# Among the parameters that an array views, these stand for memory that must not change.
CONSTANT, RESULT = "a constant of the module", "a small array that is held by value"
FLOAT64 = np.dtype(np.float64)
NUMBERS: dict[np.dtype[Any], str] = {
    np.dtype(np.bool_): "bool",
    np.dtype(np.float32): "float",
    FLOAT64: "double",
    **{np.dtype(f"int{bits}"): f"int{bits}_t" for bits in (8, 16, 32, 64)},
    **{np.dtype(f"uint{bits}"): f"uint{bits}_t" for bits in (8, 16, 32)},
}


@dataclass(frozen=True)
class Scalar:
    """Integers have 64 bits, whatever an array stores. A float32 stays one until it meets a float.

    In Python, a value keeps the type that it came with. `may_be` holds those that are narrower than `name`:
    "bool", "Int", or an element such as "uint8_t". Arithmetic in which they would matter is refused.
    """

    name: str
    origin: Names = NO_NAMES  # the parameters whose types decided this one
    may_be: Names = NO_NAMES

    @property
    def is_real(self) -> bool:
        return self.name in (SINGLE.name, FLOAT.name)

    @property
    def whole_types(self) -> Names:
        """The types other than floats that it may have in Python."""
        return self.may_be if self.is_real else self.may_be | {self.name}

    @property
    def narrow_types(self) -> Names:
        """The integers of under 64 bits that it may be in Python, where numpy lets them wrap round."""
        return self.may_be - {BOOL.name, INT.name}


@dataclass(frozen=True)
class Tuple:
    items: tuple[Type, ...]
    named: Any = None  # the class, if it is a NamedTuple

    @property
    def uniform(self) -> bool:
        return len({cpp(item) for item in self.items}) == 1


@dataclass(frozen=True)
class Array:
    """With rank 0, one row of a record array."""

    dtype: np.dtype[Any]
    rank: int
    dense: bool = True  # whether the last axis has no gaps
    origin: Names = NO_NAMES
    views: Names = NO_NAMES  # the parameters whose memory it may share
    shape: Shape = ()  # what annotations and slices say of it, if anything; arithmetic checks it


@dataclass(frozen=True)
class Small:
    """A vector or matrix of float64 that is held by value, and never changed."""

    shape: tuple[int, ...]
    origin: Names = NO_NAMES

    @property
    def rank(self) -> int:
        return len(self.shape)


Type: TypeAlias = Scalar | Tuple | Array | Small
BOOL, INT, FLOAT, NONE = Scalar("bool"), Scalar("Int"), Scalar("double"), Tuple(())
SINGLE = Scalar("float")
_WIDTHS = [BOOL.name, INT.name, SINGLE.name, FLOAT.name]


@dataclass(frozen=True)
class Value:
    code: str
    type: Type
    constant: Any = None
    writes: bool = False  # whether evaluating it changes an array
    record: str = ""  # for a row, a quicker way to its fields than through `code`
    small: str = ""  # for a new array, the same as a value on the stack


Remedy: TypeAlias = Callable[[Array], list[Array]]


class KernelError(Exception):
    """A kernel cannot be compiled. It might, if the parameters in `origin` had a type that `remedy` gives."""

    def __init__(self, message: str, origin: Names = NO_NAMES, remedy: Remedy | None = None) -> None:
        super().__init__(message)
        self.message, self.origin, self.remedy, self.place = message, origin, remedy, ""

    def __str__(self) -> str:
        return f"{self.place}: {self.message}"


def deeper(array: Array) -> list[Array]:
    return [replace(array, rank=array.rank + 1, shape=())] if array.rank < 4 else []


def of_integers(array: Array) -> list[Array]:
    return [replace(array, dtype=np.dtype(np.int64)) if array.dtype == FLOAT64 else array]


def is_matrix(kind: Array) -> bool:
    """Or a vector, of the kind that `matrices.cpp` takes."""
    return kind.rank in (1, 2) and kind.dtype in (FLOAT64, np.dtype(np.float32))


def scalar_of(dtype: np.dtype[Any], origin: Names = NO_NAMES) -> Scalar:
    if dtype not in NUMBERS:
        raise KernelError(f"{dtype} is not a type that kernels compute with")
    if dtype.kind in "bf":
        return Scalar(NUMBERS[dtype], origin)
    return Scalar(INT.name, origin, NO_NAMES if dtype == np.int64 else frozenset([NUMBERS[dtype]]))


def heap_type(kind: Small) -> Array:
    return Array(FLOAT64, kind.rank, views=frozenset([RESULT]), shape=kind.shape)


def is_named_tuple(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, tuple) and hasattr(kind, "_fields")


def class_checksum(named: Any) -> str:
    return f"0x{zlib.crc32(f'{named.__module__}:{named.__qualname__}'.encode()):08x}"


def unify(a: Type, b: Type) -> Type:
    """The narrowest type that holds both."""
    if isinstance(a, Scalar) and isinstance(b, Scalar):
        wider = max(a, b, key=lambda each: _WIDTHS.index(each.name))
        origin = a.origin | b.origin if a.name == b.name else wider.origin
        return Scalar(wider.name, origin, (a.whole_types | b.whole_types) - {wider.name})
    if isinstance(a, Tuple) and isinstance(b, Tuple) and (len(a.items), a.named) == (len(b.items), b.named):
        return Tuple(tuple(map(unify, a.items, b.items)), a.named)
    if isinstance(a, Small) and isinstance(b, Small) and a.shape == b.shape:
        return a
    if {type(a), type(b)} == {Small, Array}:
        a, b = (heap_type(each) if isinstance(each, Small) else each for each in (a, b))
    message = f"one value cannot be both {describe(a)} and {describe(b)}"
    if isinstance(a, Array) and isinstance(b, Array):
        if (a.dtype, a.rank) == (b.dtype, b.rank):
            shape = tuple(x if x == y else None for x, y in zip(a.shape, b.shape, strict=False))
            dense, shape = a.dense and b.dense, shape if any(shape) else ()
            return Array(a.dtype, a.rank, dense, a.origin | b.origin, a.views | b.views, shape)
        if a.rank != b.rank:
            raise KernelError(message, min(a, b, key=lambda each: each.rank).origin, deeper)
        guessed, known = (a, b) if a.dtype == FLOAT64 else (b, a)
        raise KernelError(message, guessed.origin, lambda array: [replace(array, dtype=known.dtype)])
    raise KernelError(message)


def convert(value: Value, to: Type) -> str:
    """C++ for a value as a type that `unify` gave."""
    if cpp(value.type) == cpp(to):
        return value.code
    if isinstance(value.type, Tuple) and isinstance(to, Tuple):
        items = (
            convert(Value(f"std::get<{i}>(t)", item), wanted)
            for i, (item, wanted) in enumerate(zip(value.type.items, to.items, strict=True))
        )
        return f"[](const auto& t) {{ return {construct(to, items)}; }}({value.code})"
    if cpp(value.type) == INT.name and isinstance(to, Scalar) and INT.name in to.may_be:
        return f"{to.name}(exactly({value.code}))"
    if isinstance(value.type, Small):
        return f"{cpp(to)}(on_heap({value.code}))"
    return f"{cpp(to)}({value.code})"


def construct(kind: Tuple, items: Iterable[str]) -> str:
    plain = f"{cpp(Tuple(kind.items))}{{{', '.join(items)}}}"
    return f"{cpp(kind)}{{{plain}}}" if kind.named else plain


def leaves(kind: Type) -> Iterator[Scalar | Array | Small]:
    if isinstance(kind, Tuple):
        for item in kind.items:
            yield from leaves(item)
    else:
        yield kind


def relabel(kind: Type, origin: Callable[[Names], Names], views: Callable[[Names], Names]) -> Type:
    if isinstance(kind, Tuple):
        return Tuple(tuple(relabel(item, origin, views) for item in kind.items), kind.named)
    if isinstance(kind, Array):
        return replace(kind, origin=origin(kind.origin), views=views(kind.views))
    return replace(kind, origin=origin(kind.origin))


def element(dtype: np.dtype[Any]) -> str:
    if dtype.names:
        return f"Record_{zlib.crc32(layout(dtype).encode()):08x}"
    scalar_of(dtype)
    return NUMBERS[dtype]


def layout(dtype: np.dtype[Any]) -> str:
    """A Python literal from which numpy makes the record type."""
    fields: Any = dtype.fields
    names = list(dtype.names or ())
    formats = [(fields[name][0].base.str, fields[name][0].shape) for name in names]
    offsets = [fields[name][1] for name in names]
    return repr({"names": names, "formats": formats, "offsets": offsets, "itemsize": dtype.itemsize})


def cpp(kind: Type) -> str:
    if isinstance(kind, Scalar):
        return kind.name
    if isinstance(kind, Array):
        return f"Array<{element(kind.dtype)}, {kind.rank}, {str(kind.dense).lower()}>"
    if isinstance(kind, Small):
        return f"Small<{', '.join(map(str, kind.shape))}>"
    if kind.named:
        return f"Named<{class_checksum(kind.named)}, {cpp(Tuple(kind.items))}>"
    if kind.uniform:
        return f"std::array<{cpp(kind.items[0])}, {len(kind.items)}>"
    return f"std::tuple<{', '.join(map(cpp, kind.items))}>"


def signature(kinds: Iterable[Type]) -> tuple[str, ...]:
    """All that the translation of a kernel depends on, of its arguments' types."""
    return tuple(
        cpp(kind) + "".join(str(sorted(x.may_be)) for x in leaves(kind) if isinstance(x, Scalar))
        for kind in kinds
    )


def describe(kind: Type) -> str:
    if isinstance(kind, Scalar):
        return {"bool": "a bool", "Int": "an int", "float": "a float32", "double": "a float"}[kind.name]
    if isinstance(kind, Array):
        held = "records" if kind.dtype.names else kind.dtype
        return f"a {kind.rank}-D array of {held}" if kind.rank else "a record"
    if isinstance(kind, Small):
        return f"an array of shape {kind.shape}"
    if kind.named:
        return f"a {kind.named.__name__}"
    return f"a tuple ({', '.join(map(describe, kind.items))})" if kind.items else "None"

"""Picklable copies of the caller's objects, so that later edits do not change a model."""

import copy
import io
import pickle
import sysconfig
from collections.abc import Iterator
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

_LIBRARY_FOLDERS = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})


def snapshot(value: Any, done: dict[int, Any]) -> Any:
    """A deep copy; of a function, one with its own copies of the variables that it reads."""
    if id(value) in done:
        return done[id(value)]
    if isinstance(value, ModuleType | type):
        return value
    if isinstance(value, FunctionType):
        is_library = value.__code__.co_filename.startswith(_LIBRARY_FOLDERS)
        return value if is_library else _function_snapshot(value, done)
    if _is_patsys(value):
        return _rebuild(type(value), snapshot(vars(value), done))
    try:
        return copy.deepcopy(value, done)
    except Exception:
        # An open file or a lock cannot be copied. The check on new rows notices a change in it.
        return value


def _function_snapshot(function: FunctionType, done: dict[int, Any]) -> FunctionType:
    names, old_cells = dict(function.__globals__), function.__closure__ or ()
    cells = tuple(CellType() for _ in old_cells)
    duplicate = done[id(function)] = FunctionType(
        function.__code__, names, function.__name__, None, cells
    )
    for name in set(global_names(function.__code__)) & set(names):
        names[name] = snapshot(names[name], done)
    for cell, old in zip(cells, old_cells, strict=True):
        if old != CellType():
            cell.cell_contents = snapshot(old.cell_contents, done)
    duplicate.__defaults__ = snapshot(function.__defaults__, done)
    duplicate.__kwdefaults__ = snapshot(function.__kwdefaults__, done)
    vars(duplicate).update(vars(function))
    return duplicate


def global_names(code: CodeType) -> Iterator[str]:
    """The names that `code`, and the code inside it, may look up outside itself."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from global_names(constant)


def _is_patsys(value: Any) -> bool:
    """Patsy's objects refuse to be copied or pickled, though they are plain attributes."""
    return type(value).__module__.startswith("patsy.") and hasattr(value, "__dict__")


def _rebuild(cls: type, attributes: dict[str, Any]) -> Any:
    value: Any = object.__new__(cls)
    vars(value).update(attributes)
    return value


class Namespace(dict[str, Any]):
    """Names and values that pickle even when they include modules, lambdas and local functions."""

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        class Pickler(cloudpickle.Pickler):
            def reducer_override(self, value: Any) -> Any:
                if _is_patsys(value):
                    return _rebuild, (type(value), vars(value))
                return super().reducer_override(value)

        stream = io.BytesIO()
        Pickler(stream).dump(dict(self))
        return _restore, (stream.getvalue(),)


def _restore(pickled: bytes) -> Namespace:
    return Namespace(pickle.loads(pickled))

"""Models given as Python objects, such as a function or closure from a notebook."""

import hashlib
import os
import pickle
import sys
import types
from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from ..errors import InputError
from .bundle import Bundle
from .python import is_installed
from .simulator import Model, Simulator


class CallableModel(Simulator):
    def __init__(
        self, function: Callable[..., Any], folder: Path, files: list[Path], options: dict[str, Any]
    ) -> None:
        model = partial(function, **options)
        walk = _Walk()
        walk.visit(model)
        self._bundle = Bundle(folder, files)
        self.fingerprint = {"the function": walk.digest.hexdigest(), **self._bundle.fingerprint}
        self._search_path = [os.path.abspath(entry) for entry in sys.path]
        try:
            self._pickled = _pickle(model, walk.modules)
        except Exception as error:
            raise InputError(
                f"model.python: the function cannot be sent to workers ({error}); open files, "
                "locks and connections inside it, or put it in a file"
            ) from None

    def load(self, scratch: Path) -> Model:
        os.chdir(self._bundle.unpack(scratch))
        sys.path += [entry for entry in self._search_path if entry not in sys.path]
        model: Model = pickle.loads(self._pickled)
        return model


def _pickle(model: Model, modules: set[types.ModuleType]) -> bytes:
    """With the user's own modules inside, since workers may not have them."""
    added = [m for m in modules if m.__name__ not in cloudpickle.list_registry_pickle_by_value()]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(model))
    except Exception:
        pass  # something in those modules cannot be pickled: workers must import them instead
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
    return bytes(cloudpickle.dumps(model))


class _Walk:
    """Digests the code and data that a callable reaches, and collects the user's modules.

    Pickles will not do: they change with a notebook cell's number and with line numbers.
    """

    def __init__(self) -> None:
        self.digest = hashlib.sha256()
        self.modules: set[types.ModuleType] = set()
        self._seen: dict[int, Any] = {}

    def visit(self, value: Any) -> None:
        if value is None or isinstance(value, str | bytes | int | float | complex | np.generic):
            self.digest.update(repr(value).encode())
        elif isinstance(value, np.ndarray) and value.dtype.kind != "O":
            self.digest.update(repr(value.shape).encode() + value.tobytes())
        elif isinstance(value, tuple) or id(value) not in self._seen:
            self._seen[id(value)] = value
            for part in self._parts(value):
                self.visit(part)

    def _parts(self, value: Any) -> list[Any]:
        if isinstance(value, list | tuple | np.ndarray):
            return list(value.flat if isinstance(value, np.ndarray) else value)
        if isinstance(value, dict):
            return list(value.items())
        if isinstance(value, set | frozenset):
            return sorted(map(repr, value))
        if isinstance(value, os.PathLike):
            return [str(value)]
        if isinstance(value, partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, types.MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, types.CodeType):
            return [value.co_code, value.co_names, value.co_consts]
        if isinstance(value, types.ModuleType):
            own = self._is_own(value.__name__)
            return [value.__name__, *(_members(value) if own else [])]
        if isinstance(value, types.FunctionType):
            cells = [_contents(cell) for cell in value.__closure__ or ()]
            if not self._is_own(value.__module__):
                return [value.__qualname__, getattr(value, "__wrapped__", None)]
            used = [value.__globals__.get(name) for name in _names(value.__code__)]
            return [value.__code__, value.__defaults__, value.__kwdefaults__, cells, used]
        if isinstance(value, property):
            return [value.fget]
        if isinstance(value, staticmethod | classmethod | cached_property):
            return [getattr(value, "__func__", None), getattr(value, "func", None)]
        if isinstance(value, type):
            own = self._is_own(value.__module__)
            return [value.__name__, *([value.__bases__, *_members(value)] if own else [])]
        if self._is_own(type(value).__module__) or isinstance(value, types.SimpleNamespace):
            return [type(value), object.__getstate__(value)]  # its __dict__ and its slots
        # Library objects carry caches and random states: only their numbers are stable.
        public = sorted(getattr(value, "__dict__", {}).items())
        data = [v for k, v in public if k[0] != "_" and isinstance(v, _PLAIN)]
        array = np.asarray(value) if hasattr(type(value), "__array__") else None
        return [type(value), data, array, getattr(value, "__wrapped__", None)]

    def _is_own(self, name: str | None) -> bool:
        module = sys.modules.get(name or "")
        if module is None or name == "__main__":
            return True
        file = getattr(module, "__file__", None) or ""
        if (
            not file.endswith(".py")
            or is_installed(file)
            or module.__name__.split(".")[0] == "cfpdask"
        ):
            return False
        self.modules.add(module)
        return True


_PLAIN = (int, float, np.ndarray, tuple, dict)


def _members(holder: Any) -> list[Any]:
    members = sorted(vars(holder).items())
    return [(k, v) for k, v in members if not k.startswith("__") or type(v) is types.FunctionType]


def _names(code: types.CodeType) -> list[str]:
    inner = (constant for constant in code.co_consts if isinstance(constant, types.CodeType))
    return [*code.co_names, *(name for nested in inner for name in _names(nested))]


def _contents(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return None

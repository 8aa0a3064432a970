"""Models named as "file.py:function" or "package.module:function"."""

import ast
import importlib
import importlib.util
import os
import symtable
import sys
from functools import partial, reduce
from pathlib import Path
from typing import Any

from ..errors import InputError, suggestion
from .bundle import Bundle, module_files, with_local_imports
from .simulator import Model, Simulator


class PythonModel(Simulator):
    """The user's code is read here but only ever run on workers."""

    def __init__(self, target: str, folder: Path, files: list[Path], options: dict[str, Any]):
        self._source, _, self._function = (part.strip() for part in target.rpartition(":"))
        if not self._source or not self._function:
            raise InputError(
                f'model.python: write "file.py:function" or "package.module:function", '
                f"not {target!r}"
            )
        self._options = options
        installed: list[Path] = []
        if self._source.endswith(".py"):
            own, home = [folder / self._source], (folder / self._source).parent
            if not own[0].is_file():
                raise InputError(
                    f"model.python: {own[0]} does not exist; paths are relative to the study file"
                )
            self._source = os.path.relpath(own[0], folder)
        else:
            home = _home_of(self._source, folder)
            own = module_files(home, self._source)
            if home != folder and is_installed(home):
                own, installed = [], own
        # A name that ends in a package's attribute rather than in a file cannot be checked here.
        for file in (own or installed)[-1:]:
            if self._source.endswith(".py") or self._source.endswith(_module_name(file)):
                _require_name(file, self._function.split(".")[0])
        sources = {path for file in own for path in with_local_imports(file, [home, folder])}
        self._home = os.path.relpath(home, folder) if own else "."
        self._bundle = Bundle(folder, [*sources, *files])
        self.fingerprint = self._bundle.fingerprint | Bundle(home, installed).fingerprint

    def load(self, scratch: Path) -> Model:
        root = self._bundle.unpack(scratch)
        os.chdir(root)
        sys.path[:0] = [os.path.normpath(root / self._home), str(root)]
        if self._source.endswith(".py"):
            name = Path(self._source).stem
            name = f"_model_{name}" if name in sys.modules else name
            spec = importlib.util.spec_from_file_location(name, root / self._source)
            assert spec and spec.loader
            module = sys.modules[name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
        else:
            module = importlib.import_module(self._source)
        function: Any = reduce(getattr, self._function.split("."), module)
        return partial(function, **self._options)


def is_installed(path: Path | str) -> bool:
    """Whether code belongs to the environment, which workers have too."""
    parts = Path(path).parts
    standard = Path(path).is_relative_to(Path(os.__file__).parent)
    return standard or "site-packages" in parts or "dist-packages" in parts


def _home_of(dotted: str, folder: Path) -> Path:
    """The folder that a module is imported from."""
    if module_files(folder, dotted):
        return folder
    try:
        spec = importlib.util.find_spec(dotted.split(".")[0])
    except (ImportError, ValueError):
        spec = None
    if spec is None:
        raise InputError(
            f"model.python: no module {dotted!r} is beside the study file or installed; "
            'for a file, write "file.py:function"'
        )
    return Path(next(iter(spec.submodule_search_locations or []), spec.origin or "")).parent


def _module_name(file: Path) -> str:
    return file.parent.name if file.stem == "__init__" else file.stem


def _require_name(file: Path, name: str) -> None:
    try:
        tree = ast.parse(file.read_bytes())
        table = symtable.symtable(ast.unparse(tree), str(file), "exec")
    except (SyntaxError, ValueError) as error:
        raise InputError(
            f"model.python: {file} is not valid Python in UTF-8: {type(error).__name__}: {error}"
        ) from None
    names = [s.get_name() for s in table.get_symbols() if s.is_assigned() or s.is_imported()]
    starred = any(isinstance(node, ast.alias) and node.name == "*" for node in ast.walk(tree))
    if name not in names and not starred and "__getattr__" not in names:
        raise InputError(f"model.python: {file.name} has no {name!r}; {suggestion(name, names)}")

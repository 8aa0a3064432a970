"""Models that are executables, run with no shell in a scratch folder of their own."""

import difflib
import json
import os
import re
import shutil
import signal
import subprocess
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..checks import Floats
from ..errors import InputError
from ..files import decode, read_bytes
from ..numerals import plain_number
from ..outputs import RunFailure
from .bundle import Bundle, with_local_imports
from .simulator import Model, Simulator

_PATHS = ("input", "output", "template")
_PLACEHOLDER = re.compile(r"\{([^{}:\n]+)(?::([-+<>^ #0-9.]*[deEfFgG]))?\}")
# Signals that a batch system or a user sends, rather than a fault of the program.
OUTSIDE_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGKILL)


class CommandModel(Simulator):
    def __init__(
        self,
        command: list[str],
        template: str | None,
        folder: Path,
        files: list[Path],
        names: list[str],
        whole: set[str],
        options: dict[str, Any],
    ) -> None:
        self._command, self._names, self._whole, self._options = command, names, whole, options
        for name in {*names, *options} & set(_PATHS) | set(names) & set(options):
            raise InputError(f"model.command: {{{name}}} would mean two things; rename the input")
        self._check_placeholders("command", "\n".join(command))
        self._deck: tuple[str, str] | None = None
        if template is not None:
            try:
                text = decode(read_bytes(folder / template), template, legacy=None)
            except InputError as error:
                raise InputError(f"model.template: {error}") from None
            self._check_placeholders("template", text)
            self._deck = re.sub(r"\.(template|tmpl)$", "", Path(template).name), text
        elif "{template}" in "".join(command):
            raise InputError("model.template: missing, but the command uses {template}")

        # Arguments that name files beside the study must still find them from a scratch folder.
        self._copied = [os.path.relpath(file, folder) for file in files]
        local = {*self._copied, self._deck[0] if self._deck else ""}
        self._located = {
            word
            for place, word in enumerate(command)
            if not os.path.isabs(word) and os.path.isfile(folder / word)
            if place == 0 or word not in local
        }
        if "/" in command[0] and not os.path.isabs(command[0]):
            if command[0] not in self._located:
                raise InputError(
                    f"model.command: no such file: {folder / command[0]}; paths are relative to "
                    "the study file"
                )
            if not os.access(folder / command[0], os.X_OK):
                raise InputError(f"model.command: {command[0]} is not executable: chmod +x it")
        named = [folder / word for word in self._located]
        scripts = (file for file in named if file.suffix == ".py")
        imported = [path for file in scripts for path in with_local_imports(file, [file.parent])]
        self._bundle = Bundle(folder, [*files, *named, *imported])
        self.fingerprint = self._bundle.fingerprint
        # Files named by absolute path stay where they are, but a change to one still counts.
        fixed = [Path(w) for w in command if os.path.isabs(w) and os.path.isfile(w)]
        for file in fixed:
            if not file.name.startswith("python"):
                self.fingerprint[str(file)] = Bundle(file.parent, [file]).fingerprint[file.name]
        if template is not None:
            self.fingerprint |= Bundle(folder, [folder / template]).fingerprint

    def load(self, scratch: Path) -> Model:
        return partial(self._run, self._bundle.unpack(scratch), scratch)

    def _run(self, root: Path, scratch: Path, point: Floats) -> Any:
        values: dict[str, Any] = dict(zip(self._names, point.tolist(), strict=True))
        values |= {name: int(values[name]) for name in self._whole} | self._options
        with tempfile.TemporaryDirectory(dir=scratch, ignore_cleanup_errors=True) as name:
            folder = Path(name)
            paths = {"input": folder / "input.json", "output": folder / "output.txt"}
            paths["input"].write_text(json.dumps(values))
            for file in self._copied:
                (folder / file).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(root / file, folder / file)
            if self._deck:
                paths["template"] = folder / self._deck[0]
                deck = _fill(self._deck[1], values | paths)
                paths["template"].write_bytes(deck.encode(errors="surrogateescape"))
            words = [
                str(root / word) if word in self._located else _fill(word, values | paths)
                for word in self._command
            ]
            printed = _execute(words, folder)
            if paths["output"].exists():
                return parse_output(paths["output"].read_bytes(), "the output file")
            return parse_output(printed, "standard output")

    def _check_placeholders(self, key: str, text: str) -> None:
        """Other braces belong to the solver's own syntax, unless they look like a slip."""
        known = [*self._names, *self._options, *_PATHS]
        for name, form in _PLACEHOLDER.findall(text):
            lowered = {word.lower(): word for word in known}
            near = difflib.get_close_matches(name.lower(), lowered, n=1, cutoff=0.75)
            if name not in known and near:
                raise InputError(
                    f"model.{key}: {{{name}}} is not an input; did you mean {{{lowered[near[0]]}}}?"
                )
            if name in self._names:
                try:
                    format(1 if name in self._whole else 1.0, form)
                except ValueError as error:
                    raise InputError(f"model.{key}: {{{name}:{form}}}: {error}") from None


def parse_output(data: bytes, source: str) -> Any:
    """JSON, or numbers apart by spaces, commas or lines: a number, a list or a table."""
    try:
        text = decode(data, source).strip()
    except InputError:
        raise RunFailure(f"{source} is not text: write JSON or plain numbers") from None
    if not text:
        raise RunFailure(f"{source} is empty: write JSON or plain numbers to it")
    try:
        return json.loads(text)
    except ValueError:
        pass
    if re.search(r"(^|[\s;])[-+]?\d+,\d+([eEdD][-+]?\d+)?($|[\s;])", text) and "." not in text:
        raise RunFailure(f"{source} has {text[:40]!r}, perhaps with decimal commas: use points")
    lines = [re.findall(r"[^\s,;]+", line) for line in text.splitlines() if line.strip()]
    numbers = [plain_number(word) for line in lines for word in line]
    if None in numbers:
        raise RunFailure(
            f"{source} is neither JSON nor plain numbers: {text[-200:]!r}; "
            "print anything else to standard error"
        )
    if len(lines) > 1 and {len(line) for line in lines} == {len(lines[0])} != {1}:
        return np.reshape(np.array(numbers), (len(lines), -1))
    return numbers if len(numbers) > 1 else numbers[0]


def describe_exit(code: int) -> str:
    if code >= 0:
        return f"exit code {code}"
    return f"killed by signal {-code} ({signal.strsignal(-code)})"


def _execute(words: list[str], folder: Path) -> bytes:
    """Standard error is inherited: the host keeps it, and adds its last lines to a failure."""
    for _ in range(2):
        # A file, not a pipe, which a child left in the background would hold open.
        with tempfile.TemporaryFile() as printed:
            try:
                code = subprocess.call(words, cwd=folder, stdin=subprocess.DEVNULL, stdout=printed)
            except OSError as error:
                raise RunFailure(f"cannot start {words[0]}: {error.strerror}") from None
            if code == 0:
                printed.seek(0)
                return printed.read()
        if -code not in OUTSIDE_SIGNALS:
            break
    raise RunFailure(describe_exit(code))


def _fill(text: str, values: dict[str, Any]) -> str:
    def value(match: re.Match[str]) -> str:
        return format(values[match[1]], match[2] or "") if match[1] in values else match[0]

    return _PLACEHOLDER.sub(value, text)

"""A cluster file: dask-jobqueue's own YAML, plus a `cfpdask` section for the number of jobs."""

import os
import re
import signal
from importlib import import_module
from pathlib import Path
from typing import Any

import dask
import yaml

from ..checks import whole_number
from ..errors import InputError, suggestion
from ..files import read_text

_JOB_CLASSES = {"slurm": "SLURMJob", "pbs": "PBSJob", "lsf": "LSFJob"}


class _Loader(yaml.SafeLoader):
    """YAML reads 10:00:00 as the number 36000, which SLURM would take for minutes."""

    def whole(self, node: Any) -> Any:
        return node.value if ":" in node.value else self.construct_yaml_int(node)


_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.whole)


class JobqueueFile:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        _import_jobqueue()
        text = read_text(path)
        try:
            self._read(yaml.load(text.replace("\xa0", " "), _Loader))
            self.sample_job = self.job("tcp://SCHEDULER", "worker", None, dry=True)
        except yaml.YAMLError as error:
            raise InputError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None
        except (ValueError, TypeError) as error:
            raise InputError(f"{path}: {error}") from None

    def job(self, scheduler: str, name: str, security: Any, dry: bool = False) -> Any:
        """A dask-jobqueue job, not yet submitted. A dry one creates no log folder."""
        job_class = getattr(import_module(f"dask_jobqueue.{self.kind}"), _JOB_CLASSES[self.kind])
        options = self.options | {"log-directory": None if dry else str(self.log_folder)}
        with dask.config.set({f"jobqueue.{self.kind}": options}):
            return job_class(scheduler, name=name, security=security, protocol=security and "tls")

    def _read(self, document: Any) -> None:
        top = _section(document, "the file", ["jobqueue", "cfpdask", "distributed"])
        systems = _section(top.get("jobqueue"), "jobqueue", list(_JOB_CLASSES))
        if len(systems) != 1:
            raise InputError("jobqueue: give exactly one of slurm, pbs and lsf")
        (self.kind,) = systems
        defaults = {
            k.replace("_", "-"): v for k, v in dask.config.get(f"jobqueue.{self.kind}").items()
        }
        options = defaults | _section(systems[self.kind], f"jobqueue.{self.kind}", list(defaults))
        for key in ("cores", "memory"):
            if options[key] is None:
                raise InputError(f"jobqueue.{self.kind}.{key}: missing; it is needed for each job")
        cores = whole_number(options["cores"], f"jobqueue.{self.kind}.cores", 1)
        options["processes"] = options["processes"] or cores  # selection holds Python's lock
        self.log_folder = _folder(options["log-directory"] or "cfpdask-logs")
        self.shared_folder = _folder(options["shared-temp-directory"] or self.log_folder)
        self.dask_settings = {"distributed": top.get("distributed") or {}}

        extra = list(options["worker-extra-args"] or [])
        if options["walltime"] is not None and not any("--lifetime" in str(word) for word in extra):
            seconds = _seconds(self.kind, str(options["walltime"]))
            margin = min(max(seconds / 10, 20), 300, seconds / 3)
            extra += ["--lifetime", f"{seconds - margin:.0f}s"]
            extra += ["--lifetime-stagger", f"{margin / 4:.0f}s"]
        if not any("dashboard" in str(word) for word in extra):
            extra += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        self.options = options | {"worker-extra-args": extra}
        scheduler = {
            k.replace("-", "_"): v for k, v in (options["scheduler-options"] or {}).items()
        }
        if "host" not in scheduler and options["interface"]:
            scheduler.setdefault("interface", options["interface"])
        self.scheduler_options = scheduler

        own = _section(top.get("cfpdask"), "cfpdask", ["jobs", "tls"])
        self.tls, jobs = own.get("tls", True), own.get("jobs", 1)
        if not isinstance(self.tls, bool):
            raise InputError(f"cfpdask.tls: should be true or false, not {self.tls!r}")
        if isinstance(jobs, dict):
            jobs = _section(jobs, "cfpdask.jobs", ["minimum", "maximum"])
            self.fewest = whole_number(jobs.get("minimum", 0), "cfpdask.jobs.minimum", 0)
            self.most = whole_number(jobs.get("maximum"), "cfpdask.jobs.maximum", self.fewest or 1)
        else:
            self.fewest = self.most = whole_number(jobs, "cfpdask.jobs", 1)


def _import_jobqueue() -> None:
    """Importing it makes Ctrl-C exit with code 0, which must not happen to us or our users."""
    handler = signal.getsignal(signal.SIGINT)
    try:
        import_module("dask_jobqueue")
    except ImportError:
        raise InputError("--cluster needs the cluster extra: pip install dask-jobqueue") from None
    if signal.getsignal(signal.SIGINT) != handler:
        signal.signal(signal.SIGINT, handler)


def _section(value: Any, name: str, known: list[str]) -> dict[str, Any]:
    if not isinstance(value or {}, dict):
        raise InputError(f"{name}: should hold keys such as {known[0]}:, indented below it")
    section = {str(key).replace("_", "-"): item for key, item in (value or {}).items()}
    for key in section.keys() - set(known):
        raise InputError(f"{name}: unknown key {key!r}; {suggestion(key, known)}")
    return section


def _folder(path: str | Path) -> Path:
    return Path(os.path.abspath(os.path.expanduser(os.path.expandvars(path))))


def _seconds(kind: str, walltime: str) -> int:
    """Each batch system reads a short wall time its own way."""
    match = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", walltime)
    if match:
        parts = [int(part) for part in match[2].split(":")]
        if match[1] or len(parts) == 3:
            units = [3600, 60, 1]
        else:
            short = {
                "slurm": [60, 1],
                "pbs": [60, 1][-len(parts) :],
                "lsf": [3600, 60][-len(parts) :],
            }
            units = short[kind]
        seconds = 86400 * int(match[1] or 0) + sum(map(int.__mul__, parts, units))
        if seconds:
            return seconds
    raise InputError(f'jobqueue.{kind}.walltime: write a time such as "01:30:00", not {walltime!r}')

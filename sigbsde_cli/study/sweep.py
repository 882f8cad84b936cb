"""Several jobs in numbered folders. All state is in files, so any launcher and any machine may run one."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from ..errors import DamagedError
from ..store import storage
from .study import Study


@dataclass(frozen=True)
class Entry:
    """One job of a sweep, as its folder stands."""

    folder: Path
    values: dict[str, Any]
    """The keys that tell it from the other jobs."""

    @cached_property
    def study(self) -> Study | None:
        return Study(self.folder) if (self.folder / "job.json").exists() else None

    @cached_property
    def summary(self) -> dict[str, Any]:
        return self.study.summary() if self.study else {}

    @property
    def failure(self) -> str | None:
        path = self.folder / "failure.json"
        try:
            return storage.read_json(path)["message"] if path.exists() else None
        except DamagedError:
            return "Its cause is lost, since failure.json is damaged."

    @property
    def status(self) -> str:
        if self.failure or not self.study:
            return "failed"
        if not self.study.is_complete:
            return "interrupted"
        return "ok" if self.study.good else "diverged"


class Sweep:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        plan = storage.read_json(folder / "sweep.json")
        with storage.reading(folder / "sweep.json"):
            self.entries = [Entry(folder / str(i), values) for i, values in enumerate(plan["jobs"])]
            self.keys: list[str] = plan["keys"]
            self.figures: list[dict[str, Any]] = plan["figures"]
            """Those of the presets; each names its jobs by number."""
            self.command: str | None = plan.get("command")

    @staticmethod
    def create(
        folder: Path, keys: list[str], jobs: list[dict[str, Any]], figures: list[dict[str, Any]], command: str
    ) -> None:
        plan = {"keys": keys, "jobs": jobs, "figures": figures, "command": command}
        storage.write_json(folder / "sweep.json", plan)


def record_failure(folder: Path, message: str | None) -> None:
    """None clears an earlier failure."""
    if message:
        storage.write_json(folder / "failure.json", {"message": message})
    else:
        (folder / "failure.json").unlink(missing_ok=True)

"""A job and its folder: runs are stored as they finish, so a study can stop and go on at any time."""

import contextlib
import time
from pathlib import Path
from typing import Any

from ..errors import DamagedError
from ..machine import cores
from ..store import storage
from .job import Job
from .pool import outcomes
from .runner import Record, RunOutcome, Watcher
from .summary import summarise

COLUMNS = ("run", "seed", "status", "y0", "erl2", "l2", "seconds", "erl2_z", "y0_error")
_IN_EVERY_SUMMARY = {"problem", "solver", "runs", "diverged", "y0", "y0_error", "seed", "warnings"}


class Study:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        with storage.reading(folder / "job.json"):
            self.job = Job.from_plain(storage.read_json(folder / "job.json"))
        self._records: dict[int, Record] = {}
        self._are_records_lost = False
        if (path := folder / "records.json").exists():
            try:
                with storage.reading(path):
                    self._records = {record["run"]: record for record in storage.read_json(path)["records"]}
            except DamagedError:
                self._are_records_lost = True
        self._next_save = 0.0

    @classmethod
    def create(cls, folder: Path, job: Job) -> "Study":
        storage.write_json(folder / "job.json", job.to_plain() | {"files": job.files})
        return cls(folder)

    @property
    def records(self) -> list[Record]:
        return [self._records[run] for run in sorted(self._records)]

    @property
    def good(self) -> list[Record]:
        return [record for record in self.records if record["status"] == "ok"]

    @property
    def is_complete(self) -> bool:
        return len(self._records) == self.job.options.runs and (not self.good or "details" in self.good[0])

    def lost_files(self) -> list[str]:
        """Those that are damaged or missing, and that only solving again can bring back."""
        if self._are_records_lost:
            return ["records.json"]
        if not self.good or "details" not in self.good[0]:
            return []
        arrays = [name for name in self.job.files if name.endswith(".npz")]
        return [name for name in arrays if not storage.is_whole(self.folder / name)]

    def summary(self) -> dict[str, Any]:
        """As stored, if the study ended and that is whole; else from the records."""
        path = self.folder / "summary.json"
        if self.is_complete and path.exists():
            with contextlib.suppress(DamagedError):
                stored = storage.read_json(path)
                if stored.keys() >= _IN_EVERY_SUMMARY:
                    return stored
        return summarise(self.job, self.records)

    def run(self, workers: int | None = None, watcher: Watcher | None = None) -> None:
        """Do the runs that are missing. The watcher's `progress` hears how many are done."""
        progress, preview = watcher or Watcher()
        workers = workers or self.job.options.workers or cores()
        missing = [run for run in range(self.job.options.runs) if run not in self._records]

        def work(runs: list[int], kept: int) -> None:
            own = Watcher(lambda share: progress(len(self._records) + share), preview)
            stream = outcomes(self.job, runs, kept, workers, own)
            with contextlib.closing(stream):
                for outcome in stream:
                    self._store(outcome)
                    progress(len(self._records))

        try:
            work(missing, kept=0)
            # Where run 0 blew up, or the arrays are lost, the first good run is done again and kept.
            if not self.is_complete or self.lost_files():
                work([self.good[0]["run"]], kept=self.good[0]["run"])
        finally:
            if self._records:
                self._save()
        self.write_tables()

    def write_tables(self) -> None:
        self._write_runs()
        storage.write_json(self.folder / "summary.json", self.summary())

    def _store(self, outcome: RunOutcome) -> None:
        for name, arrays in outcome.files.items():
            storage.write_arrays(self.folder / name, arrays)
        if outcome.files:
            (self.folder / "summary.json").unlink(missing_ok=True)  # it speaks of the kept run
        self._records[outcome.record["run"]] = outcome.record
        self._are_records_lost = False
        if time.monotonic() >= self._next_save:
            self._save()

    def _save(self) -> None:
        started = time.monotonic()
        storage.write_json(self.folder / "records.json", {"records": self.records})
        self._write_runs()
        self._next_save = started + 10 * (time.monotonic() - started)  # very short runs are saved in batches

    def _write_runs(self) -> None:
        rows = ([record.get(column) for column in COLUMNS] for record in self.records)
        storage.write_text(self.folder / "runs.csv", storage.csv_text(COLUMNS, rows))

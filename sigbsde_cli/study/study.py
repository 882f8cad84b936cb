"""A job and its folder: runs are stored as they finish, so a study can stop and go on at any time."""

import contextlib
import time
from pathlib import Path
from typing import Any

from ..machine import cores
from ..store import storage
from .job import Job
from .pool import outcomes
from .runner import Record, RunOutcome, Watcher
from .summary import summarise

COLUMNS = ("run", "seed", "status", "y0", "erl2", "l2", "seconds", "erl2_z", "y0_error")


class Study:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        with storage.reading(folder / "job.json"):
            self.job = Job.from_plain(storage.read_json(folder / "job.json"))
        self._records: dict[int, Record] = {}
        if (path := folder / "records.json").exists():
            with storage.reading(path):
                self._records = {record["run"]: record for record in storage.read_json(path)["records"]}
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

    def summary(self) -> dict[str, Any]:
        """As stored, if the study ended; else of the runs so far."""
        path = self.folder / "summary.json"
        return (
            storage.read_json(path)
            if self.is_complete and path.exists()
            else summarise(self.job, self.records)
        )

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
            if not self.is_complete:  # run 0 blew up, so the first good run is done again and kept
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
        self._records[outcome.record["run"]] = outcome.record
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

"""Finished chunks on disk: a manifest, job.json, and one .npz file of plain arrays per chunk."""

import json
import os
import uuid
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np

from kamdyn._core.version import __version__
from kamdyn.solve.fingerprint import fingerprint
from kamdyn.solve.workers import Task

_FORMAT = 1
_MANIFEST = "job.json"


class Folder:
    """The checkpoint of one task. Opening one that another task made is an error."""

    def __init__(self, path: Any, task: Task, count: int) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be the path of a folder; got {path!r}")
        self.path = Path(path).expanduser()
        if self.path.exists() and not self.path.is_dir():
            raise ValueError(f"checkpoint must be a folder; {self.path} is a file")
        self.job = fingerprint((task.work.__name__, task.job, task.x64, count))
        if not (self.path / _MANIFEST).exists():
            self.path.mkdir(parents=True, exist_ok=True)
            manifest = {"format": _FORMAT, "kamdyn": __version__, "job": self.job, "chunks": count}
            text = json.dumps(manifest, indent=2) + "\n"
            _write_atomically(self.path / _MANIFEST, lambda file: file.write(text.encode()))
        self._check_manifest()

    def _check_manifest(self) -> None:
        remedy = "Give another folder, or delete this one to start again"
        try:
            manifest = json.loads((self.path / _MANIFEST).read_bytes())
            number, release, job = int(manifest["format"]), manifest["kamdyn"], manifest["job"]
        except (ValueError, KeyError, TypeError):
            raise ValueError(
                f"checkpoint {self.path} has a damaged or foreign {_MANIFEST}. {remedy}"
            ) from None
        if number != _FORMAT:
            raise ValueError(
                f"checkpoint {self.path} has format {number}, from kamdyn {release}; this release "
                f"reads format {_FORMAT}. Upgrade kamdyn"
            )
        if job != self.job:
            raise ValueError(
                f"checkpoint {self.path} belongs to a different job: the model, the starts or a "
                f"setting differs from the call that made it (with kamdyn {release}). {remedy}"
            )

    def _file(self, index: int) -> Path:
        # The job is in the name, so that two jobs that start here at once cannot mix.
        return self.path / f"{self.job[:16]}-{index:06d}.npz"

    def load(self, index: int) -> dict[str, np.ndarray] | None:
        """A finished chunk, or None if it is missing or damaged and must be computed."""
        try:
            with self._file(index).open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                return dict(arrays)
        except (FileNotFoundError, EOFError, ValueError, zipfile.BadZipFile):
            return None

    def save(self, index: int, chunk: dict[str, np.ndarray]) -> None:
        _write_atomically(
            self._file(index), lambda file: np.savez(file, allow_pickle=False, **chunk)
        )


def _write_atomically(path: Path, write: Callable[[IO[bytes]], object]) -> None:
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            write(file)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)

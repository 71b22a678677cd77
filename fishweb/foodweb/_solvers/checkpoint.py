"""Finished blocks on disk, so that a killed run can resume."""

import hashlib
import json
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fishweb._core.errors import ComputationError, InputError
from fishweb._core.progress import notice
from fishweb.io._files import check_output, read_bytes, replacing

FORMAT = 1
_MANIFEST = "checkpoint.json"


def fingerprint(values: Any) -> str:
    """Many numbers in a few words that change when any of them does."""
    array = np.ascontiguousarray(values, dtype="<f8")
    digest = hashlib.sha256(array.tobytes()).hexdigest()[:12]
    return f"{array.size} values from {array.min():g} to {array.max():g} ({digest})"


class Checkpoint:
    """A folder with a manifest that identifies one run, and a file for each finished block."""

    def __init__(
        self,
        folder: str | os.PathLike[str],
        identity: Mapping[str, Any],
        block_size: int,
        earlier_defaults: Mapping[str, Any] | None = None,
    ) -> None:
        self.folder = Path(folder).expanduser()
        identity = json.loads(json.dumps(identity))
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot use {folder} as a checkpoint folder: {error.strerror}. Choose another."
            ) from None
        manifest = check_output(self.folder / _MANIFEST, [".json"])
        if manifest.exists():
            identity, block_size = self._check(manifest, identity, earlier_defaults or {})
        else:
            with replacing(manifest) as draft:
                stored = {"fishweb_checkpoint": FORMAT, "block_size": block_size, "run": identity}
                draft.write_text(json.dumps(stored, indent=1), encoding="utf-8")
        self.block_size, self._vanished = block_size, False
        self._stamp = hashlib.sha256(json.dumps([identity, block_size], sort_keys=True).encode()).hexdigest()

    def _check(
        self, manifest: Path, identity: Mapping[str, Any], earlier_defaults: Mapping[str, Any]
    ) -> tuple[dict[str, Any], int]:
        """The stored identity and block size, which holds on other hardware too."""
        content = read_bytes(manifest, most=50_000_000)
        try:
            stored = json.loads(content)
            version = int(stored["fishweb_checkpoint"])
            if version > FORMAT:
                raise InputError(
                    f"{self.folder} has checkpoint format {version}, and this release reads up to {FORMAT}. "
                    "Upgrade fishweb."
                )
            run, size = dict(stored["run"]), int(stored["block_size"])
            if size < 1:
                raise ValueError
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, OverflowError):
            raise InputError(
                f"{manifest} is damaged. Remove that file to keep the blocks that still fit."
            ) from None
        for key in {**identity, **run}:
            if run.get(key) not in (identity.get(key), earlier_defaults.get(key, identity.get(key))):
                raise InputError(
                    f"{self.folder} holds another run: {key} was {run.get(key, 'absent')} and is now "
                    f"{identity.get(key, 'absent')}. Restore that setting, or give another checkpoint folder."
                )
        return run, size

    def _path(self, first: int) -> Path:
        return self.folder / f"block-{first:010d}.npz"

    def read(self, first: int) -> dict[str, np.ndarray] | None:
        """The block that begins at a point, unless it is missing, damaged or from another run."""
        try:
            with self._path(first).open("rb") as file, np.load(file, allow_pickle=False) as stored:
                arrays = dict(stored)
            return arrays if arrays.pop("stamp") == f"{self._stamp}:{first}" else None
        except (
            OSError,
            ValueError,
            KeyError,
            EOFError,
            NotImplementedError,
            RuntimeError,
            zipfile.BadZipFile,
        ):
            return None

    def write(self, first: int, arrays: Mapping[str, Any]) -> None:
        try:
            with replacing(self._path(first)) as draft:
                np.savez(draft, stamp=f"{self._stamp}:{first}", **arrays)
        except ComputationError:
            if os.path.isdir(self.folder):
                raise
            # The blocks that are finished now exist only in memory, and stopping would lose them.
            if not self._vanished:
                notice(f"The checkpoint folder {self.folder} has gone. The run goes on, but cannot resume.")
            self._vanished = True

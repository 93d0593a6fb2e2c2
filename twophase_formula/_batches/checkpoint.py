"""Finished batches on disk.

Format 1 is a folder with `manifest.json` (format, kind of job, and a digest of each input) and one
`<first>-<stop>.npz` of plain arrays for each finished range of items. A change needs a new `FORMAT`, and
the old one must stay readable.
"""

import hashlib
import json
import os
import re
import uuid
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._errors import TwoPhaseError, warn
from .._study import Array

FORMAT = 1
_MANIFEST = "manifest.json"
_BATCH = re.compile(r"(\d+)-(\d+)\.npz")


def digest(value: Any) -> str:
    """A fingerprint of nested builtins and NumPy arrays that is the same on every machine."""

    def describe(item: Any) -> Any:
        array = np.asarray(item)
        if array.dtype.kind not in "biuf":
            return array.astype(str).tolist()
        numbers = np.where(np.isnan(array), np.nan, array + 0.0).astype("<f8")
        return [list(array.shape), hashlib.sha256(numbers.tobytes()).hexdigest()]

    return hashlib.sha256(json.dumps(value, sort_keys=True, default=describe).encode()).hexdigest()


class Checkpoint:
    """`inputs` maps a description, such as "data", to the `digest` of what the results depend on."""

    def __init__(self, folder: str | os.PathLike[str], kind: str, inputs: Mapping[str, str]) -> None:
        self.folder = Path(folder)
        manifest = {"format": FORMAT, "kind": kind, "inputs": dict(inputs)}
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            if (self.folder / _MANIFEST).exists():
                self._require_same(json.loads((self.folder / _MANIFEST).read_text()), manifest)
            elif any(not path.name.startswith(".") for path in self.folder.iterdir()):
                raise TwoPhaseError(
                    f"The checkpoint folder {self.folder} holds other files. Give an empty one."
                )
            else:
                self._write(_MANIFEST, lambda file: file.write(json.dumps(manifest, indent=1).encode()))
        except (OSError, json.JSONDecodeError, UnicodeDecodeError) as error:
            raise TwoPhaseError(f"The checkpoint folder {self.folder} cannot be used: {error}") from error

    def _require_same(self, stored: Any, manifest: Mapping[str, Any]) -> None:
        is_ours = isinstance(stored, dict) and isinstance(stored.get("format"), int)
        if not is_ours or (stored["format"] == FORMAT and not manifest.keys() <= stored.keys()):
            raise TwoPhaseError(f"The checkpoint folder {self.folder} holds other files. Give an empty one.")
        if stored["format"] != FORMAT:
            raise TwoPhaseError(
                f"The checkpoint in {self.folder} has format {stored['format']}, and this release reads "
                f"formats up to {FORMAT}. Upgrade the package."
            )
        changed = [name for name, value in manifest["inputs"].items() if stored["inputs"].get(name) != value]
        if stored["kind"] != manifest["kind"] or changed:
            what = (
                f"a {stored['kind']}"
                if stored["kind"] != manifest["kind"]
                else f"other {' and '.join(changed)}"
            )
            raise TwoPhaseError(
                f"The checkpoint in {self.folder} was made from {what}. Use a new folder, or delete this one."
            )

    def _write(self, name: str, write: Callable[[IO[bytes]], object]) -> None:
        partial = self.folder / f".{uuid.uuid4().hex}.partial"
        try:
            with partial.open("wb") as file:
                write(file)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(self.folder / name)
        finally:
            partial.unlink(missing_ok=True)

    def save(self, items: slice, result: Mapping[str, Any]) -> None:
        self._write(f"{items.start:08d}-{items.stop:08d}.npz", lambda file: np.savez(file, **result))

    def load(self) -> list[tuple[slice, dict[str, Array]]]:
        """The finished ranges, in order and without overlap."""
        finished, reached = [], 0
        for path in sorted(self.folder.iterdir()):
            if (match := _BATCH.fullmatch(path.name)) and int(match[1]) >= reached:
                try:
                    with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                        finished.append((slice(int(match[1]), int(match[2])), dict(arrays)))
                    reached = int(match[2])
                except (OSError, ValueError, EOFError, zipfile.BadZipFile):
                    warn(f"The checkpoint file {path} is damaged, so its batch is computed again.")
                    path.unlink()
        return finished

"""Finished batches on disk.

A checkpoint is a folder with `manifest.json` (format, kind of job, and a digest of each input) and one
`<first>-<stop>.npz` of plain arrays for each finished range of items. Format 2 adds two arrays to a batch:
`_estimator`, the number of the estimator that computed it, and `_job`, which ties it to the manifest. It may
also have `seed.json`. A folder of format 1 takes format 2 when a batch is added, and its old batches stay as
they are. A change needs a new `FORMAT`, and the old ones must stay readable.
"""

import hashlib
import io
import json
import os
import re
import uuid
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from .._errors import TwoPhaseError, warn
from .._study import Array

FORMAT = 2
_MANIFEST = "manifest.json"
_BATCH = re.compile(r"(\d+)-(\d+)\.npz")
_LITTER = re.compile(
    r"\..*|desktop\.ini|(eh)?thumbs\.db|icon\r|__macosx|@eadir|lost\+found|[$#]recycle(\.bin)?"
    r"|system volume information",
    re.IGNORECASE,
)
"""What operating systems and file servers put in a folder that its owner thinks is empty."""


def digest(value: Any) -> str:
    """A fingerprint of nested builtins and NumPy arrays that is the same on every machine."""

    def describe(item: Any) -> Any:
        array = np.asarray(item)
        if array.dtype.kind not in "biuf":
            return array.astype(str).tolist()
        numbers = np.where(np.isnan(array), np.nan, array + 0.0).astype("<f8")
        return [list(array.shape), hashlib.sha256(numbers.tobytes()).hexdigest()]

    return hashlib.sha256(json.dumps(value, sort_keys=True, default=describe).encode()).hexdigest()


class Finished(NamedTuple):
    items: slice
    result: dict[str, Array]
    estimator: int


class Checkpoint:
    """`inputs` maps a description, such as "data", to the `digest` of what the results depend on.

    `estimator` goes up with each release that computes other numbers from the same inputs.
    """

    def __init__(
        self, folder: str | os.PathLike[str], kind: str, inputs: Mapping[str, str], estimator: int = 1
    ) -> None:
        self.folder, self.estimator = Path(folder), estimator
        manifest = {"format": FORMAT, "kind": kind, "inputs": dict(inputs)}
        with self._explained("used"):
            self.folder.mkdir(parents=True, exist_ok=True)
            # In this order, because another job that is starting here writes its manifest first.
            occupied = any(not _LITTER.fullmatch(path.name) for path in self.folder.iterdir())
            if occupied and not (self.folder / _MANIFEST).exists():
                raise self._holds_other_files()
            self._manifest = self._first_claim(_MANIFEST, manifest)
        self._require_same(self._manifest, manifest)
        self._job = digest([kind, self._manifest["inputs"]])

    def agreed_seed(self, drawn: int | None) -> int:
        """The seed of the first run to ask, so that runs started together do not mix their draws."""
        with self._explained("used"):
            return int(self._first_claim("seed.json", drawn))

    def save(self, items: slice, result: Mapping[str, Any]) -> None:
        arrays: dict[str, Any] = {**result, "_estimator": self.estimator, "_job": self._job}
        with self._explained("written to"):
            if self._manifest["format"] < FORMAT:
                # An earlier release must now refuse the folder, or it would mix estimators unawares.
                self._write(_MANIFEST, _json(self._manifest | {"format": FORMAT}))
                self._manifest["format"] = FORMAT
            self._write(f"{items.start:08d}-{items.stop:08d}.npz", lambda file: np.savez(file, **arrays))

    def load(self) -> list[Finished]:
        """The finished ranges, in order and without overlap."""
        finished, reached = [], 0
        with self._explained("read"):
            for path in sorted(self.folder.iterdir()):
                match = _BATCH.fullmatch(path.name)
                if match and int(match[1]) >= reached and (arrays := self._read(path)):
                    estimator, reached = int(arrays.pop("_estimator", 1)), int(match[2])
                    finished.append(Finished(slice(int(match[1]), reached), arrays, estimator))
        return finished

    def _read(self, path: Path) -> dict[str, Array] | None:
        """Only bytes that have been read, and fail their checksums, count as damaged."""
        content = io.BytesIO(path.read_bytes())
        if not _is_intact(content):
            warn(f"The checkpoint file {path} is damaged, so its batch is computed again.")
            with suppress(OSError):
                path.unlink()
            return None
        content.seek(0)
        try:
            with np.load(content, allow_pickle=False) as stored:
                arrays = dict(stored)
        except ValueError as error:
            raise TwoPhaseError(
                f"The checkpoint file {path} is intact but cannot be read ({error}). It has been kept. "
                "Delete it to compute its batch again."
            ) from error
        if str(arrays.pop("_job", self._job)) != self._job:
            raise TwoPhaseError(
                f"The checkpoint file {path} was made from other data or options than the rest of its "
                "folder. Delete it to compute its batch again."
            )
        return arrays

    @contextmanager
    def _explained(self, verb: str) -> Iterator[None]:
        try:
            yield
        except (OSError, json.JSONDecodeError, UnicodeDecodeError) as error:
            raise TwoPhaseError(
                f"The checkpoint folder {self.folder} cannot be {verb}: {error}. Any finished batches are "
                "kept. Check its permissions and free space, or copy it elsewhere, and repeat the call."
            ) from error

    def _holds_other_files(self) -> TwoPhaseError:
        return TwoPhaseError(f"The checkpoint folder {self.folder} holds other files. Give an empty one.")

    def _require_same(self, stored: Any, manifest: Mapping[str, Any]) -> None:
        if not isinstance(stored, dict) or not isinstance(stored.get("format"), int):
            raise self._holds_other_files()
        if stored["format"] > FORMAT:
            raise TwoPhaseError(
                f"The checkpoint in {self.folder} has format {stored['format']}, and this release reads "
                f"formats up to {FORMAT}. Upgrade the package."
            )
        if "kind" not in stored or not isinstance(stored.get("inputs"), dict):
            raise self._holds_other_files()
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

    def _first_claim(self, name: str, value: Any) -> Any:
        """Store `value` unless some job has stored one, and give what is stored."""
        if not (self.folder / name).exists():
            with suppress(FileExistsError):
                self._write(name, _json(value), _create)
        return json.loads((self.folder / name).read_text())

    def _write(
        self,
        name: str,
        write: Callable[[IO[bytes]], object],
        publish: Callable[[Path, Path], object] = Path.replace,
    ) -> None:
        partial = self.folder / f".{uuid.uuid4().hex}.partial"
        try:
            with partial.open("wb") as file:
                write(file)
                file.flush()
                os.fsync(file.fileno())
            publish(partial, self.folder / name)
        finally:
            with suppress(OSError):
                partial.unlink()


def _json(value: Any) -> Callable[[IO[bytes]], object]:
    return lambda file: file.write(json.dumps(value, indent=1).encode())


def _create(partial: Path, target: Path) -> None:
    """Publish a file, or raise FileExistsError. Of several processes, exactly one succeeds."""
    try:
        os.link(partial, target)
    except OSError:
        # Some drives have no hard links. There, a rival that reads the empty file is refused.
        target.touch(exist_ok=False)
        partial.replace(target)


def _is_intact(content: IO[bytes]) -> bool:
    try:
        with zipfile.ZipFile(content) as archive:
            return bool(archive.namelist()) and archive.testzip() is None
    except MemoryError:
        raise
    except Exception:
        return False

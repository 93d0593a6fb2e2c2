"""The R package inside the R that rpy2 embeds."""

import atexit
import re
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import TwoPhaseError
from .._results.fit import TwoPhaseFit
from . import _wire
from ._result import describe
from ._service import handle
from ._session import require_r_packages, robjects

_PACKAGE = "twophaseformula"


def attach() -> None:
    """Attach the R package twophaseformula in the R that rpy2 embeds, with this Python as its core.

    `twophase_fit()` and the rest can then be called from `rpy2.robjects.r` and from `%%R` cells. Neither
    reticulate nor an installed copy of the R package is needed.
    """
    _namespace()
    _r(f'if (!"package:{_PACKAGE}" %in% search()) attachNamespace("{_PACKAGE}")')


def to_r(fit: TwoPhaseFit) -> Any:
    """A fit as an R object of class `twophase_fit`, with the coefficient names it has here.

    Example:
        ``rpy2.robjects.globalenv["fit"] = r.to_r(fit)``
    """
    if not isinstance(fit, TwoPhaseFit):
        raise TwoPhaseError(f"to_r() takes the result of fit() or update(), not {type(fit).__name__}.")
    message = _raw(_wire.encode(describe(fit)))
    with robjects().default_converter.context():
        return _namespace()["fit_from_message"](message)


def _r(code: str) -> Any:
    # A converter that the user has switched on, such as pandas2ri, must not touch our objects.
    with robjects().default_converter.context():
        return robjects().r(code)


def _raw(message: bytes | bytearray) -> Any:
    return robjects().rinterface.ByteSexpVector.from_memoryview(memoryview(message))


@cache
def _transport() -> Any:
    """Cached because R holds no reference that would keep the callback alive."""
    # rpy2 prints an error if it has to free a callback after its own modules have gone.
    atexit.register(_transport.cache_clear)
    return robjects().rinterface.rternalize(lambda message: _raw(handle(np.asarray(message).tobytes())))


def _namespace() -> Any:
    if not _r(f'isNamespaceLoaded("{_PACKAGE}")')[0]:
        require_r_packages("survival")
        library = _r("local({ path <- tempfile(); dir.create(path); path })")[0]
        _install(library)
        with robjects().default_converter.context():
            _r("loadNamespace")(_PACKAGE, **{"lib.loc": library})
    namespace = _r(f'asNamespace("{_PACKAGE}")')
    with robjects().default_converter.context():
        namespace["use_transport"](_transport())
    return namespace


def _sources() -> Path:
    """A wheel carries the R package inside this one. An editable install has it in the clone."""
    here = Path(__file__).resolve().parent
    return here / "package" if (here / "package").is_dir() else here.parents[1] / "r_wrapper"


def _install(library: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(shutil.copytree(_sources(), Path(folder, _PACKAGE), copy_function=shutil.copyfile))
        description = (copy / "DESCRIPTION").read_text(encoding="utf-8")
        (copy / "DESCRIPTION").write_text(re.sub(r"\n +reticulate.*,", "", description), encoding="utf-8")
        program = _r('file.path(R.home("bin"), "R")')[0]
        command = [program, "CMD", "INSTALL", "--no-byte-compile", "--no-test-load", "-l", library, str(copy)]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    if done.returncode:
        raise TwoPhaseError(f"R could not install {_PACKAGE} in its temporary folder:\n{done.stderr}")

"""Starting the R that rpy2 embeds, with an explanation when it cannot start."""

import importlib
import importlib.util
import os
import shutil
from typing import Any

from .._errors import TwoPhaseError


def robjects() -> Any:
    """The module `rpy2.robjects`. The first call starts R."""
    if importlib.util.find_spec("rpy2") is None:
        raise TwoPhaseError(
            "This needs rpy2, which is not installed. Install R, then run: pip install rpy2 "
            '(with R older than 4.5: pip install "rpy2<3.6").'
        )
    if not os.environ.get("R_HOME") and shutil.which("R") is None and os.name != "nt":
        raise TwoPhaseError("This needs R, which was not found. Install R and put it on PATH, or set R_HOME.")
    library_path = os.environ.get("LD_LIBRARY_PATH")
    try:
        return importlib.import_module("rpy2.robjects")
    except Exception as error:
        raise TwoPhaseError(_cure(error)) from error
    finally:
        # rpy2 exports R's library path, under which a child Python can load the system's libpython and fail.
        if library_path is None:
            os.environ.pop("LD_LIBRARY_PATH", None)
        else:
            os.environ["LD_LIBRARY_PATH"] = library_path


def _cure(error: Exception) -> str:
    if "R_getVar" in str(error) or "undefined symbol" in str(error):
        return (
            f"This rpy2 needs a newer R than the one installed ({error}). "
            'Run: pip install "rpy2<3.6", or upgrade R.'
        )
    return (
        f"rpy2 could not start R ({error}). Check that R is on PATH or that R_HOME is set; "
        "`python -m rpy2.situation` shows what rpy2 finds."
    )


def require_r_packages(*names: str) -> None:
    """Raise unless each of these R packages can be loaded."""
    loads = robjects().r("function(name) requireNamespace(name, quietly = TRUE)")
    with robjects().default_converter.context():
        absent = [name for name in names if not loads(name)[0]]
    if absent:
        listed = ", ".join(f'"{name}"' for name in absent)
        raise TwoPhaseError(
            f"This needs R packages that are not installed. In R, run: install.packages(c({listed}))"
        )

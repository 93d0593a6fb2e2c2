"""What must hold whether or not R is installed."""

import importlib
import subprocess
import sys

import numpy as np
import pytest

import twophase_formula as tp
from twophase_formula.r import _service, _session, _wire


def test_neither_importing_nor_fitting_loads_rpy2():
    code = """if True:
        import sys, twophase_formula as tp, twophase_formula.r._service
        tp.fit("rel ~ unfav", tp.datasets.load_nwtco(), strata="rel")
        sys.exit("rpy2" in sys.modules)
    """
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_values_survive_the_wire():
    matrix = np.array([[np.pi, np.nan, 5e-324], [-np.inf, 1 / 3, 0.0]])
    value = {"text": ["NA", None, "", "é"], "flags": [True, None], "bytes": b"\0\xff", "nothing": None}
    decoded = _wire.decode(_wire.encode(value | {"matrix": matrix}))
    np.testing.assert_array_equal(decoded.pop("matrix"), matrix)
    assert decoded == value


def test_a_message_in_another_format_is_answered_with_the_header_alone():
    assert _service.handle(b"TPF\x63 anything") == _wire.HEADER


@pytest.mark.parametrize(
    ("installed", "on_path", "failure", "cure"),
    [
        (False, True, None, "pip install rpy2"),
        (False, True, None, 'R older than 4.5: pip install "rpy2<3.6"'),
        (True, False, None, "put it on PATH"),
        (True, True, ImportError("undefined symbol: R_getVar"), 'pip install "rpy2<3.6"'),
        (True, True, AttributeError("symbol 'R_getVar' not found in library"), 'pip install "rpy2<3.6"'),
        (True, True, OSError("cannot load library"), "rpy2.situation"),
    ],
)
def test_each_way_of_failing_to_start_r_has_its_cure(monkeypatch, installed, on_path, failure, cure):
    def fail(name):
        raise failure

    monkeypatch.delenv("R_HOME", raising=False)
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: installed or None)
    monkeypatch.setattr(_session.shutil, "which", lambda name: on_path or None)
    monkeypatch.setattr(importlib, "import_module", fail)
    with pytest.raises(tp.TwoPhaseError, match=cure):
        _session.robjects()

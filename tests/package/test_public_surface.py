"""Released names and signatures are promises. Add to public_surface.txt freely; never remove from it."""

import dataclasses
import inspect
import pkgutil
import subprocess
import sys
from pathlib import Path

import pytest

import twophase_formula as tp
from twophase_formula import r


def signature(function):
    parameters = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return str(inspect.Signature(parameters))


def surface():
    for module in (tp, tp.datasets, tp.simulation, r):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            yield path + (signature(value) if inspect.isfunction(value) else "")
            if not inspect.isclass(value) or issubclass(value, Exception):
                continue
            if dataclasses.is_dataclass(value):
                for field in dataclasses.fields(value):
                    yield f"{path}.{field.name}" + (
                        "" if field.default is dataclasses.MISSING else f"={field.default!r}"
                    )
            ours = [base for base in value.__mro__ if base.__module__.startswith("twophase_formula")]
            for member, item in sorted({k: v for base in ours for k, v in vars(base).items()}.items()):
                if not member.startswith("_") and member not in getattr(value, "__dataclass_fields__", ()):
                    yield f"{path}.{member}" + (signature(item) if inspect.isfunction(item) else "")


def test_the_public_surface_is_the_promised_one():
    assert list(surface()) == Path(__file__).with_name("public_surface.txt").read_text().splitlines()


def test_everything_else_is_private():
    for module in (tp, tp.datasets, tp.simulation, r):
        names = {*vars(module), *(found.name for found in pkgutil.iter_modules(module.__path__))}
        assert {name for name in names if not name.startswith("_")} <= {*module.__all__, "r"}


def test_fitting_loads_no_heavy_or_optional_library():
    code = """
import sys, twophase_formula as tp, twophase_formula.r
str(tp.fit("rel ~ unfav | aux(unfav_local)", tp.datasets.load_nwtco(), strata="rel").summary())
print(*{"statsmodels", "lifelines", "matplotlib", "rpy2", "sklearn", "distributed"}.intersection(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []


def test_optional_features_say_what_to_install():
    code = "import sys; sys.modules['rpy2'] = None; from twophase_formula import r; r.attach()"
    assert (
        "pip install" in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    )
    with pytest.raises(tp.TwoPhaseError, match='"dask" extra'):
        tp.simulation.run(tp.simulation.Scenario(), client="scheduler")


if __name__ == "__main__":
    print(*surface(), sep="\n")

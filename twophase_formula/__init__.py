"""Efficient regression for two-phase studies, from one formula."""

from . import datasets, simulation
from ._entry.fit import fit
from ._entry.plan import Plan, plan
from ._entry.update import update
from ._errors import TwoPhaseError, TwoPhaseWarning
from ._options.models import Kernel, Known, Learner, OutcomeModel, Spline
from ._reading import NestedCaseControl
from ._results.diagnostics import Diagnostics
from ._results.fit import CompleteCaseFit, TwoPhaseFit
from ._results.inference import WaldTest
from ._results.render import Summary
from ._scan import PlatformSummary, plot_qq, plot_volcano, scan, summarize_platforms
from ._version import __version__

__all__ = [
    "CompleteCaseFit",
    "Diagnostics",
    "Kernel",
    "Known",
    "Learner",
    "NestedCaseControl",
    "OutcomeModel",
    "Plan",
    "PlatformSummary",
    "Spline",
    "Summary",
    "TwoPhaseError",
    "TwoPhaseFit",
    "TwoPhaseWarning",
    "WaldTest",
    "__version__",
    "datasets",
    "fit",
    "plan",
    "plot_qq",
    "plot_volcano",
    "scan",
    "simulation",
    "summarize_platforms",
    "update",
]

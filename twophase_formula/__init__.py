"""Efficient regression for two-phase studies, from one formula."""

from . import datasets, simulation
from ._entry.fit import fit
from ._entry.plan import Plan, plan
from ._entry.update import update
from ._errors import TwoPhaseError, TwoPhaseWarning
from ._options.models import Kernel, Known, Learner, OutcomeModel, Spline
from ._reading import NestedCaseControl
from ._results.competing import cumulative_incidence, plot_curves
from ._results.diagnostics import Diagnostics
from ._results.fit import CompleteCaseFit, TwoPhaseFit
from ._results.inference import WaldTest
from ._results.pooled import PooledFit, pool
from ._results.render import Summary
from ._results.tables import Comparison, table
from ._scan import PlatformSummary, plot_qq, plot_volcano, scan, summarize_platforms
from ._version import __version__

__all__ = [
    "Comparison",
    "CompleteCaseFit",
    "Diagnostics",
    "Kernel",
    "Known",
    "Learner",
    "NestedCaseControl",
    "OutcomeModel",
    "Plan",
    "PlatformSummary",
    "PooledFit",
    "Spline",
    "Summary",
    "TwoPhaseError",
    "TwoPhaseFit",
    "TwoPhaseWarning",
    "WaldTest",
    "__version__",
    "cumulative_incidence",
    "datasets",
    "fit",
    "plan",
    "plot_curves",
    "plot_qq",
    "plot_volcano",
    "pool",
    "scan",
    "simulation",
    "summarize_platforms",
    "table",
    "update",
]

"""One model for each of many genes.

`labels` and `features` match the frames, and `template` holds what all genes share. `gaps` sorts a batch into
stacks, each with a `pattern`, which are tested in `scores` and fitted in `stacked`. Those give the same as
`single`, which is `fit` on one gene. All fill in `rows`.
"""

from .entry import scan
from .platforms import PlatformSummary, summarize_platforms
from .plots import plot_qq, plot_volcano

__all__ = ["PlatformSummary", "plot_qq", "plot_volcano", "scan", "summarize_platforms"]

"""The paper's simulation scenarios, and a Monte Carlo runner for these or your own."""

from ._runner import run
from ._scenarios import Scenario, paper_scenarios

__all__ = ["Scenario", "paper_scenarios", "run"]

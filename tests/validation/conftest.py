from itertools import chain

import numpy as np
import pytest


@pytest.fixture
def agree(request):
    """Assert that two arrays are within a tolerance, and keep their largest difference for the summary."""

    def check(figure, python, r, tolerance):
        python, r = np.asarray(python, dtype=float), np.asarray(r, dtype=float)
        assert python.shape == r.shape
        difference = float(np.abs(python - r).max())
        request.node.user_properties.append((f"against R: {figure}", difference))
        assert difference <= tolerance, figure

    return check


def pytest_terminal_summary(terminalreporter):
    largest = {}
    for report in chain(*map(terminalreporter.getreports, ("passed", "failed", "xfailed"))):
        for name, difference in report.user_properties:
            if name.startswith("against R: "):
                largest[name] = max(difference, largest.get(name, 0))
    if largest and terminalreporter.verbosity > 0:
        terminalreporter.section("largest differences")
        for name, difference in sorted(largest.items()):
            terminalreporter.line(f"{difference:.1e}  {name}")

from itertools import chain

import numpy as np
import pytest

from twophase_formula import r


@pytest.fixture
def agree(request):
    """Assert that two arrays are within a tolerance, and keep their largest difference for the summary."""

    def check(figure, python, in_r, tolerance):
        python, in_r = np.asarray(python, dtype=float), np.asarray(in_r, dtype=float)
        assert python.shape == in_r.shape
        difference = float(np.abs(python - in_r).max())
        request.node.user_properties.append((f"against R: {figure}", difference))
        assert difference <= tolerance, figure

    return check


@pytest.fixture
def confirm(agree):
    """`validate` must pass, and so must the absolute tolerances, whatever the standard errors."""

    def check(fit, route="analytic"):
        result = r.validate(fit)
        assert result.passed, str(result)
        table = result.table
        original, estimate = table["estimator"].str.endswith("original"), table["quantity"] == "estimate"
        for figure, rows, tolerance in (
            ("original estimates", table[original & estimate], 1e-8),
            (f"{route} update, estimates", table[~original & estimate], 1e-6),
            (f"{route} update, SEs", table[~original & (table["quantity"] == "std_error")], 1e-6),
            ("weights", table[table["quantity"] == "weight"], 1e-6),
            ("roots of the working equations", table[table["quantity"].isin(["phase2", "cohort"])], 1e-6),
        ):
            if len(rows):
                agree(figure, rows["python"], rows["r"], tolerance)
        return table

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

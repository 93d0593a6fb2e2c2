"""What the evidence scripts share: their command line, their folders and their tables."""

import argparse
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import Parallel, delayed

from twophase_formula import simulation

HERE = Path(__file__).parent
RESULTS = HERE / "results"


class Study:
    """Runs simulations with the size, cores and checkpoint folder given on the command line."""

    def __init__(
        self, description: str | None, parts: Mapping[str, Callable[["Study"], pd.DataFrame]]
    ) -> None:
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default, all")
        parser.add_argument("--replicates", type=int, help="instead of each part's own number")
        parser.add_argument("--jobs", type=int)
        parser.add_argument("--out", type=Path, default=RESULTS)
        parser.add_argument("--checkpoints", type=Path, default=HERE.parent / ".checkpoints")
        self.arguments, self._parts = parser.parse_args(), parts
        if unknown := set(self.arguments.parts) - set(parts):
            parser.error(f"there is no part {unknown.pop()}")

    def replicates(self, usual: int) -> int:
        return self.arguments.replicates or usual

    def simulate(self, label: str, replicates: int, *model: Any, **options: Any) -> pd.DataFrame:
        return simulation.run(
            *model,
            replicates=self.replicates(replicates),
            n_jobs=self.arguments.jobs,
            checkpoint=self.arguments.checkpoints / label.replace(" ", "-"),
            **options,
        )

    def each(
        self, label: str, work: Callable[..., Any], tasks: Mapping[str, tuple[Any, ...]]
    ) -> dict[str, Any]:
        """Call `work` on each tuple of arguments, in parallel. Finished calls are kept as checkpoints."""
        folder = self.arguments.checkpoints / f"{label}-{self.arguments.replicates or 'all'}"
        folder.mkdir(parents=True, exist_ok=True)

        def once(name: str) -> Any:
            path = folder / (re.sub(r"\W+", "-", name) + ".pickle")
            if not path.exists():
                pd.to_pickle(work(*tasks[name]), path)
            return pd.read_pickle(path)

        return dict(zip(tasks, Parallel(self.arguments.jobs or -1)(map(delayed(once), tasks)), strict=True))

    def run(self) -> None:
        self.arguments.out.mkdir(parents=True, exist_ok=True)
        for name in self.arguments.parts or self._parts:
            table = self._parts[name](self)
            table.to_csv(self.arguments.out / f"{name}.csv", index=False, float_format="%.5g")
            print(f"{name}\n{table.to_string(index=False, float_format='{:.3f}'.format)}\n")

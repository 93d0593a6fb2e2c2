"""Which genes of a batch can be stacked: those with the same gaps, or with as many gaps in each stratum."""

from collections.abc import Iterator

import numpy as np

from .._errors import TwoPhaseError
from .._numerics.blocks import spans
from .._numerics.groups import Groups
from .._numerics.linalg import Scaling
from .._options.models import OutcomeModel
from .._sampling.gaps import OwnGaps
from .._sampling.stratified import Stratified
from .._study import Array
from .features import Batch
from .pattern import Pattern, Stack
from .template import Template

_CELLS = 2**19
"""Genes times subjects in a stack. Fewer reread the covariates too often, and more overflow the cache."""
_MANY_ALIKE = 8
_TRIES = 4
_KEPT = 2
_SPARSEST = (0.0, 0.1, 0.5)
"""Where to look, among genes in order of their values' number, for the first that reads like a full one."""


def stacks(template: Template, batch: Batch) -> Iterator[tuple[Pattern, Stack]]:
    """A gene is in one stack at most. The others must be read one by one."""
    if not template.features_are_lone:
        return
    groups, done = batch.by_gaps(), np.zeros(len(batch), dtype=bool)
    for genes in _scattered(template, batch, groups):
        for pattern, stack in _with_own_gaps(template, batch, genes):
            done[stack.genes] = True
            yield pattern, stack
    for gaps, members in groups.items():
        genes = np.array(members)[~done[members]]
        worth_reading = len(genes) > 1 or len(genes) == len(batch) or (len(genes) and gaps in template.kept)
        if worth_reading and (found := _kept(template, gaps, _examples(batch, genes))):
            for part in spans(len(genes), _CELLS // len(template.data)):
                if len((stack := found.stack(batch.numbers, genes[part], found.setup.design)).genes):
                    yield found, stack


def _scattered(template: Template, batch: Batch, groups: dict[bytes, list[int]]) -> list[Array]:
    """The genes whose gaps few others share, grouped by which features have any."""
    small = [genes for genes in groups.values() if len(genes) < _MANY_ALIKE]
    if len(small) < _MANY_ALIKE or len(template.covariate_features) != 1:
        return []
    genes = np.sort(np.concatenate(small))
    kinds = np.column_stack([np.isnan(values[genes]).any(1) for values in batch.numbers.values()])
    codes = np.unique(kinds, axis=0, return_inverse=True)[1].ravel()
    return [genes[codes == code] for code in np.flatnonzero(np.bincount(codes) >= _MANY_ALIKE)]


def _examples(batch: Batch, genes: Array) -> Iterator[dict[str, Array]]:
    """The most varied first, since a gene with two values is read as another kind of variable."""
    tries = [batch.columns(gene) for gene in genes[:: -(-len(genes) // _TRIES)].tolist()]
    yield from sorted(
        tries, key=lambda gene: -min(len(np.unique(x[~np.isnan(x)][:1000])) for x in gene.values())
    )


def _kept(template: Template, key: bytes, examples: Iterator[dict[str, Array]]) -> Pattern | None:
    """Kept between batches, since reading a large cohort takes longer than testing a batch of its genes."""
    if pattern := template.kept.get(key):
        return pattern
    if pattern := next(filter(None, (Pattern.of(template, gene) for gene in examples)), None):
        if len(template.kept) >= _KEPT:
            template.kept.clear()
        template.kept[key] = pattern
    return pattern


def _allows_own_gaps(pattern: Pattern, feature: str) -> bool:
    study, working = pattern.reading.study, pattern.template.working.values()
    units, gaps = (
        study.selection.units,
        {name: np.isnan(x[0, study.rows]) for name, x in pattern.numbers.items()},
    )
    return (
        pattern.reading.expensive == (feature,)
        and isinstance(pattern.setup.design, Stratified)
        and all(part is None for part in (units.codes, units.weights, units.clusters))
        and (~gaps.pop(feature)).sum() == study.n_phase2
        and all(f"missing({name})" in study.predictors.names for name in gaps if gaps[name].any())
        and not any(isinstance(model, OutcomeModel) for model in working)
    )


def _with_own_gaps(template: Template, batch: Batch, genes: Array) -> Iterator[tuple[Pattern, Stack]]:
    """The pattern is a made-up gene with a value wherever any of these has one.

    The reader's warnings depend on how many were measured, so the sparsest gene must give the same ones.
    """
    (feature,) = template.covariate_features
    seen = ~np.isnan(batch.numbers[feature][genes])
    order, anywhere = genes[np.argsort(seen.sum(1), kind="stable")], seen.any(0)
    fullest = batch.columns(order[-1])
    values, filled = fullest[feature], fullest[feature].copy()
    holes = anywhere & np.isnan(values)
    filled[holes] = np.resize(values[~np.isnan(values)], holes.sum())
    key = np.packbits(np.append(anywhere, [np.isnan(x).any() for x in fullest.values()])).tobytes()
    pattern = _kept(template, b"any" + key, iter([fullest | {feature: filled}]))
    if pattern is None or not _allows_own_gaps(pattern, feature):
        return
    for share in _SPARSEST:
        sparsest = Pattern.of(template, batch.columns(order[first := int(share * len(order))]))
        if sparsest and sparsest.common_messages == pattern.common_messages:
            yield from ((pattern, stack) for stack in _by_counts(pattern, batch, np.sort(order[first:])))
            return


def _by_counts(pattern: Pattern, batch: Batch, genes: Array) -> Iterator[Stack]:
    whole, (feature,) = pattern.setup.design, pattern.reading.expensive
    measured = ~np.isnan(batch.numbers[feature][genes].take(pattern.reading.study.rows[: whole.m], axis=1))
    counts = Groups(whole.strata[: whole.m]).totals(1.0 * measured)
    codes = np.unique(counts, axis=0, return_inverse=True)[1].ravel()
    for members in (np.flatnonzero(codes == code) for code in range(codes.max() + 1)):
        for part in spans(len(members), _CELLS // whole.n):
            try:
                design = OwnGaps(whole, measured[members[part]])
            except TwoPhaseError:
                continue  # A stratum that is too thin is reported when the gene is read alone.
            stack = pattern.stack(batch.numbers, genes[members[part]], design)
            if len(stack.genes) and (ordinary := _ordinary(pattern, stack)).any():
                yield stack if ordinary.all() else stack.take(ordinary)


def _ordinary(pattern: Pattern, stack: Stack) -> Array:
    """Whether phase II has every level and kind of gap of the predictors, and is not all that has them."""
    predictors, m = pattern.reading.study.predictors, pattern.setup.cohort.m
    columns = pattern.predictors(stack, np.ones(len(predictors.names), dtype=bool))[..., :m]
    varied = Scaling.of(columns, stack.design.row_weights, intercept=False, centred=True).kept.all(-1)
    known = [~np.isnan(x[:, m:]).all(1) for name, x in stack.columns.items() if x.shape[1] > m]
    return np.all([varied, *known], axis=0)

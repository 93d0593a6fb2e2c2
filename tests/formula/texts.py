"""Hypothesis strategies for formula text over the columns of `cohorts.cohort`."""

from hypothesis import strategies as st

from twophase_formula._formula.functions import LEARNING, PLAIN

COLUMNS = ["X", "B", "G", "age", "stage", "site", "W", "event"]
CONSTANTS = [
    "0",
    "1",
    "2",
    "3",
    "0.5",
    "1e308",
    "Inf",
    "NA",
    "NULL",
    "TRUE",
    "'a'",
    "'u'",
    "c()",
    "c(1, 2)",
    "1:4",
]
OPERATORS = ["+", "-", "*", "/", ":", "^", "%in%", "%%", ">", "==", "&", "|"]
FUNCTIONS = [*LEARNING, *LEARNING, *PLAIN, "I", "I", "I", "offset", "strata", "aux", "Surv", "Q", "open"]
KEYWORDS = ["", "", "", "", "df=", "knots=", "levels=", "labels=", "ref=", "base=", "raw=", "Boundary.knots="]
OUTCOMES = ["y", "event", "Surv(time, event)"]


def _larger(inner):
    argument = st.tuples(st.sampled_from(KEYWORDS), st.sampled_from(CONSTANTS) | inner).map("".join)
    call = st.builds(
        lambda name, first, rest: f"{name}({', '.join([first, *rest])})",
        st.sampled_from(FUNCTIONS),
        inner,
        st.lists(argument, max_size=2),
    )
    operation = st.tuples(inner, st.sampled_from(OPERATORS), inner | st.sampled_from(CONSTANTS)).map(" ".join)
    return st.one_of(call, operation, operation.map("I({})".format), inner.map("({})".format))


_expressions = st.recursive(st.sampled_from(COLUMNS), _larger, max_leaves=4)
_pieces = st.sampled_from([*COLUMNS, *CONSTANTS, *OPERATORS, *"~()[]{},=`'!. ", "C(", "aux(", "Surv("])

formulas = st.one_of(
    st.builds("{} ~ {}".format, st.sampled_from(OUTCOMES), _expressions),
    st.builds("{} ~ X + {}".format, st.sampled_from(OUTCOMES), _expressions),
    st.builds("{} ~ X | aux({})".format, st.sampled_from(OUTCOMES), _expressions),
    st.builds("{} ~ X".format, _expressions),
    st.lists(_pieces, max_size=8).map("".join).map("y ~ {}".format),
    st.text(max_size=20),
)

"""Sizes past which a formula is refused. Each is checked before the work or memory it guards."""

CHARACTERS = 10_000
NESTING = 50
TERMS = 1_000
INTERACTION_ORDER = 8
EXPANSION_STEPS = 20_000
"""Products of two terms that multiplying out a formula may take."""
FACTOR_MARGINS = 4_000
"""Subsets of factors that choosing the contrasts may visit."""
LEVELS = 500
DISTINCT_VALUES = 20_000
"""Levels of a column that is text or is used as categories in any role, including `strata()`."""
COLUMNS = 1_000
CELLS = 500_000_000
SPLINE_COLUMNS = 50
DEGREE = 20
LIST_LENGTH = 1_000
COMPARISONS = 200_000
"""Levels times choices in one `%in%`."""

"""The rules by which data and formulas are read. A stored fit is read again by the rules that made it.

Edition 1 coded a truth value as one column everywhere, gave factors formulaic's columns even where R's
model is another, rounded as NumPy does, kept padded levels apart, modelled the second label of an outcome
whatever it said, and gave a column to an auxiliary level that phase II lacks.
"""

EDITION = 2

"""Statistics and decompositions of the rows' values, by group and period."""

"""The panel, its formulas and periods, and the samples that models are given."""

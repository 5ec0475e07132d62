"""Statistics and decompositions of the rows' values, by group and period."""

from jaxmarkup.analysis.aggregates.aggregation import aggregate_markups as aggregate_markups
from jaxmarkup.analysis.aggregates.decomposition import decompose_markups as decompose_markups

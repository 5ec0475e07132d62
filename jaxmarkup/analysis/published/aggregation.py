"""Moved. This goes once its last importer names the new place."""

from jaxmarkup.analysis.aggregates.aggregation import aggregate as aggregate

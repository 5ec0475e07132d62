"""Moved. This goes once its last importer names the new place."""

from jaxmarkup.analysis.aggregates.decomposition import decompose as decompose

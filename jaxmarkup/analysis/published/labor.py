"""Moved. This goes once its last importer names the new place."""

from jaxmarkup.analysis.aggregates.labor import markdowns as markdowns

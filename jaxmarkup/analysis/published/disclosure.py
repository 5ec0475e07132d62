"""Moved. This goes once its last importer names the new place."""

from jaxmarkup.analysis.disclosure.rules import DOMINANCE as DOMINANCE
from jaxmarkup.analysis.disclosure.rules import require_rules as require_rules

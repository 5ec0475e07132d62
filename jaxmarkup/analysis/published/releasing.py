"""Moved. This goes once its last importer names the new place."""

from jaxmarkup.analysis.disclosure.fits import released_fit as released_fit
from jaxmarkup.analysis.disclosure.fits import rules_for as rules_for

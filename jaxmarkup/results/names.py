"""Estimates and formulas under names that a reader understands."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from jaxmarkup.data.panels.parsing import parse
from jaxmarkup.errors import InputError
from jaxmarkup.estimation.terms import family, subject
from jaxmarkup.results.formula_words import spoken
from jaxmarkup.results.grouped import Grouped

_INPUTS = {
    "Labour": r"labou?r|l|n|emp(loyment|loyees)?|workers?|hours",
    "Materials": r"materials?(_cost)?|m|intermediates?",
    "Capital": r"capital(_stock)?|k",
}
_WORDS = {
    "persistence": "Persistence of productivity",
    "markup_persistence": "Persistence of the markup",
    "median_markup_uncorrected": "Median markup, uncorrected",
    "short_run_scale": "Short-run scale",
    "substitution_elasticity": "Elasticity of substitution",
    "labor_augmenting_growth": "Growth of labour's productivity",
    "labor_augmenting_persistence": "Persistence of labour's productivity",
    "labor_augmenting_shifter": "Effect on labour's productivity",
    "growth_from_labor_augmenting": "Output growth from labour's productivity",
    "growth_from_neutral": "Output growth from neutral productivity",
    "shifter": "Effect on productivity",
    "markup_shifter": "Effect on the log markup",
    "markup_trend": "Trend in markups, % a period",
    "harmonic": "Harmonic mean",
    "sales_weighted": "Sales-weighted mean",
    "cost_weighted": "Cost-weighted mean",
    "sd": "Standard deviation",
    "iqr": "Interquartile range",
    "p50": "Median",
    "p90_p10": "90th less 10th percentile",
    "hhi": "Herfindahl index",
    "top5_share": "Share of the five largest",
    "top20_share": "Share of the 20 largest",
    "raval_slope": "Raval's slope",
}
_LOG = re.compile(r"(?i)^(?:log|ln)_(.+)")


@dataclass(frozen=True)
class Names:
    """The user's `given` labels come first, then the file's, then a column's role and its name."""

    columns: Mapping[str, str] = field(default_factory=dict)  # every column, with any label
    inputs: Mapping[str, str] = field(default_factory=dict)  # by formula: its role
    given: Mapping[str, str] = field(default_factory=dict)  # by estimate, formula or column

    @classmethod
    def of(cls, result: Grouped, given: Mapping[str, str] | None = None) -> "Names":
        model, panel = result.model, result._panel
        rows = [name for group in result._groups for name in group.observations]
        labels = {
            name: panel._variables.get(name, {}).get("label", "") for name in (*panel._frame, *rows)
        }
        roles = {"labor": "Labour", "materials": "Materials", "capital": "Capital"}
        inputs = {
            text: word
            for role, word in roles.items()
            if isinstance(text := getattr(model, role, None), str)
        }
        if len(state := getattr(model, "state", ())) == 1:
            inputs |= dict.fromkeys(state, "Capital")
        if getattr(model, "_name", "") != "op":  # a proxy that is an input too
            inputs |= dict.fromkeys(
                {*getattr(model, "_proxies", ())[:1]} & {*getattr(model, "free", ())}, "Materials"
            )
        return cls(labels, inputs, given or {})

    @property
    def brief(self) -> "Names":
        """Without the file's labels, which are too long for a terminal's headings."""
        return Names(dict.fromkeys(self.columns, ""), self.inputs)

    def terms(self, terms: Iterable[str]) -> dict[str, str]:
        """No two alike."""
        names = {term: self.term(term) for term in terms}
        taken = [*names.values()]
        for at, (term, name) in enumerate(names.items()):
            if taken.count(name) > 1:
                names[term] = f"{name} ({taken[: at + 1].count(name)})"
        return names

    def term(self, term: str) -> str:
        kind, inside = family(term), subject(term)
        if term in self.given:
            return self.given[term]
        if kind == "elasticity":
            return self.input(inside)
        if percentile := re.fullmatch(r"p([\d.]+)", kind):
            return _WORDS.get(kind, f"Percentile {percentile[1]}")
        words = _WORDS.get(kind, _words(kind))
        return words if kind == term else f"{words}: {self.formula(inside)}"

    def column(self, name: str) -> str:
        """Of a per-row result."""
        endings = {"_std_error": ", standard error", "_low": ", lower end", "_high": ", upper end"}
        for ending, words in endings.items():
            if name.endswith(ending):
                return self.column(name.removesuffix(ending).removesuffix("_ci")) + words
        return f"Elasticity: {self.term(name)}" if family(name) == "elasticity" else _words(name)

    def input(self, text: str) -> str:
        """An amount goes by its own column, however it is deflated or scaled."""
        first = next(iter(self._columns_in(text)), text)
        bare = _LOG.sub(r"\1", first)
        guessed = (word for word, pattern in _INPUTS.items() if re.fullmatch(pattern, bare, re.I))
        stated = self.given.get(text) or self._label(first) or self.inputs.get(text)
        return stated or next(guessed, _words(bare))

    def formula(self, text: str) -> str:
        if text in self.given:
            return self.given[text]
        try:
            return _capitalised(spoken(parse(text, list(self.columns)), self._name))
        except InputError:  # a name that a model made up
            return _words(text)

    def _name(self, column: str) -> str:
        return self._label(column) or _words(column)

    def _label(self, column: str) -> str:
        """A file's label often ends in a remark on its units."""
        return self.given.get(column) or re.sub(r" \(.*", "", self.columns.get(column, ""))

    def _columns_in(self, text: str) -> list[str]:
        known = list(self.columns) or re.findall(r"[^\W\d]\w*\b(?!\()", text)
        try:
            return sorted(parse(text, known).columns, key=text.find)
        except InputError:
            return []


def _words(name: str) -> str:
    return _capitalised(re.sub(r"(?<=[^\W_])_(?=[^\W_])", " ", name))


def _capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def sample_note(result: Grouped) -> str:
    panel = result._panel
    periods = [panel._period[group.rows] for group in result._groups if len(group.rows)]
    if not periods:
        return ""
    first, last = (panel._calendar.label(end(map(end, periods))) for end in (min, max))
    source = f" of {file}" if (file := panel._source.get("file")) else ""
    used = sum(map(len, periods))
    return f"The sample is {used:,} of the {len(panel):,} rows{source}, from {first} to {last}."

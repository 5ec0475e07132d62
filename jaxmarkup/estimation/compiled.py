"""The compiled programs. Each is built once for a model's structure and a padded shape."""

from jaxtyping import Array

from jaxmarkup.batch.compilation import Program
from jaxmarkup.data.panels.sample import Sample
from jaxmarkup.estimation import draws, inference, posterior
from jaxmarkup.estimation.core import Core
from jaxmarkup.estimation.positions import Preparable
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.search import Optimum, Settings, find_optimum
from jaxmarkup.gmm.cross_products import with_stored_products

# Up to about this many rows in all, counting each pass over a group as some rows more, fitting
# takes less time than optimising its code would.
_BRIEF_ROWS = 200_000
_ROWS_PER_PASS = 4000
# Compiling for one more shape takes about as long as fitting this many rows: more of ACF's, and
# fewer of a model that goes over them in each step.
ROWS_PER_COMPILATION = 200_000
_FIT_BYTES_PER_ROW, _FIT_BYTES_BESIDES = 4000, 2_000_000


def fit_bytes(rows: int, effort: float) -> float:
    """A first guess at what a fit holds on an accelerator, where its starts go side by side."""
    return _FIT_BYTES_PER_ROW * effort * rows + _FIT_BYTES_BESIDES


def is_brief(rows: int, passes: int) -> bool:
    return rows + _ROWS_PER_PASS * passes <= _BRIEF_ROWS


def _prepare(model: Preparable, sample: Sample) -> tuple[Problem, dict[str, Array]]:
    problem = model._problem(sample)
    return problem, problem.checks()


def _store_products(problem: Problem, *, n_clusters: int) -> Problem:
    return with_stored_products(problem.reduced(), n_clusters=n_clusters)


def _search(
    problem: Problem, weights: Array, start: Array | None, *, settings: Settings
) -> Optimum:
    # Reduced here, the rows are not held twice.
    return find_optimum(problem.reduced(), weights, start, settings=settings)


prepare = Program(_prepare, common=(0,))
store_products = Program(_store_products)
search = Program(_search, common=(2,))
infer = Program(inference.infer)
row_slopes = Program(inference.row_slopes)
first_criterion = Program(inference.first_criterion)
weighted_j = Program(inference.weighted_j)
strength = Program(inference.strength)
profile = Program(inference.profile)
sensitivity = Program(Core.sensitivity)
bootstrap_chunk = Program(draws.bootstrap_chunk, split=5, common=(5, 6))
observe_chunk = Program(draws.observe_chunk)
survey = Program(posterior.survey)
advance = Program(posterior.advance)
derive = Program(posterior.derive)

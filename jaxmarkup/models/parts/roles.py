"""The roles and options that several estimators have, as in `output: str = roles.output()`.

A model may give one another default. Where it means something else, the model declares it anew.
"""

from collections.abc import Sequence
from functools import partial
from typing import Literal

from jaxmarkup.results.contract.options import (
    as_tuple,
    assignments,
    column,
    columns,
    number,
    option,
    switch,
)

Weighting = Literal["first-step", "two-step", "iterated", "continuous"]
Solver = Literal["levenberg-marquardt", "jaxopt", "lbfgs"]
Technology = Literal["cobb-douglas", "translog"]
ShareTiming = Literal["average", "current", "previous"]
Flexible = Literal["both", "materials", "labor"]

# Quantities, prices and accounts.
output = partial(column, "Log real output.")
capital = partial(column, "Log capital.")
labor = partial(column, "Log labour.")
materials = partial(column, "Log real materials.")
revenue = partial(column, "Log nominal revenue.")
variable_cost = partial(
    column, "Log nominal spending on labour and materials, in the units of revenue."
)
price = partial(column, "The firm's log output price.")
wage = partial(column, "The log wage.")
materials_price = partial(column, "The log price of materials.")
labor_share = partial(column, "The wage bill over revenue.")
materials_share = partial(column, "Spending on materials over revenue.")

# Innovations.
process = partial(
    column, "1 in a period with a process innovation, else 0. It is lagged for you.", default=None
)
product = partial(
    column, "1 in a period with a product innovation, else 0. It is lagged for you.", default=None
)
market_state = partial(
    column,
    "The current state of the firm's market, such as 0, 0.5 and 1 for slump to expansion.",
    default=None,
)

# A production function whose inputs are told apart by their timing, and its markups.
output_or_value_added = partial(
    column, "Log output: value added, or gross output if materials are among the free inputs."
)
free = partial(columns, "Log inputs chosen within the period, such as labour.", required=True)
state = partial(columns, "Log inputs fixed a period ahead, such as capital.", required=True)
controls = partial(columns, "Exogenous variables that enter the production function linearly.")
share = partial(
    column,
    "A free input's nominal expenditure over nominal revenue, as a fraction. Giving it turns on "
    "the markups.",
    default=None,
)
markup_input = partial(
    column,
    "The free input that has this share, whose elasticity gives the markup. By default the proxy "
    "if it is free, or the only free input.",
    default=None,
)
price_for_costs = partial(column, "The log output price, for marginal costs.", default=None)

# Restrictions on it.
returns_to_scale = partial(
    number,
    "Impose this sum of the elasticities; 1 is constant returns. A translog then has it at every "
    "combination of inputs.",
    default=None,
)
fixed = partial(
    assignments,
    "fixed",
    "Hold a coefficient at a value, as in log_capital=0.1. Name it by its input or its control, or "
    "as the results do.",
    example="log_capital=0.1",
    by_name=True,
)
bounds = partial(
    assignments,
    "bounds",
    "Keep a coefficient between two values, as in log_capital=0,0.5. Either may be left out.",
    example="log_capital=0,0.5",
    by_name=True,
)
free_shares = partial(
    columns,
    "The revenue share of each free input, in their order. Cost minimisation makes the "
    "elasticities proportional to them, which guides the starts and the score.",
)


def _one_or_several(given: object) -> object:
    listed = as_tuple(given)
    return listed[0] if len(listed) == 1 else listed


# A proxy's two stages.
proxy = partial(
    option,
    help="The log input whose demand reveals productivity: materials, or investment. If it is "
    "materials and output is gross, list it as a free input too. Several proxies all enter the "
    "polynomial.",
    converter=_one_or_several,
    column=True,
    flag=Sequence[str],
)
demand_shifters = partial(
    columns,
    "Variables that move input demand besides productivity, such as log input prices or export "
    "status. They enter the first stage and any exit probit, linearly.",
)
shifters = partial(
    columns,
    "Variables whose previous value moves productivity, such as R&D or exporting. Give the current "
    "value: it is lagged for you.",
)
first_stage_degree = partial(option, "The degree of the first stage's polynomial.", default=3)
markov_degree = partial(
    option, "The degree of productivity's law of motion; 1 is an AR(1).", default=3
)
exit = partial(
    column,
    "A column that is 1 in a firm's last period before it exits. It adds the probit survival "
    "probability to the law of motion. Give investment too, unless it is the proxy: survival "
    "depends on next period's capital.",
    default=None,
)
investment = partial(
    column,
    "Log investment. Its lag instruments the first state input, which may then be measured with "
    "error, and any exit correction uses it. A row with none stays in use.",
    default=None,
)
infer_exit = partial(
    switch,
    "Correct for exit, taking a firm that leaves the panel before its last period to have exited.",
)
survival_interactions = partial(
    switch,
    "In the exit correction, also multiply the survival probability by last period's productivity, "
    "so that the law of motion is a complete polynomial in the two.",
)
shock_in_productivity = partial(
    switch,
    "Leave the output shock in each row's productivity, which is then output less the production "
    "function. No estimate changes.",
)

# Regressions of growth rates.
interactions = partial(columns, "Dummies for groups with a markup of their own, such as exporters.")
other_shares = partial(
    columns, "Spending on each of the other inputs over revenue, in their order."
)
share_timing = partial(
    option,
    "Which period's revenue shares, and interactions, weight the growth of inputs.",
    default="average",
)
constant = partial(
    switch,
    "Give the regression a constant. Without one it can have no effects either.",
    default=True,
)
inverse = partial(
    switch, "Regress the growth of inputs on that of output, and report one over the slope."
)
log_growth = partial(
    switch,
    "Measure growth as the change in the log. Otherwise it is the change over the earlier level.",
    default=True,
)

# Regressions of revenue over variable cost on a polynomial in the inputs.
fixed_capital = partial(column, "Log capital, fixed a period ahead.")
degree = partial(
    option,
    "The degree of the polynomial in the inputs, and of the instruments' one in their lags.",
    default=3,
)
polynomial_instruments = partial(
    switch, "Also use the polynomial in the lagged inputs, and the powers of capital.", default=True
)
flexible = partial(
    option,
    "The inputs that firms adjust at no cost. With one, variable_cost is spending on it alone.",
    default="both",
)
trend = partial(
    column,
    "The period as a number. It lets the elasticities drift, as labour-augmenting progress does.",
    default=None,
)

# Instruments and effects.
instruments = partial(
    columns, "Extra instruments, used as given; write lag(x) or lag(x, 2) for earlier values."
)
default_instruments = partial(
    switch,
    "Also use the inputs, lagged if they are free. Without them the instruments are yours alone.",
    default=True,
)
second_lags = partial(
    switch,
    "Add the free inputs' second lags and the state inputs' first, as Kim, Luo and Su do. A row "
    "without a second lag is still used.",
)
fixed_effects = partial(
    columns,
    "Categorical columns, such as region or industry^year, whose dummies enter every stage.",
)
time_effects = partial(switch, "Add period dummies to every stage and equation.", default=True)

# The weighting of spare moments and, for a criterion that may have several minima, the search.
weighting = partial(
    option,
    "How an overidentified model weights its moments: by the instruments' cross-products "
    "(first-step), or efficiently once (two-step), until the estimates settle (iterated) or at "
    "every trial value (continuous).",
    default="two-step",
)
solver = partial(
    option,
    "The local solver. jaxopt and lbfgs (optax) are slower, and serve as cross-checks.",
    default="levenberg-marquardt",
)
n_starts = partial(
    option,
    "How many widely spread starting values each round of the global search tries.",
    default=64,
)
choice = partial(
    option,
    "Which minimum wins: the one with the lowest score, which is J plus penalties for unlikely "
    "values; the one with the lowest J; or an exact root and then the most persistent productivity "
    "(persistence), after one round of the search.",
    default="score",
)
score = partial(
    assignments,
    "score",
    help="Other values for the score's constants, such as returns_to_scale_sd=0.3.",
    example="returns_to_scale_sd=0.3",
)

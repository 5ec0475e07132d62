"""Draws the README's figure: `python docs/figure.py`."""

from pathlib import Path

import jaxmarkup as jm
from jaxmarkup.cli.demo import COLUMNS, ECONOMY, true_aggregate

frame = ECONOMY.frame(0)
figure, truth = (
    jm.plot_specifications(result := jm.markups(frame, **COLUMNS)),
    true_aggregate(frame),
)
level, _, path = figure.axes
level.axvline(truth.mean(), color="black", ls="--", lw=1)
path.plot(result._periods, truth, color="black", ls="--", lw=1)
figure.supxlabel(
    "A simulated survey, with 95% intervals. The dashed lines are the truth.", fontsize=9
)
figure.savefig(Path(__file__).with_suffix(".svg"), metadata={"Date": None})

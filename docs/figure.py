"""Draws the README's figure: `python docs/figure.py`."""

from pathlib import Path

import jaxmarkup as jm
from jaxmarkup.cli.demo import COLUMNS, ECONOMY, true_aggregate

frame = ECONOMY.frame(0)
figure, truth = jm.plot_headline(jm.markups(frame, **COLUMNS)), true_aggregate(frame)
levels = [truth.mean(), *(true_aggregate(rows).mean() for _, rows in frame.groupby("industry"))]
level, path = figure.axes
level.scatter(levels, range(len(levels)), 45, "black", marker="x", lw=1, zorder=4)
path.plot(range(len(truth)), 100 * (truth / truth.iloc[0] - 1), color="black", ls="--", lw=1)
figure.suptitle("A simulated survey. The crosses and the dashed line are the truth.", fontsize=10)
figure.savefig(Path(__file__).with_suffix(".svg"), metadata={"Date": None})

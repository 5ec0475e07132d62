"""Jaumandreu and Lin: dynamic and static pricing, and what moves prices."""

import dataclasses
from pathlib import Path

import pandas as pd

import jaxmarkup as jm
from replications.tables import INDUSTRY, estimates, logs, published, show, spain

MODEL = jm.DynamicPricing(
    **logs("price revenue variable_cost capital labor materials wage materials_price"),
    process="process",
    product="product",
    market_state="market_dynamism",
)
TECHNOLOGY = {name: f"elasticity[log_{name}]" for name in ("capital", "labor", "materials")} | {
    "adjustment": "labor_adjustment"
}
MARKUPS = {
    "negative": "negative_log_markup_share",
    "mean positive": "mean_positive_log_markup",
    "markup persists": "markup_persistence",
    "productivity": "persistence",
}
TABLE_5 = published(
    [*TECHNOLOGY, *MARKUPS],
    {
        1: (0.153, 0.277, 0.704, 0.277, 0.071, 0.115, 0.379, 0.829),
        2: (0.090, 0.347, 0.710, 0.299, 0.072, 0.223, 0.605, 0.779),
        3: (0.118, 0.216, 0.762, 0.119, 0.155, 0.118, 0.388, 0.790),
        4: (0.098, 0.271, 0.802, 0.255, 0.051, 0.181, 0.421, 0.868),
        5: (0.063, 0.373, 0.631, 0.175, 0.092, 0.089, 0.266, 0.671),
        6: (0.076, 0.321, 0.704, 0.438, 0.180, 0.155, 0.364, 0.755),
        7: (0.049, 0.568, 0.471, 0.425, 0.215, 0.089, 0.494, 0.852),
        8: (0.075, 0.367, 0.644, 0.082, 0.200, 0.136, 0.224, 0.673),
        9: (0.029, 0.267, 0.741, 0.301, 0.114, 0.123, 0.197, 0.498),
        10: (0.067, 0.232, 0.889, 1.198, 0.069, 0.294, 0.208, 0.817),
    },
)
TABLE_6 = published(
    ["median, dynamic", "median, static", "Rivers-Vuong"],
    {
        1: (0.108, 0.188, -67.108),
        2: (0.184, 0.280, -29.454),
        3: (0.093, 0.076, -58.889),
        4: (0.170, 0.098, -32.197),
        5: (0.098, None, -38.495),
        6: (0.105, 0.263, -35.360),
        7: (0.052, 0.042, -62.336),
        8: (0.095, 0.044, -58.487),
        9: (0.095, 0.063, -11.608),
        10: (0.256, 0.084, -26.397),
    },
)
# Averages over the industries.
TABLES_7_AND_8 = published(
    ["price", "input_cost", "productivity", "markup"],
    {
        "none": (0.014, 0.032, -0.009, -0.005),
        "process": (None, 0.0, -0.011, 0.004),
        "product": (None, -0.002, 0.007, 0.001),
        "both": (None, -0.004, -0.012, 0.0),
    },
)
TABLE_9 = published(
    ["percent"],
    {
        "price_growth": [1.2],
        "productivity[process]": [-0.28],
        "markup[process]": [0.04],
        "productivity[product]": [0.04],
        "markup[product]": [0.02],
        "productivity[both]": [-0.14],
        "markup[both]": [-0.16],
        "effect[cash-in]": [-0.31],
        "effect[countervailing]": [0.04],
        "effect[pass-through down]": [-0.36],
        "effect[pass-through up]": [0.14],
    },
)
VALUE_ADDED = dict(enumerate((132, 82, 139, 71, 75, 116, 145, 76, 70, 89), 1))


def replicate(path: Path) -> None:
    panel = spain(path)
    dynamic, static = (
        dataclasses.replace(MODEL, pricing=kind).fit(panel, by=INDUSTRY)
        for kind in ("dynamic", "static")
    )
    show(
        "Table 5. The technology under dynamic pricing",
        estimates(dynamic, TECHNOLOGY),
        TABLE_5,
        True,
    )
    show("Table 5. Its log markups and persistences", estimates(dynamic, MARKUPS), TABLE_5, True)
    medians = [
        fit.observations()["expected_log_markup"].groupby(panel.frame[INDUSTRY]).median()
        for fit in (dynamic, static)
    ]
    test = jm.rivers_vuong(dynamic, static).set_index("group")["statistic"]
    table = pd.concat([*medians, test], axis=1, keys=list(TABLE_6)).rename(index=int)
    table["static verdict"] = static.groups().set_index("group")["verdict"]
    show("Table 6. Dynamic against static pricing", table, TABLE_6, True)

    split = jm.decompose_prices(dynamic.bootstrap(199), group_weights=VALUE_ADDED)
    rows = pd.concat([split.growth().query("innovation == 'none'"), split.effects()])
    growth = rows.pivot_table("estimate", "innovation", "component")
    show(
        "Tables 7 and 8. Price growth with no innovation, and what each kind adds to it",
        growth.reindex_like(TABLES_7_AND_8),
        TABLES_7_AND_8,
    )
    aggregate = 100 * split.aggregate().set_index("term")[["estimate", "std_error"]]
    show("Table 9. The aggregate price", aggregate.set_axis(["percent", "s.e."], axis=1), TABLE_9)

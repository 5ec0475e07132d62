"""Which options each estimator takes, how they are described, and what saved ones mean."""

import dataclasses

import pytest

import jaxmarkup as jm
from benchmarks.specimens import SPECIMENS
from jaxmarkup.models.catalogue import ESTIMATORS
from jaxmarkup.results.formats.values import encode
from jaxmarkup.results.records import write_specification
from jaxmarkup.storage.older import upgrade
from jaxmarkup.storage.specifications import read_model

SEARCH = {"solver": "jaxopt", "n_starts": 8, "choice": "lowest-j"}
SCORE, WEIGHTING = {"score": ()}, {"weighting": "iterated"}
# With values that earlier releases accepted, and so may have saved.
NOT_TAKEN = {
    "ols": SEARCH,
    "within": SEARCH,
    "hall": SEARCH | SCORE,
    "roeger": SEARCH | SCORE,
    "price-regression": SEARCH | SCORE | WEIGHTING,
    "cost-share": SEARCH | SCORE | WEIGHTING | {"controls": (), "time_effects": False},
    "blundell-bond": {"fixed_effects": (), "time_effects": True},
}


def reopened(model, options, version=4, without=None):
    """As if an earlier release had saved a study of it with these options too."""
    record = write_specification(model)
    record["options"] |= {name: encode(value) for name, value in options.items()}
    record["options"].pop(without, None)
    upgrade({"version": version, "kind": "study", "result": {"models": {"only": record}}})
    return read_model(record)


@pytest.mark.parametrize("cls", [*ESTIMATORS.values(), jm.CustomModel])
def test_the_docstring_describes_every_option(cls):
    described = " ".join(cls.__doc__.split())
    for field in dataclasses.fields(cls):
        assert field.metadata["help"], field.name
        assert described.count(f" {field.name} {field.metadata['help']}") == 1


@pytest.mark.parametrize("name", NOT_TAKEN)
def test_an_option_that_would_do_nothing_is_refused_but_a_saved_one_opens(name):
    model = SPECIMENS[name][1]
    for option, value in NOT_TAKEN[name].items():
        with pytest.raises(TypeError, match=option):
            dataclasses.replace(model, **{option: value})
    assert reopened(model, NOT_TAKEN[name]) == model
    assert type(reopened(model, NOT_TAKEN[name], version=1)) is type(model)


def test_a_saved_winsorize_is_the_clip_of_the_scale():
    model = SPECIMENS["robust"][1]
    opened = reopened(model, {"winsorize": 0.1}, without="clip_scale")
    assert opened == dataclasses.replace(model, clip_scale=0.1)

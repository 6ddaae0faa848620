"""`can_relax` and its released name `is_target` are one attribute, however a constraint sets it."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest
import textbook

import drsr_zipline as dz
from drsr_zipline.optimize.solver.limits import Rows

RETURNS = textbook.window()


class Impossible(dz.Constraint):
    """Asks for twice the capital in the first asset."""

    def limit(self, setting):
        first_asset = np.eye(1, len(setting.sample.assets))
        return Rows(first_asset, np.array([2.0]), np.array([np.inf]))


def in_the_class(name, value, base):
    return type("Mine", (base,), {name: value})()


def as_a_property(name, value, base):
    return type("Mine", (base,), {name: property(lambda self: value)})()


def on_the_instance(name, value, base):
    constraint = type("Mine", (base,), {})()
    setattr(constraint, name, value)
    return constraint


def as_a_field(name, value, base):
    body = {"__annotations__": {name: bool}, name: not value}
    return dataclass(frozen=True)(type("Mine", (base,), body))(value)


@pytest.mark.parametrize("make", [in_the_class, as_a_property, on_the_instance, as_a_field])
@pytest.mark.parametrize("name", ["is_target", "can_relax"])
@pytest.mark.parametrize("value", [True, False])
def test_either_name_overrides_both_and_decides_what_is_eased(make, name, value):
    base = type("Base", (Impossible,), {"can_relax": not value})
    constraint = make(name, value, base)
    assert constraint.can_relax is value
    assert constraint.is_target is value

    optimizer = dz.Optimizer(constraints=constraint)
    if value:
        assert "was relaxed" in optimizer.solve(RETURNS, relax=True).relaxed
    else:
        with pytest.raises(dz.InfeasibleError):
            optimizer.solve(RETURNS, relax=True)


@pytest.mark.parametrize(
    ("constraint", "expected"),
    [
        (dz.Constraint(), False),
        (dz.Bounds(0, 1), False),
        (dz.MaxTurnover(0.1), True),
        (dz.MinMeanReturn(0), True),
        (dz.MaxRisk(1), True),
        (dz.MaxVolatility(0.1), True),
        (dz.MaxTrackingError(0.1), True),
    ],
)
def test_both_names_can_be_read_on_a_constraint_and_on_its_class(constraint, expected):
    for owner in (constraint, type(constraint)):
        assert owner.can_relax is expected
        assert owner.is_target is expected


def test_a_pickle_that_holds_the_released_name():
    constraint = Impossible()
    vars(constraint)["is_target"] = True
    assert pickle.loads(pickle.dumps(constraint)).can_relax

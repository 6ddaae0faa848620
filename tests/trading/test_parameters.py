import pytest
import zipline
from zipline.api import date_rules
from zipline.extensions import Namespace, create_args

import drsr_zipline as dz


@pytest.fixture
def give(monkeypatch):
    monkeypatch.setattr(zipline, "extension_args", Namespace())
    return lambda *arguments: create_args(arguments, zipline.extension_args)


@pytest.mark.parametrize(
    ("default", "text", "expected"),
    [
        (0.001, "2e-3", 0.002),
        (0.001, "0", 0.0),
        (500, "250", 250),
        (True, "false", False),
        ("kl", "007", "007"),
        (object(), "0.5", 0.5),
        (None, "3", 3.0),
        (dz.CrossValidated(every=3), "0.002", 0.002),
        (dz.CrossValidated(every=3), "cv", dz.CrossValidated(every=3)),
        ((0.1,), "1, 2.5", (1.0, 2.5)),
        ([], "KO,PG", ["KO", "PG"]),
    ],
)
def test_an_override_takes_the_type_of_its_default(give, default, text, expected):
    assert dz.parameters(value=default).value == default
    give(f"value={text}")
    value = dz.parameters(value=default).value
    assert value == expected
    assert type(value) is type(expected)


@pytest.mark.parametrize(
    ("default", "text"),
    [
        (0.1, "big"),
        (0.1, "cv"),
        (dz.CrossValidated(), "auto"),
        (0.1, "nan"),
        (0.1, ""),
        (5, "2.5"),
        (True, "maybe"),
        (date_rules.every_day(), "yearly"),
    ],
)
def test_a_value_of_the_wrong_type_is_refused(give, default, text):
    give(f"value={text}")
    with pytest.raises(dz.InputError, match=f"'value' takes .* not '{text}'"):
        dz.parameters(value=default)


@pytest.mark.parametrize(("typed", "meant"), [("raduis", "radius"), ("baseline", "baselines")])
def test_a_misspelt_name_gets_a_suggestion(give, typed, meant):
    give(f"{typed}=0")
    with pytest.raises(dz.InputError, match=f"Did you mean '{meant}'"):
        dz.parameters(radius=0.1, lookback=500)


def test_switches_and_dotted_names_need_no_declaration(give):
    give("baselines=false", "broker.port=4001")
    assert vars(dz.parameters(radius=0.1)) == {"radius": 0.1}

from contextlib import suppress
from datetime import UTC, time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from connector.errors import InputError
from connector.fhir.operations.parameters import (
    BOOK_NAMES,
    FIND_NAMES,
    Parameters,
    booking_of,
    offer_id,
    posted_search,
)
from engine.model import Hours

ORDER = {"name": "order", "valueString": "c1"}
ODD = st.sampled_from(
    [None, True, -1, 1e308, "", "mon", "h", "23:30:00", "08:00Z", "0001-01-01", [], [7], {}]
)
VALUES = (
    ODD
    | st.lists(ODD, max_size=2)
    | st.dictionaries(st.sampled_from(["reference", "value", "identifier"]), ODD)
)
REPEATS = st.dictionaries(st.sampled_from(["dayOfWeek", "timeOfDay", "duration", "durationUnit"]), VALUES)


def parameters(*listed):
    return Parameters(resourceType="Parameters", parameter=list(listed))


@pytest.mark.parametrize(
    "named",
    [
        {
            "name": "order",
            "valueReference": {"reference": "https://fhir.example/r4/ServiceRequest/c1/_history/2"},
        },
        {"name": "order", "valueReference": {"identifier": {"value": "c1"}}},
        {"name": "order", "valueString": "ServiceRequest/c1"},
        {"name": "referral-identifier", "valueIdentifier": {"system": "urn:orders", "value": "c1"}},
    ],
)
def test_an_order_can_be_named_in_each_way(named):
    assert posted_search(parameters(named), UTC).order == "c1"


def test_timings_become_the_patients_hours():
    mondays = {
        "dayOfWeek": ["mon"],
        "timeOfDay": ["08:00:00", "15:00:00"],
        "duration": 90,
        "durationUnit": "min",
    }
    timings = ({"name": "timing", "valueTiming": {"repeat": r}} for r in (mondays, {"dayOfWeek": ["fri"]}))
    search = posted_search(parameters(ORDER, *timings, {"name": "specialty", "valueString": "x"}), UTC)
    assert search.ignored == ("specialty",)
    assert search.available == (
        Hours(start=time(8), end=time(9, 30), days=("mon",)),
        Hours(start=time(15), end=time(16, 30), days=("mon",)),
        Hours(start=time(0), end=time(23, 59), days=("fri",)),
    )


@settings(max_examples=200)
@given(st.sampled_from([*FIND_NAMES, *BOOK_NAMES]), VALUES, REPEATS)
def test_any_parameter_is_read_or_refused_in_words(name, value, repeat):
    for odd in ({"name": name, "valueX": value}, {"name": "timing", "valueTiming": {"repeat": repeat}}):
        with suppress(InputError):
            assert posted_search(parameters(ORDER, odd), UTC).order == "c1"
        with suppress(InputError):
            assert offer_id(parameters(odd))
        with suppress(InputError):
            chosen = {"name": "appointment-reference", "valueString": "a"}
            assert booking_of(parameters(chosen, odd | {"resource": value})).offer == "a"

import json
from typing import NotRequired

import numpy as np
import orjson
import pytest
from jsonschema import Draft202012Validator
from typing_extensions import TypedDict

from appliance.cli.schema import TYPES, json_schema, schema
from appliance.common.arrays import Floats
from appliance.site.json_schema import schema_of
from drivers.errors import InputError


@pytest.mark.parametrize("name", TYPES)
def test_each_schema_is_valid_and_demands_something(name, capsys):
    schema(name.upper())
    printed = json.loads(capsys.readouterr().out)
    Draft202012Validator.check_schema(printed)
    assert not Draft202012Validator(printed).is_valid({})


def test_the_site_schema_knows_its_keys():
    validator = Draft202012Validator(json_schema("site"))
    site = {"site": "a", "feeder": "a.dss", "meters": [{"topic": "m", "load": "671", "format": "tasmota"}]}
    assert validator.is_valid(site)
    assert not validator.is_valid(site | {"meter": []})


def test_arrays_become_lists_of_numbers_at_any_depth():
    class Inner(TypedDict):
        values: Floats | None

    class Outer(TypedDict):
        parts: list[Inner]
        more: NotRequired[Floats]

    validator = Draft202012Validator(schema_of(Outer))
    sent = orjson.dumps({"parts": [{"values": np.ones(2)}]}, option=orjson.OPT_SERIALIZE_NUMPY)
    assert validator.is_valid(orjson.loads(sent))
    assert not validator.is_valid({"parts": [{"values": ["1"]}]})
    assert not validator.is_valid({"parts": [], "more": 1})


def test_an_unknown_name():
    with pytest.raises(InputError, match="did you mean 'state'"):
        schema("stat e")

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from schelling_gpu import UserError, load
from schelling_gpu.runner.request import make_request
from tests.helpers import cli, small_sweep

SIXTEEN = np.float32([16 / 24])


def points_of(**options):
    return make_request(None, None, options).plan.points


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ({"tolerance": "0:0.1:1"}, r"holds only 0\. For steps of 0.1 up to 1, write 0:1:0.1"),
        ({"tolerance": "0:1:25"}, "For 25 values, write 0:1:1/24"),
        ({"tolerance": 0, "size": "10:10:100"}, "write 10:100:10"),
        ({"distribution": "0=30%, 1=30%"}, "add up to 60%.*0=0.5, 1=0.5"),
        ({"distribution": {0: 0.3, 1: 0.5}}, "add up to 80%"),
        ({"distribution": "0=1, 1=1; 1/2=1, 1/4=1"}, "may be several distributions"),
        ({"distribution": "0=50%; 1=50%; 0=20%; 1=80%"}, "may be several.*0=0.35, 1=0.65"),
        ({"tolerance": SIXTEEN.tolist()}, "just above 16/24"),
        ({"tolerance": "0.142858"}, "just above 3/21"),
        ({"tolerance": [*np.arange(2000) / 10**6, 0.500001]}, "just above 12/24"),
    ],
)
def test_a_doubtful_value_says_how_it_was_read(options, warning):
    with pytest.warns(UserWarning, match=warning):
        points_of(**options)


@pytest.mark.parametrize(
    "options", [{"tolerance": "0:1:1"}, {"distribution": "0=30%; 1=70%"}, {"distribution": "0=1, 1=3"}]
)
def test_a_plain_value_says_nothing(options):
    assert len(points_of(**options)) == (2 if "tolerance" in options else 1)


@pytest.mark.parametrize(
    "holder", [pd.Series, pd.Index, xr.DataArray, lambda x: pd.array(x, "Float32"), np.squeeze, np.float16]
)
def test_narrow_floats_mean_the_same_in_any_container(holder):
    assert str(points_of(tolerance=holder(SIXTEEN))[0].tolerance) == "2/3"


def test_long_numbers_are_printed_short_and_selected_so():
    path = small_sweep(f2=1, m=np.logspace(-3, -1, 5))
    printed = cli("sweep", "-o", path) + cli("info", path)
    assert "0.00316228" in printed and not re.search(r"\d{10}", printed.replace(str(path), ""))
    for value in ("0.00316", "0.00316228", 10**-2.5):
        assert load(path, m=value)["point"] == 1
    with pytest.raises(UserError, match=r"Choose from 0.001, 0.00316228"):
        load(path, m="0.003")

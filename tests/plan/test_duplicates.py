"""Points with the same replicas run once, and the file cannot tell."""

from unittest import mock

import numpy as np
import pytest

import schelling_gpu as sg
from schelling_gpu.runner import jobs
from tests.helpers import assert_same_data, plan_of, sweep

SQUARE = {"f1": "0,1/2", "f2": "0,1/2", "size": 8, "density": 0.8, "steps": 6, "replicas": 3, "seed": 2}


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [0, 1, 1, 3]),
        ({"alpha": "1/4"}, [0, 1, 2, 3]),
        ({"change": "3:f1=1/4"}, [0, 1, 2, 3]),
        ({"change": "3:tolerance=1/4"}, [0, 1, 1, 3]),
        ({"f1": 0, "f2": 1, "metric_radius": "1,2"}, [0, 1]),
        ({"f1": 0, "f2": 1, "choice": "best,logit", "temperature": "0,1"}, [0, 0, 2, 3]),
        ({"f1": 0, "f2": 1, "temperature": "0,1", "choice": "best,logit", "change": "3:choice=logit"}, [0, 1, 2, 3]),
    ],
)
def test_duplicates_are_found_and_give_what_running_each_would(options, expected):
    assert plan_of(**SQUARE | options).first_duplicates.tolist() == expected
    with mock.patch.object(jobs, "results_of", wraps=jobs.results_of) as finishing:
        once = sweep(**SQUARE | options)
    assert sum(len(call.args[0]) for call in finishing.call_args_list) == 3 * len(set(expected))
    with mock.patch("schelling_gpu.plan.plan.Plan.first_duplicates", np.arange(len(expected))):
        assert_same_data(once, sweep("each.h5", **SQUARE | options))


def test_a_twin_whose_first_is_stored_or_in_another_shard_runs_itself():
    whole = sweep("whole.h5", **SQUARE)
    sweep(**SQUARE | {"f1": 0})
    assert_same_data(sweep(extend=True, f1="0,1/2"), whole)
    parts = [sweep(f"{number}.h5", **SQUARE, shard=f"{number}/5") for number in range(1, 6)]
    assert_same_data(sg.merge(parts, "merged.h5"), whole)

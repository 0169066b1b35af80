import functools
import gc
import shutil
import signal
import subprocess
import sys
import time
import warnings
import weakref
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import schelling_gpu as sg
from schelling_gpu import RunError, UserError, plots
from schelling_gpu.runner import processes
from schelling_gpu.runner.request import make_request
from tests.helpers import COMMAND, assert_same_data, cli, datasets, interrupted_sweep, plotted, saved, sweep

SMALL = {"tolerance": 0.4, "size": 10, "density": 0.8, "steps": 6, "replicas": 4, "seed": 1}
RULES = """import numpy as np


def adapt(state, rate=0.1):
    share = state.friends / np.maximum(state.neighbors, 1)
    state.per_agent("memory")[...] += state.moved
    state.thresholds += rate * (share - state.thresholds)
    state.record(mean_threshold=np.nanmean(state.thresholds), shares=np.bincount(state.color.ravel(), minlength=3))
"""
exec(RULES)
ADAPTING = SMALL | {"update": adapt, "threshold_steps": 100, "parameters": {"rate": "0,0.5"}}  # noqa: F821
FLAGS = ["--tolerance", 0.4, "--size", 10, "--density", 0.8, "--seed", 1, "--threshold-steps", 100]


def test_records_hold_their_latest_value_and_nan_before_the_first():
    def note(state):
        state.record(when=state.step)
        if state.step == 4:
            state.record(late=7)

    data = sg.load(sweep(**SMALL, update=note, update_every=2, record_every=1)).isel(point=0, replica=0)
    np.testing.assert_array_equal(data["when"], [np.nan, np.nan, 2, 2, 4, 4, 6])
    np.testing.assert_array_equal(data["late"], [np.nan] * 4 + [7] * 3)


def test_a_threshold_is_kept_as_written_and_the_rule_rounds_it_up():
    written = [0, 0.1, 0.1 + 0.2, 0.3, np.nextafter(0.7, 1), 1]

    def write(state):
        state.thresholds = np.resize(written, state.color.shape)

    model = sg.Model(tolerance=0.42, size="3x6", edges="bounded", density=1, threshold_steps=10)
    assert set(model.thresholds.flat) == {0.42} and set(model.to_dataset()["tolerance_class"].values.flat) == {5}
    data = model.apply(write).to_dataset()
    assert data["agent_thresholds"][0].values.tolist() == written
    assert data["tolerance_class"][0].values.tolist() == [0, 1, 4, 3, 8, 10]


def test_arrays_stay_true_after_remove_and_add():
    def look(state):
        color, neighbors, mine = state.color, state.neighbors, state.per_agent("mine", start=3)
        mine += 1
        state.remove([0, 1])
        assert color.flat[0] == 0 and np.isnan(mine.flat[1]) and neighbors.flat[2] == 7
        assert state.add("green", where=[1]).tolist() == [1]
        assert color.flat[1] == 2 and mine.flat[1] == 3 and mine.flat[2] == 4 and neighbors.flat[2] == 8
        assert state.moved.sum() == 1 and state.area.max() == 3

    sg.Model(tolerance=0.3, size=10, density=1, radius=1).apply(look)


def written_at_a_resident(value):
    def write(state):
        state.thresholds[state.color == 1] = value

    return write


def yielding(state):
    yield state.step


async def awaiting(state):
    state.record(a=1)


MISTAKES = {
    "has yield or async": yielding,
    "runs none of its lines": awaiting,
    "SystemExit: 0.*--stop-when": lambda state: sys.exit(0),
    "has the shape .3,., and the state's arrays have .10, 10.": lambda state: setattr(state, "thresholds", np.ones(3)),
    "the start of a has the shape": lambda state: state.per_home("a", np.ones((10, 1))),
    "the mask has the shape": lambda state: state.remove(np.ones(3, bool)),
    "read-only.*Only the arrays of per_agent": lambda state: state.color.fill(0),
    "state.color is read-only": lambda state: setattr(state, "color", 0),
    "keeps no attribute memory": lambda state: setattr(state, "memory", 0),
    "is occupied": lambda state: state.add(1, where=state.color > 0),
    "nobody lives at": lambda state: state.remove(np.flatnonzero(state.color == 0)),
    "names the home 1 twice": lambda state: state.remove([1, 1]),
    "there is no home 100": lambda state: state.remove([100]),
    "21 newcomers are more than the 20 vacancies": lambda state: state.add("blue", 21),
    "2.5 is no count": lambda state: state.add("blue", 2.5),
    "either a count or": lambda state: state.add("blue"),
    "no group 'red'": lambda state: state.add("red", 1),
    "has the threshold 1.2": written_at_a_resident(1.2),
    "has the threshold nan": written_at_a_resident(np.nan),
    "moves is the name of an option or a dataset": lambda state: state.record(moves=1),
    "price is the name of an option": lambda state: state.per_home("price"),
    "agent_thresholds is the name": lambda state: (state.thresholds, state.per_agent("agent_thresholds")),
    "a is in use with per_home": lambda state: (state.per_home("a"), state.record(a=1)),
    "the record a is 'x'": lambda state: state.record(a="x"),
    "the record a has the shape .2,., and had ..": lambda state: (state.record(a=1), state.record(a=[1, 2])),
    "cannot set tolerance": lambda state: state.set(tolerance=0.2),
    "has no income": lambda state: state.set(price=1),
    "temperature has no meaning": lambda state: state.set(temperature=1),
    "the map has 3 numbers": lambda state: state.set(value=np.ones(3)),
    "missing 1 required.*--parameters": lambda state, rate: None,
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named_before_the_run(message):
    with pytest.raises(UserError, match=f"(?s)point 0, replica 0, step 1.*{message}"):
        sweep(**SMALL, update=MISTAKES[message], threshold_steps=10)
    assert not list(Path().glob("a.h5*"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"update": adapt}, "(?s)read-only"),  # noqa: F821
        ({"update_every": 2}, "no meaning without an update"),
        ({"update": print, "update_every": 7}, "first be called after step 7"),
        ({"update": adapt, "parameters": {"rat": 1}}, "takes no parameter rat. It takes rate"),  # noqa: F821
        ({"update": "rules.py"}, "names no function"),
        ({"update": "rules.py:adopt"}, "no function adopt. It has adapt"),
        ({"update": "none.py:adapt"}, "none.py"),
        ({"update": "script.py:adapt"}, "(?s)cannot be run.*SystemExit"),
        ({"update": lambda: None}, "takes no state"),
        ({"threshold_steps": 256}, "out of range"),
        ({"change": {2: {"threshold_steps": 5}}}, "cannot change in mid-run"),
        ({"points": [{"threshold_steps": 5}]}, "holds for the whole sweep"),
    ],
)
def test_bad_options(options, message):
    saved("rules.py", RULES)
    saved("script.py", RULES + "raise SystemExit")
    with pytest.raises(UserError, match=message):
        sweep(**SMALL | options)


def test_a_later_exception_has_the_users_traceback_and_keeps_finished_work():
    def fail(state, breaks):
        if breaks and state.step == 4:
            raise KeyError("my own words")

    with pytest.raises(
        RunError, match=r"(?s)point 1, replica 0, step 4.*in fail\n.*raise KeyError.*my own words"
    ) as caught:
        sweep(**SMALL | {"replicas": 1}, update=fail, parameters={"breaks": "0,1"}, threads=1)
    assert "steering" not in str(caught.value).replace("tests/steering", "")
    with pytest.warns(UserWarning, match="1 of 2 replicas"):
        assert sg.load("a.h5")["finished"].values.tolist() == [[1], [0]]


def test_a_failed_call_leaves_a_model_as_it_was_and_a_kept_state_cannot_harm_it():
    kept = []

    def spoil(state, fails):
        kept.extend([state, state.thresholds, state.thresholds[:], state.color])
        if fails:
            state.remove(state.color == 1)
            state.thresholds[...] = 1
            state.set(price=5)
            raise ValueError("no")

    model = sg.Model(tolerance=0.4, size=10, threshold_steps=10, income=1, seed=1).step(2)
    untouched = model.copy().step(3)
    with pytest.raises(UserError, match=r"(?s)step 2.*ValueError: no"):
        model.apply(spoil, fails=True)
    model.apply(spoil, fails=False)
    for state, thresholds, view, color in (kept[:4], kept[4:]):
        with pytest.raises(UserError, match="call that has ended"):
            state.remove([0])
        with pytest.raises(ValueError, match="read-only"):
            thresholds[...] = 7
        view[...] = color.base[...] = 7
    np.testing.assert_array_equal(model.step(3).color, untouched.color)
    np.testing.assert_array_equal(model.thresholds, untouched.thresholds)


def test_a_call_leaves_nothing_for_the_garbage_collector():
    lent = []

    def look(state):
        lent.append(weakref.ref(state.per_agent("memory")))
        state.record(seen=state.color.sum() + state.moved.sum())

    gc.disable()
    try:
        sg.Model(tolerance=0.3, size=8, update=look).step(3)
        assert len(lent) == 3 and all(array() is None for array in lent)
    finally:
        gc.enable()


def test_what_cannot_be_repeated_or_is_not_used_gets_a_warning():
    with pytest.warns(UserWarning, match="two calls of the update own on the same state differ"):
        sweep(**SMALL, update=lambda state: state.record(a=np.random.default_rng().random()))
    with pytest.warns(UserWarning, match="returns is not used"):
        sg.Model(tolerance=0.3).apply(lambda state: state.thresholds / 2)


def test_no_file_runs_code_and_another_function_is_refused():
    saved("rules.py", RULES + "\nopen('ran', 'w').close()\n")
    with pytest.raises(UserError, match="a spec cannot name a function"):
        sweep(spec=saved("a.toml", 'tolerance = 0.3\nupdate = "rules.py:adapt"'))
    assert not Path("ran").exists()

    options = ADAPTING | {"update": "rules.py:adapt"}
    whole = sweep("whole.h5", **options)
    interrupted_sweep(**options)
    Path("ran").unlink()
    assert "def adapt" in cli("info", whole, "--spec") and "mean_threshold" in cli("export", whole)
    uses = [
        functools.partial(sweep, "a.h5"),
        functools.partial(sweep, "again.h5", whole),
        functools.partial(sweep, shutil.copy(whole, "longer.h5"), extend=True, steps=8),
        functools.partial(sg.replay, whole, rate=0.5),
        functools.partial(sg.Model.from_sweep, whole),
    ]
    for use in uses:
        with pytest.raises(UserError, match="need the update adapt"):
            use()
    assert not Path("ran").exists()
    saved("other.py", RULES.replace("+= state.moved", "-= state.moved"))
    for use in uses:
        with pytest.raises(UserError, match="another function"):
            use(update="other.py:adapt")
        use(update=adapt)  # noqa: F821  It has no source here, and so is known by its bytecode.
    assert_same_data("a.h5", whole)
    assert_same_data("again.h5", whole)


def test_other_constants_of_a_closure_get_a_warning():
    def noting(number):
        return lambda state: state.record(noted=number)

    sweep(**SMALL, update=noting(1))
    with pytest.warns(UserWarning, match="bound to number=2, and the stored runs had number=1"):
        sweep(extend=True, replicas=5, update=noting(2))


def test_shards_extensions_and_designs_hold_the_users_variables():
    whole = sweep(**ADAPTING)
    assert_same_data(sg.merge([sweep(f"{k}.h5", **ADAPTING, shard=f"{k}/2") for k in (1, 2)], "merged.h5"), whole)
    sweep("grown.h5", **ADAPTING | {"replicas": 2, "parameters": {"rate": 0}})
    sweep("grown.h5", extend=True, replicas=4, update=ADAPTING["update"])
    assert_same_data(sweep("grown.h5", extend=True, parameters={"rate": "0,0.5"}, update=ADAPTING["update"]), whole)
    rows = datasets(sweep("rows.h5", **ADAPTING | {"parameters": None}, design={"rate": [0.5, 0]}))
    np.testing.assert_array_equal(rows["memory"][::-1], datasets(whole)["memory"])
    changed = datasets(sweep("changed.h5", **ADAPTING, change={3: {"rate": 0}}, record_every=1))["mean_threshold"][1, 0]
    assert changed[2] != changed[3] and np.allclose(changed[3:], changed[3])


def test_a_parameter_goes_to_the_functions_that_name_it_and_may_bear_a_new_options_name():
    def utility(friends, neighbors, threshold, cap):
        return min(1, friends / cap)

    def note(state, growth, update_every):
        state.record(noted=growth + update_every)

    data = sg.load(
        sweep(**SMALL, utility=utility, update=note, parameters={"cap": "2,4", "growth": 5, "update_every": 1})
    )
    assert (data["noted"][..., -1] == 6).all() and (data["group_size"] == 40).all() and data.sizes["point"] == 2
    with pytest.warns(UserWarning, match="assigning to update does not change the model. Make a new model"):
        sg.Model(tolerance=0.3).update = note


@pytest.mark.filterwarnings("ignore:cannot tell")
def test_the_commands_take_the_users_records_and_arrays():
    saved("rules.py", RULES)
    printed = cli(
        "sweep",
        *FLAGS,
        "--update",
        "rules.py:adapt",
        "--parameters",
        "rate=0,0.5",
        "--steps",
        6,
        "--replicas",
        4,
        "-o",
        "a.h5",
    )
    data = sg.load("a.h5")
    assert "mean_threshold" in printed and "memory(point: 2" in cli("info", "a.h5")
    cli("export", "a.h5", "-o", "a.csv")
    table = pd.read_csv("a.csv")
    np.testing.assert_allclose(table["mean_threshold"], data["mean_threshold"][..., -1].values.ravel())
    assert (table["shares_0"] == 20).all()
    means = data["mean_threshold"][..., -1].mean("replica").values
    assert np.isin(means, plotted("a.h5", "--index", "mean_threshold,shares").numbers).all()
    drawn = plotted("a.h5", "--kind", "patterns", "--index", "memory", "--where", "rate=0", "-o", "b.png").numbers
    assert drawn.sum() == data["memory"][0, 0, -1].sum() > 0
    assert set(sg.drifting(data, "mean_threshold,shares")) == {"mean_threshold", "shares_0", "shares_1", "shares_2"}
    assert "ends on the stored grid" in cli("replay", "a.h5", "--where", "rate=0.5", "--update", "rules.py:adapt")
    assert "Estimated time" in cli("sweep", "a.h5", "--update", "rules.py:adapt", "--dry-run")
    cli("view", *FLAGS, "--update", "rules.py:adapt", "--parameters", "rate=0.5", "--steps", 6, "-o", "grid.csv")
    np.testing.assert_array_equal(np.loadtxt("grid.csv", delimiter=","), data["color"][1, 0, -1])


def test_pictures_show_the_prices_that_an_update_has_set_until_a_change_replaces_them():
    def raise_rents(state):
        if state.step == 2:
            state.set(price=np.arange(100.0).reshape(10, 10), income={"blue": 30})

    changes = {3: {"m": 0.5}, 4: {"price": 7}}
    data = sg.load(sweep(**SMALL, income=200, price=1, update=raise_rents, change=changes, snapshot_every=1))
    for step, prices, too_dear in ((1, 100, 0), (2, 4950, 69), (4, 4950, 69), (5, 700, 0)):
        axes = plots.patterns(data, ["price", "closed_blue"], step=step)
        assert [ax.images[0].get_array().sum() for ax in np.ravel(axes)] == [prices, too_dear]
    model = sg.Model.from_sweep("a.h5", update=raise_rents).step(3)
    assert np.ravel(plots.patterns(model, "price"))[0].images[0].get_array().sum() == 4950


def test_a_calibration_varies_a_parameter_of_the_update():
    def set_thresholds(state, wanted):
        state.thresholds[...] = wanted

    town = sg.Model(tolerance=0.45, size=15, edges="bounded", seed=1).step(8).color
    options = {"update": set_thresholds, "threshold_steps": 24, "tolerance": 0, "edges": "bounded", "steps": 9}
    with warnings.catch_warnings(action="ignore"):
        found = sg.calibrate(city=town, vary={"wanted": (0, 0.5)}, runs=100, seed=1, quiet=True, **options)
    assert found["wanted"].quantile(0.05) > 0.2


def test_auto_keeps_a_pause_after_each_step_off_the_gpu():
    request = make_request(None, "a.h5", ADAPTING | {"replicas": 10_000})
    with mock.patch("schelling_gpu.backends.choice.surely_no_driver", return_value=False):
        assert "pause after each step" in request.machine.choose(request.plan, 20_000).reason


def test_further_cores_join_as_processes_without_a_main_guard():
    script = f"{RULES}    state.record(process=os.getpid())\n    time.sleep(0.002 * (os.getpid() == FIRST))\n"
    script += "import os, time\nimport schelling_gpu as sg\nFIRST = os.getpid()\n"
    options = SMALL | {"steps": 40, "replicas": 150, "threshold_steps": 100}
    script += f"sg.sweep(output='a.h5', update=adapt, threads=2, backend='cpu', quiet=True, **{options})\n"
    subprocess.run([sys.executable, "-"], input=script, text=True, check=True, timeout=240)
    data, alone = datasets("a.h5"), datasets(sweep("b.h5", **options, update=ADAPTING["update"], threads=1))
    assert len(set(data["process"][0, :, -1])) == 2
    for name in ("color", "memory", "mean_threshold"):
        np.testing.assert_array_equal(data[name], alone[name])


def test_a_function_that_cannot_travel_runs_on_one_core():
    lock = __import__("threading").Lock()
    with (
        mock.patch.object(processes, "PATIENCE_SECONDS", -1),
        pytest.warns(UserWarning, match="so the sweep uses one core"),
    ):
        assert datasets(sweep(**SMALL, update=lambda state: state.record(held=lock.locked()), threads=2))[
            "finished"
        ].all()


def test_a_killed_sweep_goes_on_from_its_checkpoint():
    saved("slow.py", RULES + "    __import__('time').sleep(0.01 * (__import__('os').environ.get('SLOW') == '1'))\n")
    words = ["sweep", *FLAGS, "--update", "slow.py:adapt", "--growth", "blue=0.0001", "--steps", 1500, "--replicas", 1]
    with mock.patch.dict("os.environ", SLOW="1"):
        running = subprocess.Popen([*COMMAND, *map(str, words), "-o", "a.h5"], stderr=subprocess.DEVNULL)
    while not list(Path().glob("a.h5.parts/checkpoint-*.npz")):
        assert running.poll() is None
        time.sleep(0.1)
    running.send_signal(signal.SIGKILL)
    running.wait()
    assert "from a checkpoint" in cli("sweep", "-o", "a.h5", "--update", "slow.py:adapt")
    cli(*words, "-o", "b.h5")
    assert_same_data("a.h5", "b.h5")

import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pytest

from schelling_gpu.backends.cpu import engines
from schelling_gpu.backends.cpu.variant import Variant
from schelling_gpu.progress import Reporter
from tests.backends.test_cuda_backend import assert_equal_cpu
from tests.cases import GROUP_RULES, HOME_RULES, PAPERS_RULE, WIDER_RULES, random_rule_sweep, stuck_rule_sweep
from tests.helpers import plan_of, replicas_of, scattered_town

# Each kind of window and edge has an engine of its own, so a rule in any space compiles four.
ONE_SPACE = {"radius": 2, "window": "square", "edges": "torus"}
OWN_ENGINES = [(rule, ONE_SPACE) for rule in (PAPERS_RULE, HOME_RULES[1])] + [
    (rule, {"radius": 2}) for rule in (PAPERS_RULE, WIDER_RULES[1], WIDER_RULES[8], HOME_RULES[0], GROUP_RULES[0])
]


@pytest.mark.parametrize(("compiled_rule", "space"), OWN_ENGINES, ids=str)
def test_a_rules_own_engine_equals_the_general_one(compiled_rule, space, monkeypatch):
    short = random_rule_sweep(4, compiled_rule, 40, 5, **space)
    long = stuck_rule_sweep(4, compiled_rule, 4, 300, shape=(30, 34), **space)
    for options in (short, long):
        with monkeypatch.context() as patch:
            patch.setenv("SCHELLING_GPU_ENGINE", "own")
            on_its_own = replicas_of(plan_of(**options))
        assert_equal_cpu(on_its_own, options)


def test_a_rule_gets_its_own_engine_where_that_repays(monkeypatch, tmp_path):
    cached, (paper, drawn, listed) = set(), plan_of(tolerance=0, order="shuffled, drawn, listed").points.kinds
    monkeypatch.setenv("SCHELLING_GPU_ENGINE", "auto")
    monkeypatch.setattr(engines, "compile_engine", lambda variant: cached.add(variant.is_general or variant))
    monkeypatch.setattr(engines.take_step, "is_compiled", lambda variant: (variant.is_general or variant) in cached)
    monkeypatch.setattr(engines.take_step, "was_ever_compiled", lambda _: bool(cached))
    monkeypatch.setattr(engines.take_step, "cache_file", lambda variant: tmp_path / f"step_now_{hash(variant)}.nbi")
    monkeypatch.setattr(engines, "build_digest", lambda: "now")
    (tmp_path / "step_earlier_1.seen").touch()  # of another build, so it must not count

    def is_general(process, seconds):
        process.get_ready(seconds)
        return [process.variant_for(kind).is_general for kind in seconds]

    assert is_general(engines.Engines(), {paper: 1, drawn: 1}) == [True, True]
    cached.clear()
    process = engines.Engines()
    assert is_general(process, {paper: 1}) == [False]  # a first run
    assert is_general(process, {paper: 1, listed: 1}) == [False, True]  # several rules share the general one
    assert is_general(process, {drawn: 1}) == is_general(process, {drawn: 1}) == [True]
    assert is_general(engines.Engines(), {drawn: 1}) == [False]  # a later process comes back to it
    assert is_general(process, {drawn: 1, listed: 1}) == [False, True]
    process.count(listed, process.variant_for(listed), 100)
    assert not process.variant_for(listed).is_general
    process.may_wait = False
    assert process.variant_for(listed).is_general
    assert is_general(engines.Engines(), {listed: 100, paper: 1}) == [False, False]
    cached.clear()
    assert is_general(engines.Engines(), {paper: 1}) == [False]  # so that no rule is seen only once any more
    assert is_general(engines.Engines(), {drawn: 1}) == [False]  # it has to wait either way
    assert is_general(engines.Engines(), {listed: 1}) == [True]  # but now rules are being tried


def test_the_time_left_leaves_out_the_wait_before_the_first_work(capsys):
    clock = SimpleNamespace(now=0)
    with mock.patch("time.monotonic", lambda: clock.now), Reporter().progress(100, 0) as show:
        for clock.now, done in ((30, 1), (40, 11)):
            show(done)
    assert capsys.readouterr().err.splitlines() == [
        "1/100 replicas (1%) in 30 s",
        "11/100 replicas (11%) in 40 s, 89 s left",
    ]


def test_a_damaged_cache_is_rebuilt_and_each_processor_has_its_own_files():
    def measure(**environment):
        script = "import schelling_gpu; print(schelling_gpu.measure([[1] * 5] * 5)['c_index'])"
        environment = os.environ | {"NUMBA_CACHE_DIR": "cache", **environment}
        assert subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True).stdout == b"0.0\n"

    measure()
    for suffix in ("nbi", "nbc"):
        (file,) = Path("cache").rglob(f"*.{suffix}")
        file.write_bytes(b"")
        measure()
        assert file.stat().st_size
    measure(NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")
    assert len(list(Path("cache").rglob("*.nbi"))) == 2


def test_the_own_engine_of_a_large_city_equals_the_general_one(monkeypatch):
    """It keeps a record for each home, and fetches ahead."""
    options = {"city": scattered_town(20_000, 12), "groups": 4, "f1": "2/24", "f2": "9/24, 18/24", "replicas": 1}
    options |= {"steps": 30, "move_rate": 0.05}
    variant = Variant.of(plan_of(**options).points[0].kind, is_general=False)
    assert variant.is_large and variant.has_records
    with monkeypatch.context() as patch:
        patch.setenv("SCHELLING_GPU_ENGINE", "own")
        on_its_own = replicas_of(plan_of(**options))
    assert_equal_cpu(on_its_own, options)

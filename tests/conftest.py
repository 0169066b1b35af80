import os
import sys

import pytest
from hypothesis import HealthCheck, settings

from tests import tiers
from tests.cases import EVERY_RULE
from tests.emulator.process import GpuProcess, has_real_gpu

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, suppress_health_check=HealthCheck)
settings.load_profile("seeded")
# One engine then serves all rules. The tests of the own engines, and of the choice between them, set this anew.
os.environ.setdefault("SCHELLING_GPU_ENGINE", "general")


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="run every case of every test, as CI does")
    parser.addoption("--kills", type=int, default=6, help="how often to stop a running sweep at a random moment")
    parser.addoption("--pair-seed", type=int, default=1, help="which pairs of features to draw")
    parser.addoption("--every-rule", action="store_true", help="compile the kernels for every rule, not only for some")


def pytest_generate_tests(metafunc):
    if "compiled" in metafunc.fixturenames:
        metafunc.parametrize("compiled", EVERY_RULE, ids=str)
    if "costly_rule" in metafunc.fixturenames:
        costly = [rule for rule in EVERY_RULE if rule.homes and rule.groups > 2]
        metafunc.parametrize("costly_rule", costly if metafunc.config.getoption("every_rule") else costly[::6], ids=str)


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def emulator():
    """Calls a function in a process whose CuPy drives the emulator."""
    with GpuProcess(emulated=True) as process:
        yield process


@pytest.fixture(scope="session", params=["emulated", *["real"] * has_real_gpu()])
def gpu(request):
    """The emulator, and the machine's GPU too if it has one."""
    if request.param == "emulated":
        yield request.getfixturevalue("emulator")
    else:
        with GpuProcess(emulated=False) as process:
            yield process


def pytest_collection_modifyitems(config, items):
    for item in filter(tiers.is_quick, items):
        item.add_marker("quick")
    # Whoever names a test means all of it.
    names_tests = config.getoption("keyword") or any("::" in argument for argument in config.args)
    if not config.getoption("all") and not names_tests:
        kept = tiers.usual(items)
        config.hook.pytest_deselected(items=list(set(items) - set(kept)))
        items[:] = kept


@pytest.fixture(autouse=True)
def closing_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")

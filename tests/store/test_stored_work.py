"""Nothing that a user has stored is replaced unasked, dropped or misread."""

import os
import pickle
import shutil
import stat
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
import pytest
import xarray as xr

import schelling_gpu as sg
from schelling_gpu import RunError, UserError
from schelling_gpu.runner import loop
from schelling_gpu.store.journal import Journal
from tests.helpers import ROOT, SMALL, assert_same_data, cli, datasets, interrupted_sweep, small_sweep, sweep

FIXTURES = ROOT / "tests" / "fixtures"


@pytest.mark.parametrize("first", [None, "overwrite", "extend"])
def test_resuming_replaces_only_the_file_that_it_was_allowed_to(first):
    if first:
        small_sweep(replicas=2)
    interrupted_sweep(**SMALL, **{first: True} if first else {})
    shutil.copytree(".", "../copy", dirs_exist_ok=True)
    other = small_sweep("other.h5", seed=8).read_bytes()
    Path("other.h5").replace("a.h5")
    with pytest.raises(UserError, match=r"a\.h5\.parts holds unfinished work, and .*a\.h5 is not the file"):
        sweep()
    assert Path("a.h5").read_bytes() == other
    assert_same_data(sweep("../copy/a.h5"), small_sweep("fresh.h5"))  # a copy of the right file will do
    shutil.rmtree("../copy")
    if first != "extend":
        assert_same_data(sweep(overwrite=True), "fresh.h5")


def test_a_file_that_appears_in_mid_run_is_left_alone():
    def fill_and_intrude(*arguments, fill=loop.fill_result):
        fill(*arguments)
        Path("a.h5").write_text("mine")

    with mock.patch.object(loop, "fill_result", fill_and_intrude), pytest.raises(RunError, match="has appeared"):
        small_sweep()
    assert Path("a.h5").read_text() == "mine"
    Path("a.h5").unlink()
    assert_same_data(sweep(), small_sweep("b.h5"))


def test_extending_keeps_what_the_user_added():
    with h5py.File(small_sweep(), "r+") as file:
        file.attrs["note"], file["moves"].attrs["unit"] = "für später", np.int8(3)
        file["mine/weights"], file["shortcut"] = [1.5, 2.5, 4], h5py.SoftLink("/mine/weights")
        file["mine"].attrs["empty"] = h5py.Empty("f")
    xr.Dataset({"quality": ("point", [4, 5])}).to_netcdf("a.h5", mode="a", engine="h5netcdf")
    sweep(extend=True, replicas=4, steps=40)
    with h5py.File("a.h5") as file:
        assert (file.attrs["note"], file["moves"].attrs["unit"].dtype) == ("für später", np.int8)
        assert file["shortcut"][:].tolist() == [1.5, 2.5, 4] and "empty" in file["mine"].attrs
    with sg.load("a.h5") as data:
        assert sg.select(data, f2="20/24")["quality"] == 5 and data.sizes["replica"] == 4
    before = Path("a.h5").read_bytes()
    with pytest.raises(UserError, match=r"cannot keep .*quality \(it runs along point"):
        sweep(extend=True, f2=1)
    assert Path("a.h5").read_bytes() == before and not Path("a.h5.parts").exists()


@pytest.mark.parametrize(
    ("name", "replace"),
    [
        ("a.h5", lambda: sweep("link.h5", extend=True, replicas=4)),
        ("a.h5", lambda: small_sweep("link.h5", seed=2, overwrite=True)),
        ("a.csv", lambda: cli("export", "a.h5", "-o", "link.csv", "--overwrite")),
    ],
)
def test_replacing_keeps_the_mode_and_the_link(name, replace):
    small_sweep(), Path("a.csv").touch()
    path, link = Path(name), Path(name.replace("a.", "link."))
    path.chmod(0o600), link.symlink_to(path)
    before = path.read_bytes()
    replace()
    assert stat.S_IMODE(path.stat().st_mode) == 0o600 and link.is_symlink() and path.read_bytes() != before


def test_any_flipped_bit_in_a_part_is_noticed():
    interrupted_sweep(**SMALL | {"steps": 2, "size": 5})
    journal = Journal(Path("a.h5.parts").resolve())
    (part,), header = journal.folder.glob("part-*"), journal.header()
    content, ((whole, _),) = part.read_bytes(), journal.saved_results([part])
    noticed = 0
    for position in range(0, len(content), 3):
        damaged = bytearray(content)
        damaged[position] ^= 1 << position % 8
        part.write_bytes(damaged)
        read = list(journal.saved_results(journal.saved(header).parts))
        noticed += not read
        for results, _ in read:  # such bits as a member's date mean nothing
            np.testing.assert_equal(results, whole)
    assert noticed > len(content) // 4
    part.write_bytes(content.replace(b"(6, 3)", b"(6, 1)", 1))
    assert_same_data(sweep(), small_sweep("b.h5", steps=2, size=5))


def test_a_changed_journal_header_is_noticed():
    interrupted_sweep(**SMALL)
    header = Path("a.h5.parts/sweep.json")
    header.write_text(header.read_text().replace("seed = 7", "seed = 6"))
    with pytest.raises(UserError, match="is damaged"):
        sweep()


def test_names_that_are_not_utf_8():
    name, table = os.fsdecode(b"caf\xe9.h5"), os.fsdecode(b"go\xfbt.csv")
    Path(table).write_text(
        "friends,neighbors,utility\n" + "".join(f"{f},{n},{f / n}\n" for n in range(1, 9) for f in range(n + 1))
    )
    small_sweep(name)
    sweep(initial=name, initial_point=0, utility=table, radius=1, steps=2, replicas=1)
    assert "caf\\xe9.h5" in cli("info", "a.h5")
    assert sg.replay(name, point=0, every=10, output="again.h5").attrs["replay_of"].startswith("caf\\xe9.h5")


def test_a_closed_dataset_never_reads_another_sweep():
    data, final = sg.load(small_sweep()), datasets("a.h5")["moves"]
    data.close()
    with sg.load("a.h5") as reopened:
        pass
    np.testing.assert_array_equal(reopened["moves"], final)
    small_sweep(seed=8, overwrite=True)
    with pytest.raises(UserError, match="has been replaced"):
        data["moves"].load()


def test_an_unfinished_sweeps_dataset_can_be_sent():
    interrupted_sweep(**SMALL)
    data = sg.load("a.h5")
    xr.testing.assert_identical(pickle.loads(pickle.dumps(data)), data.chunk().compute(scheduler="processes"))


def test_the_earlier_c_index_is_never_mixed_in_silently():
    shutil.copy(FIXTURES / "format-2.h5", "a.h5")
    stored = datasets("a.h5")["c_index"]
    with pytest.warns(UserWarning, match="may count empty land as integrated"):
        sweep(extend=True, replicas=stored.shape[1] + 1)
    np.testing.assert_array_equal(datasets("a.h5")["c_index"][:, :-1], stored)
    assert "empty land" in cli("info", "a.h5") and "empty land" not in cli("info", small_sweep("b.h5"))
    shutil.copytree(FIXTURES / "format-2-journal", "c.h5.parts")
    with pytest.warns(UserWarning, match="may count empty land as integrated"):
        sweep("c.h5")


def test_a_closed_dask_client_is_named():
    from distributed import Client

    with Client(n_workers=0, processes=False, dashboard_address=None) as client:
        pass
    with pytest.raises(UserError, match="client is closed"):
        small_sweep(scheduler=client)

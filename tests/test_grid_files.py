import codecs
import io
from contextlib import suppress
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import schelling_gpu
from schelling_gpu import UserError, limits
from schelling_gpu.spec.grids import parse_color, read_grid
from schelling_gpu.spec.tables import parse_table
from tests import oracles
from tests.helpers import assert_same_data, cli, datasets, grid, small_sweep, sweep

COLOR = grid("BBG..G", "B.GGBG", "BBBGGG", ".GBBG.", "GGB.BB", "BG.GBB")
THRESHOLDS = np.where(COLOR > 0, np.indices((6, 6)).sum(axis=0) % 3 * 7 / 24, np.nan)


def as_text(cells, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in cells)


def saved_by(save, cells, **options):
    file = io.BytesIO()
    save(file, cells, **options)
    return file.getvalue()


def write(content, name="ma grille é.csv"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


CSV = as_text(COLOR)


@pytest.mark.parametrize(
    "content",
    [
        *(as_text(COLOR, delimiter) for delimiter in (",", ";", "\t", " ", "   ", ", ", "")),
        codecs.BOM_UTF8 + CSV.encode(),
        as_text(COLOR, "\t").encode("utf-16"),
        ("Côte, 2020\n" + CSV).encode("cp1252"),
        CSV.replace("\n", "\r\n"),
        CSV.replace("\n", ",\n"),
        "\n" + CSV.replace("\n", "\n,,,,,\n", 2) + "\n\n",
        "sep=,\nMy city,,,,,\nA,B,C,D,E,F\n" + CSV + "Source: census\n",
        "Grid 1\n# a comment\n" + as_text(COLOR, " "),
        CSV.replace("0", ""),
        CSV.replace("0", "NA").replace("1", "Blue").replace("2", "GREEN"),
        as_text([[f'"{cell},0"' for cell in row] for row in COLOR], ";"),
        pd.DataFrame(COLOR).to_csv(),
        pd.DataFrame(COLOR).to_csv(index=False),
        '"V1" "V2" "V3" "V4" "V5" "V6"\n' + as_text([[f'"{n}"', *row] for n, row in enumerate(COLOR, 1)], " "),
        saved_by(np.savetxt, COLOR),
        saved_by(np.save, COLOR),
        saved_by(np.save, np.asfortranarray(COLOR, ">f4")),
    ],
    ids=lambda content: repr(content[:24]),
)
def test_grids_as_people_save_them(content):
    np.testing.assert_array_equal(read_grid(write(content)).color, COLOR)


@pytest.mark.parametrize(
    "content",
    [
        as_text(THRESHOLDS),
        as_text(THRESHOLDS, ";").replace(".", ","),
        as_text([["" if np.isnan(cell) else f"{round(24 * cell)}/24" for cell in row] for row in THRESHOLDS]),
        as_text(np.nan_to_num(THRESHOLDS, nan=-1)),
        saved_by(np.savetxt, THRESHOLDS),
        saved_by(np.save, THRESHOLDS.astype(np.float32)),
    ],
    ids=lambda content: repr(content[:24]),
)
def test_thresholds_as_people_save_them(content):
    read = read_grid(COLOR, write(content))
    assert read.thresholds == (0, Fraction(7, 24), Fraction(14, 24))
    np.testing.assert_array_equal(read.tolerance_class, np.nan_to_num(THRESHOLDS * 24 / 7).round())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CSV.replace("1,1,1", "1,3,1"), "line 3, cell 2: '3' is not a color"),
        (CSV.replace("1,1,1", "1,1"), "line 3 has 5 cells, but line 1 has 6"),
        (as_text(COLOR[:5]), "5 rows and 6 columns"),
        ("#DIV/0!" + CSV[1:], "line 1, cell 1: '#DIV/0!' is not a color"),
        ("", "no grid"),
        (as_text(np.zeros((6, 6), int)), "no agents"),
        (saved_by(np.save, COLOR.astype(object)), "Python objects"),
        (saved_by(np.save, COLOR)[:-5], "damaged"),
        (saved_by(np.save, COLOR).replace(b"(6, 6), }       ", b"(99999, 99999),}"), "damaged"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\r" + bytes(range(1, 200)), "not a text file"),
        ("1," * 5000, "too large"),
    ],
    ids=lambda content: repr(content[:24]),
)
def test_bad_grids_name_the_cause(content, message):
    with pytest.raises(UserError, match=message):
        sweep(tolerance=0, initial=write(content))


def test_a_huge_file_is_not_read():
    with open("huge.csv", "wb") as file:
        file.truncate(limits.INPUT_FILE_BYTES + 1)
    with pytest.raises(UserError, match="over 256 MB"):
        read_grid("huge.csv")


@given(
    st.integers(3, 7).flatmap(lambda size: arrays(np.int8, (size, size), elements=st.integers(0, 2))),
    st.sampled_from([",", ";", "\t", " "]),
    st.sampled_from(["", "Title\n", "\n\n"]),
)
def test_any_written_grid_reads_back(color, delimiter, heading):
    assert parse_table(heading + as_text(color, delimiter), parse_color).tolist() == color.tolist()


@given(st.text('012,;\t "\n#x.', max_size=40))
def test_any_text_gives_colors_or_a_plain_error(text):
    with suppress(UserError):
        assert set(parse_table(text, parse_color).ravel()) <= {0, 1, 2}


def test_a_sweep_starts_from_the_grids_and_reruns_without_them():
    Path("specs").mkdir()
    files = write(CSV, "specs/city.csv"), write(as_text(THRESHOLDS), "specs/f.csv")
    write('initial = "city.csv"\ninitial_thresholds = "f.csv"\nsteps = 5\nreplicas = 2', "specs/s.toml")
    data = datasets(sweep("a.h5", "specs/s.toml"))
    for replica in range(2):
        np.testing.assert_array_equal(data["color"][0, replica, 0], COLOR)
        thresholds = np.where(COLOR > 0, data["thresholds"][0][data["tolerance_class"][0, replica, 0]], np.nan)
        np.testing.assert_allclose(thresholds, THRESHOLDS)
    assert (data["size"], data["density"]) == (6, 29 / 36)
    for name in files:
        Path(name).unlink()
    assert_same_data(sweep("b.h5", "a.h5"), "a.h5")


def test_options_that_contradict_a_grid_are_refused():
    with pytest.raises(UserError, match="size is 50, but the initial grid has 6"):
        sweep(tolerance=0, initial=COLOR, size=50)
    with pytest.raises(UserError, match="no tolerance is given"):
        sweep(initial=COLOR)
    with pytest.raises(UserError, match="both give the thresholds"):
        sweep(initial=COLOR, initial_thresholds=THRESHOLDS, tolerance=0)


def test_going_on_from_a_snapshot_keeps_each_agents_rank_under_new_thresholds():
    earlier = datasets(small_sweep(size="12, 14"))
    with pytest.raises(UserError, match="holds 4 points"):
        sweep("b.h5", initial="a.h5")
    chosen = {"initial": "a.h5", "initial_point": 2, "initial_replica": 1, "steps": 1, "replicas": 1}
    for name, new, thresholds in (("b.h5", {}, [3 / 24, 20 / 24]), ("c.h5", {"f1": 0, "f2": 1}, [0, 1])):
        later = datasets(sweep(name, **chosen, **new))
        assert later["thresholds"].tolist() == [thresholds]
        for cells in ("color", "tolerance_class"):
            np.testing.assert_array_equal(later[cells][0, 0, 0], earlier[cells][2, 1, -1, :12, :12])


def test_measure_prints_the_indices_of_a_grid_or_a_snapshot():
    def printed(*words):
        return {name: float(value) for name, value in map(str.split, cli("measure", *words).splitlines())}

    of_file = printed(write(CSV), "--thresholds", write(as_text(THRESHOLDS), "f.csv"))
    assert of_file["moran_color"] == pytest.approx(oracles.moran(COLOR, COLOR > 0, 2), abs=1e-6)
    assert of_file["moran_tolerance"] == pytest.approx(oracles.moran(THRESHOLDS, COLOR > 0, 2), abs=1e-6)
    stored = schelling_gpu.load(small_sweep())["moran_tolerance"][1, 2, 0].item()
    assert printed("a.h5", "--point", 1, "--replica", 2, "--step", 0)["moran_tolerance"] == pytest.approx(
        stored, abs=1e-6
    )

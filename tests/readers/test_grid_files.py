import codecs
import io
import warnings
from contextlib import suppress
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import schelling_gpu
from schelling_gpu import UserError, limits
from schelling_gpu.inputs.grids import GridReader
from tests import oracles
from tests.helpers import assert_same_data, cli, datasets, grid, small_sweep, sweep, zipped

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


def read_grid(source, thresholds=None, **options):
    return GridReader.of(options).grid(source, thresholds)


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
        (as_text(COLOR[:2]), "2 rows and 6 columns"),
        ("#DIV/0!" + CSV[1:], "line 1, cell 1: '#DIV/0!' is not a color"),
        ("", "no grid"),
        (as_text(np.zeros((6, 6), int)), "no agents"),
        (saved_by(np.save, COLOR.astype(object)), "Python objects"),
        (saved_by(np.save, COLOR)[:-5], "damaged"),
        (saved_by(np.save, COLOR).replace(b"(6, 6), }       ", b"(99999, 99999),}"), "damaged"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\r" + bytes(range(1, 200)), "image is damaged"),
        (bytes(range(200)), "not a text file"),
        (b"\xff\xd8\xff\xe0", "a JPEG.*as PNG"),
        (zipped({"[Content_Types].xml": ""}), "a workbook.*as CSV"),
        (zipped({"a.csv": "1,2,0"})[:40], "not a zip file.*download it again"),
        ('"export-world data (NetLogo 6.4.0)"\n', "a NetLogo world.*xcor"),
        ("ncols 100000\nnrows 100000\n1 2\n", "too large"),
        (as_text(np.where(COLOR == 2, -1, COLOR)), "probably in another coding.*--codes"),
        ("x,y,type\n0,0,1\n0,0,2\n3,3,1\n", "lines 2 and 3 name one cell"),
        ("1," * 5000, "one line of 5,001 cells"),
        (("1," * 5000 + "\n") * 3, "too large"),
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


def r_table(color, sep, names):
    rows = [[f'"{number}"'] * names + list(row) for number, row in enumerate(color, 1)]
    header = [['""'] * (sep == ",") + [f'"V{number + 1}"' for number in range(len(color[0]))]] * names
    return as_text(header + rows, sep)


def blanked(color):
    return pd.DataFrame(color).replace(0, np.nan)


SAVERS = {
    "plain": as_text,
    "titled": lambda color: "My city\n\n" + as_text(color, "\t"),
    "numpy": lambda color: saved_by(np.savetxt, color),
    "numpy, whole": lambda color: saved_by(np.savetxt, color, fmt="%d", delimiter=",", header="a city"),
    "packed": lambda color: as_text(color, ""),
    "pandas": lambda color: pd.DataFrame(color).to_csv(),
    "pandas, no index": lambda color: pd.DataFrame(color).to_csv(index=False),
    "pandas, no header": lambda color: pd.DataFrame(color).to_csv(header=False),
    "pandas, NaN": lambda color: blanked(color).to_csv(),
    "pandas, NaN, no index": lambda color: blanked(color).to_csv(index=False),
    "write.csv": lambda color: r_table(color, ",", True),
    "write.table": lambda color: r_table(color, " ", True),
    "write.table, NA": lambda color: r_table(np.where(color, color.astype(str), "NA"), " ", False),
    "spreadsheet": lambda color: blanked(color).astype("Int8").to_csv(index=False, header=False, lineterminator="\r\n"),
    "spreadsheet, German": lambda color: blanked(color).to_csv(sep=";", decimal=",", index=False, header=False),
}


def grids_with_vacant_lines(count):
    random = np.random.default_rng(0)
    for _ in range(count):
        color = random.integers(0, 3, random.integers(3, 8, 2))
        color *= np.outer(*(random.random(side) > random.choice([0, 0.3]) for side in color.shape))
        if {1, 2} <= set(color.ravel()):
            yield color


def without_margins(grid):
    rows, columns = np.nonzero(grid)
    return grid[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1].tolist()


@pytest.mark.parametrize("saver", SAVERS)
def test_any_saved_grid_comes_back_cell_for_cell_or_is_refused(saver):
    """The exception is a table that is square only without its blank margins, which says so."""
    grids, refused = list(grids_with_vacant_lines(300)), 0
    for color in grids:
        try:
            with warnings.catch_warnings(record=True, action="always") as said:
                read = read_grid(write(SAVERS[saver](color))).color
        except UserError as error:
            assert "--layout" in error.fix, color
            refused += 1
            continue
        if said:
            assert "margins" in str(said[0].message) and len(read) == len(read.T)
            assert without_margins(read) == without_margins(color)
        else:
            assert read.tolist() == color.tolist()
    assert refused < len(grids) / 2


@given(st.text('012,;\t "\n#x.', max_size=40))
@pytest.mark.filterwarnings("ignore")
def test_any_text_gives_colors_or_a_plain_error(text):
    with suppress(UserError):
        assert set(read_grid(write(text)).color.ravel()) <= {0, 1, 2}


def test_layout_settles_what_is_refused():
    name = write("0,1,2\n1,2,1\n2,0,1\n1,1,2\n")
    with pytest.raises(UserError, match="--layout header or --layout bare"):
        read_grid(name)
    assert [read_grid(name, layout=word).color.shape for word in ("header", "bare")] == [(3, 3), (4, 3)]


WIDE = COLOR[:4]
LETTERS = np.array(list("FBM"))[WIDE]
AGENTS = pd.DataFrame([(x, y, WIDE[y, x] - 1) for y, x in np.argwhere(WIDE)], columns=["x", "y", "type"])


def image(pixels, kind="PNG", palette=None):
    picture = Image.fromarray(np.asarray(pixels, np.uint8))
    if palette:
        picture.putpalette(palette)
    return saved_by(lambda file, _: picture.save(file, kind), None)


def geotiff(cells, no_data):
    height, width = cells.shape
    with rasterio.MemoryFile() as file:
        place = rasterio.Affine(30, 0, 500_000, 0, -30, 4_000_000)
        with file.open("GTiff", width, height, 1, "EPSG:32636", place, "int16", no_data, compress="lzw") as raster:
            raster.write(cells, 1)
        return file.read()


def esri(cells):
    return (
        f"ncols {len(cells.T)}\nnrows {len(cells)}\nxllcorner 0\nyllcorner 0\ncellsize 30\nNODATA_value -9999\n"
        + as_text(cells, " ")
    )


PALETTE = [255, 255, 255, 0, 0, 255, 0, 128, 0]
BY_COLOR = "#FFFFFF=vacant,#0000ff=blue,#008000=green"


@pytest.mark.parametrize(
    ("content", "codes"),
    [
        (as_text(LETTERS, ""), "B=blue,M=green,F=vacant"),
        ("4 6\n" + as_text(LETTERS, " "), {"b": "blue", "m": "green", "f": "vacant"}),
        (as_text(LETTERS, "").replace("F", " "), "B=blue,M=green"),
        (as_text(np.where(WIDE == 2, -1, WIDE)), "1=blue,-1=green,0=vacant"),
        (as_text(WIDE + 3 * (np.arange(6) % 2)), "0=vacant,3=vacant,1=blue,4=blue,2=green,5=green"),
        (AGENTS.to_csv(), "0=blue,1=green"),
        (AGENTS.assign(pos=list(zip(AGENTS.x, AGENTS.y, strict=True)))[["pos", "type"]].to_csv(), "0=blue,1=green"),
        (
            AGENTS.assign(y=3 - AGENTS.y).set_axis(["xcor", "ycor", "color"], axis=1).to_csv(sep=";", index=False),
            "0=blue,1=green",
        ),
        (esri(WIDE), None),
        (geotiff(WIDE, -1), None),
        (image(WIDE * 100), "0=vacant,100=blue,200=green"),
        (image(WIDE, "GIF", PALETTE), BY_COLOR),
        (image(WIDE, palette=PALETTE), None),
        (image(np.reshape(PALETTE, (3, 3))[WIDE], "BMP"), BY_COLOR),
    ],
    ids=lambda content: repr(content)[:24],
)
@pytest.mark.filterwarnings("ignore:.*palette")
def test_other_formats_and_codings(content, codes):
    np.testing.assert_array_equal(read_grid(write(content), codes=codes).color, WIDE)
    if codes and codes != "0=blue,1=green":
        with pytest.raises(UserError, match=r"holds .*--codes"):
            read_grid(write(content), codes="7=blue" if content[:3] == b"GIF" else None)


def test_no_data_is_outside_and_so_is_zero_in_a_mask():
    cells = np.where(np.eye(4, 6), -9999, WIDE.astype(np.int16))
    for source in (write(esri(cells), "a.asc"), write(geotiff(cells, -9999), "a.tif"), np.ma.masked_less(cells, 0)):
        np.testing.assert_array_equal(read_grid(source).color, np.where(cells < 0, -2, cells))
        np.testing.assert_array_equal(GridReader().mask(source).color == -2, cells <= 0)


def test_a_missing_color_is_remarked_on():
    with pytest.warns(UserWarning, match="no green agent, so it is probably in another coding"):
        read_grid(write(as_text(COLOR % 2)))
    with pytest.raises(UserError, match="--codes"):
        read_grid(write(as_text(np.array(["", "0", "1"])[COLOR])))


def test_a_sweep_says_what_it_read():
    printed = cli("sweep", "--initial", write(as_text(WIDE)), "--tolerance", 0, "--edges", "bounded", "--dry-run")
    assert "4 rows, 6 columns, 9 blue, 10 green, 5 vacant, 0 outside" in printed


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

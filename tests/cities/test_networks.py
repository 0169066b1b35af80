"""Sweeps on cities, and cities from networks."""

import csv
import io
import pickle
import subprocess
import sys
from pathlib import Path

import esda
import h5py
import libpysal
import networkx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import mmwrite

import schelling_gpu as sg
from schelling_gpu import UserError, limits, plots
from schelling_gpu.plots import style
from schelling_gpu.runner.estimate import file_bytes
from tests.cases import random_city
from tests.helpers import assert_same_data, cli, interrupted_sweep, plan_of, process, scattered_town, sweep

SMALL = {"tolerance": "1/4, 1/2", "density": 0.8, "steps": 6, "replicas": 2, "seed": 1}
ONE_WAY = [[0, 1, 1, 0], [1, 0, 0, 0], [0, 0, 0, 1], [0, 0, 0, 0]]
BLOCKS = {"old": [30, 2, 20, 0, 9], "new": [3, 25, 10, 0, 9], "other": [0, 5, 5, 0, 9]}


def links(city):
    return city.neighbors.toarray().tolist()


def blocks(**options):
    return sg.City.from_areas(BLOCKS, list(BLOCKS), neighbors="area", vacancy=0.2, **options)


def test_every_kind_of_network_keeps_its_order_and_its_one_way_links():
    weighted = np.array(ONE_WAY) * -2.5 + np.eye(4)
    with_a_stored_zero = sparse.coo_matrix(([1, 1, 1, 1, 0, 3], ([0, 0, 1, 2, 3, 0], [1, 2, 0, 3, 0, 1])), (4, 4))
    graph = networkx.DiGraph()
    graph.add_nodes_from("zyxw")
    graph.add_edges_from(["zy", "zx", "yz", "xw", "ww", ("w", "z", {"weight": 0})])
    weights = libpysal.weights.W(
        {"z": ["y", "x"], "y": ["z"], "x": ["w"], "w": []}, id_order=list("zyxw"), silence_warnings=True
    )
    mmwrite("a.mtx", sparse.coo_array(ONE_WAY))
    for network in (ONE_WAY, weighted, with_a_stored_zero, graph, networkx.MultiDiGraph(graph), weights, "a.mtx"):
        assert links(sg.City.from_network(network)) == ONE_WAY
    assert links(sg.City.from_network(graph.to_undirected())) == links(sg.City.from_network(ONE_WAY, mutual=True))
    placed = sg.City.from_network(graph, {name: (number, 0) for number, name in enumerate("wxyz")})
    assert placed.places[:, 0].tolist() == [3, 2, 1, 0] and placed.area is placed.color is None


@pytest.mark.parametrize(
    "text",
    [
        "0 1\n0 2\n1 0\n2 3\n",
        "source,target\n10,11\n10,12\n11,10\n12,13",
        "Roads, as of 2011\n\nTarget;Source;Weight\n2;1;0,5\n3;1;1\n;;\n1;2;2\n4;3;1\n1;4;0\n",
        "# Directed graph\n# FromNodeId\tToNodeId\n2\t3\n1\t0\n0\t2\n0\t1\n",
        "0 1 {}\n0 2 {'weight': 2.5, 'kind': 'road'}\n1 0 {}\n2 3 {}\n3 0 {'weight': 0}\n",
        '"from","to"\n"1","Old Mill","Docks"\n"2","Old Mill","Hill, N"\n"3","Docks","Old Mill"\n"4","Hill, N","w"\n',
        ",0,1\n0,0,1\n1,0,2\n2,1,0\n3,2,3\n",
        "0.0e+00 1.0e+00\n0.0e+00 2.0e+00\n1.0e+00 0.0e+00\n2.0e+00 3.0e+00\n",
        "1E+00,2\n1E+00,3\n2E+00,1\n3E+00,4\n",
        "a b\na c\nb a\nc d\n",
        "here,there\n0,1\n0,2\n1,0\n2,3\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_lists_of_edges_are_read_as_people_save_them(text, encoding):
    Path("edges.txt").write_text(text, encoding, newline="\r\n")
    assert links(sg.City.from_network("edges.txt")) == ONE_WAY


def test_a_list_without_a_pair_in_both_orders_is_mutual_with_a_word():
    Path("edges.txt").write_text("0 1\n1 2\n3\n")
    Path("places.csv").write_text("id;x;y\n3,0;3,5;0\n2;2;0\n1;1;0\n0;0;0\n")
    with pytest.warns(UserWarning, match="--mutual yes or no"):
        assert sg.City.from_network("edges.txt").neighbors.sum(axis=1).tolist() == [1, 2, 1, 0]
    assert "4 homes, 2 links, 2 homes without" in cli(
        "city", "edges.txt", "--mutual", "no", "--places", "places.csv", "-o", "a.h5"
    )
    assert sg.City.load("a.h5").places[:, 0].tolist() == [0, 1, 2, 3.5]


@pytest.mark.parametrize(
    ("network", "message"),
    [
        ("0 1\n1 2 3 4\n2 0\n", "line 2"),
        ("0,1,1,0\n1,0,0,0\n0,0,0,1\n", "4 cells"),
        ("ward borders\na b\nb c\nc a\nc d\n", "line 1.*may be headings"),
        ("2020 1 2\n2020 2 3\n2020 3 1\n", "which two of its three columns"),
        ("%%MatrixMarket matrix coordinate pattern general\n500000000 500000000 1\n1 2\n", "claims 500,000,000 rows"),
        ("%%MatrixMarket matrix coordinate pattern general\n5 5 500000000\n1 2\n", "500,000,000 entries"),
        ("# nothing\n", "no edge"),
        ("source,target\n", "no edge"),
        ("source,target\n1,\n2,\n", "no edge"),
        ("source,target\n1,2\nNA,3\n3,4\n", "line 3 has 'NA'"),
        (np.ones((2, 3)), "2 rows and 3 columns"),
        ([[0, np.nan], [1, 0]], "NaN"),
        (networkx.star_graph(limits.NEIGHBORS + 1), "the node 0 sees 1,001"),
        (sparse.coo_array((limits.HOMES + 1,) * 2), "A city has 2 to"),
        (object(), "is no network"),
    ],
)
def test_bad_networks(network, message):
    if isinstance(network, str):
        Path("edges.txt").write_text(network)
    with pytest.raises(UserError, match=message):
        sg.City.from_network("edges.txt" if isinstance(network, str) else network)


@pytest.mark.statistical
def test_a_network_of_a_grids_windows_gives_that_grids_statistics():
    options = {"f1": "3/24", "f2": "14/24", "density": 0.9, "steps": 30, "replicas": 200, "seed": 1}
    point = plan_of(size=16, **options).points[0]
    windows = np.array([np.isin(range(256), point.space.neighbors_of(cell)) for cell in range(256)])
    on_grid = sg.load(sweep("grid.h5", size=16, **options)).isel(point=0, step=-1)
    in_city = sg.load(sweep("city.h5", city=sg.City.from_network(windows), **options)).isel(point=0, step=-1)
    for name in ("moran_color", "moran_tolerance", "like_share", "moves"):
        error = np.hypot(on_grid[name].std(), in_city[name].std()) / np.sqrt(200)
        assert abs(on_grid[name].mean() - in_city[name].mean()) < 4 * error < 0.3 * on_grid[name].mean(), name


def test_the_measures_of_a_city_with_one_way_links():
    city = random_city(1, 6)
    model = sg.Model(city=city, f1=0, f2=1, density=0.8, seed=1).step(3)
    held, measured = model.color > 0, model.measure()
    weights = libpysal.weights.WSP(sparse.csr_matrix(city.neighbors[held][:, held], dtype=float)).to_W(
        silence_warnings=True
    )
    for name, values in (("moran_color", model.color), ("moran_tolerance", model.thresholds)):
        assert measured[name] == pytest.approx(esda.Moran(values[held], weights, "B", permutations=0).I)
    graph = networkx.from_scipy_sparse_array(city.neighbors)
    of_each = [
        networkx.number_connected_components(graph.subgraph(np.flatnonzero(model.color == color))) for color in (1, 2)
    ]
    assert measured["clusters"] == sum(of_each) >= model.measure(join="vacancies")["clusters"]
    assert np.isnan([measured[name] for name in ("c_index", "dissimilarity", "theil", "isolation")]).all()
    assert sg.measure(model.color, model.thresholds, city=city)["moran_tolerance"] == measured["moran_tolerance"]


def test_the_observed_start_keeps_each_areas_people_and_the_random_one_only_the_totals():
    city = blocks()
    data = sg.load(sweep(city=city, initial="observed, random", f1=0, f2=1, steps=1, replicas=2))
    assert data["color"].dims == ("point", "replica", "snapshot_step", "home")
    observed, shuffled = data["color"].values[:, :, 0]

    def by_area(color):
        return pd.crosstab(city.area, color).to_numpy()[:, 1:].T.tolist()

    without_the_empty = [[count for area, count in enumerate(counts) if area != 3] for counts in BLOCKS.values()]
    assert (
        by_area(city.color) == by_area(observed[0]) == by_area(observed[1]) == without_the_empty != by_area(shuffled[0])
    )
    assert (observed[0] != observed[1]).any() and (data["group_size"] == [61, 47, 19]).all()
    np.testing.assert_array_equal(
        sg.Model(city=city, initial="observed", f1=0, f2=1, seed=data.seed).color, observed[0]
    )
    assert sg.Model(city=city, groups=2, density=0.5, tolerance=0).measure()["moves"] == 0


def test_a_grid_file_stays_a_grid_and_supplies_its_people():
    color = np.array([[-2, 1, 1, 1, 0], [1, 1, 1, 2, 2], [-2, 0, 1, 2, -2]])
    np.savetxt("town.csv", color, "%d", ",")
    data = sg.load(
        sweep(city="town.csv", initial="observed, random", edges="bounded", tolerance=0, steps=0, replicas=1, seed=1)
    )
    observed, shuffled = data["color"].values[:, 0, 0]
    assert (observed == color).all() and (shuffled != color).any() and ((shuffled == -2) == (color == -2)).all()
    assert sorted(shuffled.flat) == sorted(color.flat)
    assert_same_data(sweep("again.h5", "a.h5"), "a.h5")
    masked = sg.Model(mask=color != -2, density="10/12", blue_fraction=0.7, edges="bounded", tolerance=0, seed=1)
    np.testing.assert_array_equal(masked.color, shuffled)


@pytest.mark.filterwarnings("ignore:Cannot tell", "ignore:Several points")
def test_a_grid_files_agents_are_what_fit_and_maps_compare_with():
    halves, stripes = np.repeat([[1] * 3 + [2] * 3], 6, axis=0), np.tile([1, 2], (6, 3))
    cities = {"halves.csv": halves, "stripes.csv": stripes}
    for name, color in cities.items():
        np.savetxt(name, color, "%d", ",")
    options = {"initial": "observed, random", "edges": "bounded", "tolerance": 0, "steps": 1, "replicas": 2, "seed": 1}
    data = sg.load(sweep(city=list(cities), **options))
    with pytest.raises(UserError, match="several cities"):
        sg.fit(data)
    # Of the stripes, each tract of 3 × 3 has twice as many of one group as of the other.
    for points, dissimilarity in (("0, 1", 1), ("2, 3", 1 / 3)):
        best = sg.fit(sg.select(data, point=points), "dissimilarity", tract=3).isel(point=0, index=0)
        assert [best["observed"], best["mean"], best["distance"]] == pytest.approx([dissimilarity, dissimilarity, 0])
    assert "0.333" in cli("fit", "a.h5", "--where", "point=3", "--tract", 3)
    with style.without_pyplot():
        for source in (sg.select(data, point=3), sg.Model(city="stripes.csv", edges="bounded", tolerance=0)):
            observed, simulated = (panel.images[0].get_array() for panel in plots.maps(source)[:, 0])
            assert (observed == stripes).all() and (simulated != stripes).any()
    with pytest.raises(UserError, match="no observed population"):
        sg.fit(sg.load(sweep("masked.h5", mask=stripes > 0, **options | {"initial": None})))
    with pytest.raises(UserError, match="no observed population"):
        plots.maps(sg.Model(mask=stripes > 0, edges="bounded", tolerance=0))


def test_a_citys_pattern_starts_a_sweep():
    city, run = blocks(), {"steps": 2, "replicas": 1, "seed": 1}
    model = sg.Model(city=city, f1=0, f2=0.6, seed=1).step(2)
    sweep(city=city, f1=0, f2=0.6, **run)
    np.savetxt("column.csv", model.color, "%d")
    starts = [
        {"initial": "a.h5"},
        {"initial": model},
        {"initial": model.color, "initial_thresholds": model.thresholds},
        {"initial": "column.csv", "initial_thresholds": model.thresholds, "groups": list(BLOCKS)},
    ]
    for start in starts:
        data = sg.load(sweep("b.h5", city="a.h5", **start, **run, overwrite=True))
        first = data.isel(point=0, replica=0, snapshot_step=0)
        assert data["group"].values.tolist() == list(BLOCKS) and (first["color"] == model.color).all()
        held = model.color > 0
        np.testing.assert_array_equal(first["thresholds"][first["tolerance_class"][held]], model.thresholds[held])
    assert_same_data(sweep("again.h5", "b.h5"), "b.h5")
    np.testing.assert_array_equal(sg.replay(sg.select(data, point=0))["color"][-1], data["color"][0, 0, -1])
    assert f"theil           {model.measure()['theil']:.6f}" in cli("measure", "a.h5")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(
            ({name: value}, f"{name} describes a grid")
            for name, value in {"size": 9, "edges": "torus", "radius": 1}.items()
        ),
        ({"choice": "nearest"}, "nearest needs a grid"),
        ({"initial": "segregated"}, "needs a grid"),
        ({"initial": np.ones((3, 3))}, "3 × 3 cells, and the city 159 homes"),
        ({"initial": np.resize([1, 2, -2], 159)}, "cannot be outside"),
        ({"initial": np.resize([1, 2, 0], 159), "city": None}, "Add --city"),
        ({"initial": "observed", "density": 0.5}, "its own head counts"),
        ({"initial": "observed", "city": random_city(1, 6)}, "no observed population"),
        ({"initial": "observed", "city": None}, "no observed population"),
        ({"stop_when": "c_index>0"}, "on a grid"),
        ({"city": networkx.path_graph(3)}, "Make a city of it first"),
        ({"city": None, "points": [{"city": random_city(1, 6)}, {"size": 9}]}, "both grids and cities"),
    ],
)
def test_what_has_no_meaning_in_a_city_is_refused(options, message):
    with pytest.raises(UserError, match=message):
        sweep(**{"city": blocks(), "tolerance": 0.5, **options})


def test_a_result_holds_its_city_and_needs_no_gis_library():
    blocks().save("town.h5")
    options = SMALL | {"city": "town.h5"}
    sweep("whole.h5", **options)
    interrupted_sweep("a.h5", **options | {"steps": 3, "snapshot_steps": 3})
    Path("town.h5").unlink()
    script = """if True:
        import sys
        sys.modules.update(dict.fromkeys(["geopandas", "shapely", "pyproj", "pyogrio", "networkx"]))
        import schelling_gpu as sg
        assert sg.measure("a.h5")["theil"].notnull().all()
        sg.sweep(output="a.h5")
        sg.sweep("whole.h5", "again.h5")
        try:
            sg.City.from_areas("a.shp", ["a", "b"])
        except sg.UserError as error:
            print(error.fix)
    """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert 'pip install "schelling-gpu[gis]"' in done.stdout, done.stderr
    assert_same_data("again.h5", "whole.h5")
    assert process("sweep", "-o", "a.h5", "--extend", "--steps", 6).returncode == 0
    np.testing.assert_array_equal(sg.load("a.h5")["color"][:, :, -1], sg.load("whole.h5")["color"][:, :, -1])
    assert sg.City.load("a.h5") == blocks()

    Path("spec.toml").write_text(cli("info", "a.h5", "--spec"))
    assert "--city" in process("sweep", "spec.toml", "-o", "b.h5").stderr
    with pytest.raises(UserError, match="no city file"):
        blocks().save("a.h5")
    with h5py.File(blocks().save("town.h5"), "r+") as file:
        file[f"cities/{blocks().identity}/neighbors"][0] = 10**6
    with pytest.raises(UserError, match="damaged"):
        sweep("c.h5", **options)


def test_cities_are_an_axis():
    cities = {"small": scattered_town(40, 4), "large": scattered_town(70, 6)}
    data = sg.load(sweep(city=cities, **SMALL))
    assert sg.unstack(data)["moves"].dims == ("tolerance", "city", "replica", "step")
    point = sg.select(data, city="small", tolerance="1/2")
    model = pickle.loads(pickle.dumps(sg.Model(city=cities["small"], tolerance=0.5, density=0.8, seed=1).step(2))).step(
        4
    )
    np.testing.assert_array_equal(point["color"][0, -1], model.color)
    np.testing.assert_array_equal(sg.replay(point)["color"][-1], model.color)
    np.testing.assert_allclose(sg.measure(data, quiet=True)["like_share"][..., -1], data["like_share"][..., -1])
    assert sg.measure(point["color"][0, -1])["clusters"] == model.measure()["clusters"]
    assert {row["city"] for row in csv.DictReader(io.StringIO(cli("export", "a.h5")))} == set(cities)
    cli("replay", "a.h5", "--where", "point=0", "--gif", "a.gif")
    assert "Wrote" in cli("plot", "a.h5") and "small: 40 homes, 160 links" in cli("info", "a.h5")

    for name, city in cities.items():
        city.save(f"{name}.h5")
    design = {"city": ["large.h5", "small.h5", "large.h5"], "tolerance": [0.5, 0.5, 0.25]}
    rows = sg.load(sweep("design.h5", design=design, **SMALL | {"tolerance": None}))
    np.testing.assert_array_equal(sg.select(rows, point=1)["color"], point["color"])
    assert_same_data(sweep("again.h5", "design.h5"), "design.h5")


def test_a_fit_finds_the_threshold_that_made_the_city_and_says_what_speaks_against_it():
    even = sg.City.from_areas({"a": [20] * 40, "b": [20] * 40}, ["a", "b"], vacancy=0.2, neighbors="area")
    made = sg.Model(city=even, f1=0, f2=0.7, m=0.2, seed=1).step(300).color
    table = pd.crosstab(even.area, made).rename(columns={1: "a", 2: "b"})
    city = sg.City.from_areas(table, ["a", "b"], vacancy=0.2, neighbors="area")
    data = sg.load(sweep(city=city, f1=0, f2="0, 0.1, 0.7", m=0.2, steps=300, replicas=8, seed=2))

    best = sg.fit(data, within=0.05).isel(point=0)
    assert best["f2"] == 0.7 and best["fits"] and "not that people hold" in best.attrs["summary"]
    measured = sg.measure(sg.select(data, f2=0.7), quiet=True)["theil"][:, -1]
    assert [float(best[name].sel(index="theil")) for name in ("mean", "sd")] == pytest.approx(
        [float(measured.mean()), float(measured.std(ddof=1))]
    )
    assert float(best["observed"].sel(index="theil")) == sg.measure(city.color, city=city)["theil"]
    with pytest.warns(UserWarning) as caught:
        sg.fit(sg.select(data, f2="0, 0.1"))
    assert [str(warning.message)[:14] for warning in caught] == ["No point fits:", "Several points", "Cannot tell wh"]
    early = sg.load(sweep("early.h5", city=city, tolerance=0.45, m=0.05, steps=8, replicas=8, seed=2))
    with pytest.warns(UserWarning) as caught:
        sg.fit(early, "group_dissimilarity", within=1)
    assert "still drifting" in str(caught[0].message)
    assert "observed" in cli("fit", "a.h5")
    with pytest.raises(UserError, match="no measure over areas"):
        sg.fit(data, "like_share")
    with pytest.raises(UserError, match="tract is for a grid"):
        sg.fit(data, tract=3)
    with style.without_pyplot():
        assert plots.maps(sg.select(data, f2=0.7))[0, 0].collections[0].get_array().size == 1600


def test_a_loaded_result_carries_its_city_to_another_process():
    data = sg.load(sweep(city=scattered_town(50, 4), tolerance="0, 1/2", steps=3, replicas=1))
    data.isel(point=1).to_netcdf("part.h5", engine="h5netcdf")
    expected = sg.measure(data, quiet=True)["like_share"].values.ravel().tolist()
    assert sg.measure("part.h5", quiet=True)["like_share"].values.ravel().tolist() == expected[2:]

    Path("sent").write_bytes(pickle.dumps(sg.unstack(data).load()))
    Path("a.h5").unlink()
    script = (
        "import pickle, schelling_gpu as sg\n"
        "data = pickle.load(open('sent', 'rb'))\n"
        "print(sg.measure(data, quiet=True)['like_share'].values.ravel().tolist(), end='')\n"
        "assert sg.measure(data['color'][0, 0, 0])['like_share'] > 0"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == str(
        expected
    )


def test_a_fit_takes_any_parameters_name_and_tells_a_takeover_from_no_run():
    town = sg.City.from_areas({"a": [6, 3], "b": [0, 1]}, "a,b", neighbors="area")
    short = {"city": town, "tolerance": 0.5, "steps": 50, "replicas": 2, "seed": 1}
    own = {"utility": lambda friends, neighbors, threshold, mean: friends / neighbors * mean, "parameters": "mean=0,1"}
    with pytest.warns(UserWarning):
        assert sorted(sg.fit(sg.load(sweep(**short, **own)))["parameter_mean"].values) == [0, 1]
    assert "parameter_mean" in cli("fit", "a.h5")
    with pytest.raises(UserError, match="one group has taken over"):
        sg.fit(sg.load(sweep("b.h5", **short, relocation="flip")))


def test_the_foretold_size_of_a_file_counts_its_city():
    options = {"city": scattered_town(20_000, 24), "tolerance": 0, "steps": 0, "replicas": 1}
    assert file_bytes(plan_of(**options), 1) == pytest.approx(sweep(**options).stat().st_size, rel=0.2)

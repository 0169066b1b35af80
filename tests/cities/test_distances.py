"""Distances are those on the ground, whatever the coordinate system of the source."""

from dataclasses import replace

import geopandas
import numpy as np
import pyproj
import pytest
import shapely
from libpysal import weights

import schelling_gpu as sg
from schelling_gpu import UserError
from tests.helpers import cli, sweep

pytestmark = pytest.mark.filterwarnings("ignore:rounding")
DISTORTING = [6933, 3857, "ESRI:102008", 4087]


def blocks():
    """Return 8 × 8 of 500 m near Chicago, in UTM, with newcomers in the north-east."""
    east, north = np.indices((8, 8)).reshape(2, -1)
    x, y = 440_000 + 500 * east, 4_630_000 + 500 * north
    counts = {"old": 30 - 2 * east - north, "new": 2 + east + 3 * north}
    return geopandas.GeoDataFrame(counts, geometry=shapely.box(x, y, x + 500, y + 500), crs=32616)


def town(crs, **options):
    return sg.City.from_areas(blocks().to_crs(crs), ["old", "new"], quiet=True, **options)


def meters_between(city, homes, others):
    degrees = np.transpose(pyproj.Transformer.from_crs(city.crs, 4326, always_xy=True).transform(*city.places.T))
    return pyproj.Geod(ellps="WGS84").inv(*degrees[homes].T, *degrees[others].T)[2]


def as_stored_earlier(city):
    return replace(city, true_places=None, true_centroids=None, meters_per_unit=1.0, is_checked=False)


@pytest.mark.parametrize("crs", [*DISTORTING, 3435, 4326])
def test_neighborhoods_moves_and_scales_are_true_to_a_percent(crs):
    city = town(crs, neighbors="300m")
    assert 297 < meters_between(city, *city.neighbors.nonzero()).max() < 303
    in_utm = sg.measure(town(32616), scales="600m,1100m")["spatial_theil"]
    np.testing.assert_allclose(sg.measure(city, scales="600m,1100m")["spatial_theil"], in_utm)
    options = {"tolerance": 0, "m": 1, "choice": "any", "reach": "1km", "track": True, "seed": 1}
    origin = sg.Model(city=city, **options).step().origin
    homes = np.flatnonzero(origin >= 0)
    moved = meters_between(city, homes, origin[homes])
    assert 980 < moved.max() < 1010


def test_a_local_projection_is_taken_as_it_is():
    assert town(32616).true_places is None and town(32616).meters_per_unit == 1


def test_a_stored_city_with_wrong_distances_is_corrected_for_new_work():
    as_stored_earlier(town(6933)).save("old.h5")
    right = sg.measure(town(6933), scales="1100m")["spatial_theil"]
    with pytest.warns(UserWarning, match="corrected"):
        np.testing.assert_allclose(sg.measure("old.h5", scales="1100m")["spatial_theil"], right)
    options = {"tolerance": 0.4, "reach": "1km", "steps": 3, "replicas": 1, "seed": 1}
    with pytest.warns(UserWarning, match="corrected"):
        sweep("a.h5", city="old.h5", **options)
    sweep("b.h5", city=town(6933), **options)
    np.testing.assert_array_equal(sg.load("a.h5")["color"], sg.load("b.h5")["color"])


@pytest.mark.filterwarnings("ignore:these runs keep")
def test_a_stored_sweep_goes_on_with_its_old_distances():
    old = as_stored_earlier(town(6933))
    old.save("old.h5")
    options = {"tolerance": 0.4, "reach": "1km", "replicas": 1, "seed": 1}
    sweep("whole.h5", city=old, steps=6, **options)
    sweep("a.h5", city=old, steps=3, **options)
    with pytest.warns(UserWarning, match="keep the old distances"):
        sweep("a.h5", city="old.h5", steps=6, extend=True, **options)
    np.testing.assert_array_equal(*(sg.load(path)["color"][:, :, -1] for path in ("a.h5", "whole.h5")))
    with pytest.warns(UserWarning, match="keep the old distances"):
        sg.replay("a.h5")


def test_exported_outlines_keep_their_shared_borders():
    random = np.random.default_rng(1)
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(random.uniform(0, 3000, (30, 2)))))
    wiggly = shapely.transform(shapely.segmentize(cells & shapely.box(0, 0, 3000, 3000), 50), lambda xy: xy + 4e5)
    shapes = [*wiggly, shapely.box(6e5, 6e5, 6e5 + 100, 6e5 + 100)]  # and a far island
    source = geopandas.GeoDataFrame({"old": [9] * 31, "new": [7] * 31}, geometry=shapes, crs=27700)
    sg.City.from_areas(source, ["old", "new"], quiet=True).save("city.h5")
    cli("export", "city.h5", "--by", "area", "-o", "a.gpkg")
    exported = geopandas.read_file("a.gpkg")
    links = [weights.Rook.from_dataframe(one, use_index=False, silence_warnings=True).s0 for one in (source, exported)]
    assert links[0] == links[1] > 100 and exported.geom_equals(source).all()


def test_an_area_on_the_other_side_of_the_earth_is_named():
    areas = blocks().to_crs(4326).assign(name=[f"Block {number}" for number in range(64)])
    areas.loc[63, "geometry"] = shapely.box(5, 0, 5.01, 0.01)
    with pytest.raises(UserError, match=r"Block 63.*thousands of kilometers"):
        sg.City.from_areas(areas, ["old", "new"])


@pytest.mark.parametrize("name", ["AREA", "geom", "fid", "Geometry"])
def test_a_kept_column_may_have_a_name_that_a_geopackage_uses(name):
    areas = blocks().assign(**{name: np.arange(64) / 2})
    sg.City.from_areas(areas, ["old", "new"], keep=name, quiet=True).save("city.h5")
    cli("export", "city.h5", "--by", "area", "-o", "a.gpkg")
    assert geopandas.read_file("a.gpkg")[name].tolist() == areas[name].tolist()

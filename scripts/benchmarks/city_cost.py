"""What building a city costs beside SciPy's search for the nearest neighbors alone, and how that grows with the links.

python -m scripts.benchmarks.city_cost AREAS.shp "white=a+b,asian=c"
"""

import resource
import sys
import time
import warnings
from collections.abc import Callable

import geopandas  # noqa: F401  # so that its import is not timed
import numpy as np
from scipy.spatial import KDTree

import schelling_gpu as sg
from scripts.benchmarks.harness import side_by_side

NEIGHBORS = 24


def build(people: str) -> sg.City:
    with warnings.catch_warnings(action="ignore"):
        return sg.City.from_areas(sys.argv[1], sys.argv[2], people=people, neighbors=NEIGHBORS, quiet=True)


def main() -> None:
    # The peak of memory never falls, so the sizes rise.
    for people in ("1", "1/10"):
        started = time.process_time()
        city = build(people)
        seconds, megabytes = time.process_time() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        links = NEIGHBORS * len(city)
        print(
            f"{len(city):,} homes: {seconds:.1f} s, {1e9 * seconds / links:.0f} ns a link, {megabytes:,.0f} MB at most"
        )
        del city

    places = build("1").places
    tree = KDTree(places)

    def building() -> Callable[[], float]:
        return lambda: len(build("1"))

    def searching() -> Callable[[], float]:
        return lambda: np.size(tree.query(places, NEIGHBORS + 1)[1])

    (ours, _), (search, _) = side_by_side(building, searching, seconds=10)
    print(f"Building takes {ours:.2f} s, and the search alone {search:.2f} s: {ours / search:.1f}×")


if __name__ == "__main__":
    main()

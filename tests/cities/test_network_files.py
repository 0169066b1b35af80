"""Networks as their programs write them."""

import gzip
import warnings

import libpysal
import networkx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import schelling_gpu as sg
from schelling_gpu import UserError
from tests.helpers import cli, saved

RING = networkx.to_numpy_array(networkx.cycle_graph(4))


def links_in(source, **options):
    return sg.City.from_network(source, quiet=True, **options).neighbors.toarray()


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "content",
    [
        "id,node_from,node_to\n1,1,2\n2,2,3\n3,3,4\n4,4,1\n",
        "year,origin,destination,flow\n2020,1,2,5\n2020,2,3,1\n2020,3,4,2\n2020,4,1,9\n2020,1,3,0\n",
        "#a b\nb #c\n#c d\nd #a\n",
        "0 1 1\n1 2 .5\n2 3 2.5\n3 0 1\n0 2 0.0e+00\n1 3 -0\n",
        "from;to;weight\n0;1;1\n1;2;0,5\n2;3;2\n3;0;1\n0;2;0,00\n",
        "0 1 {}\n1 2 {'weight': np.float64(2.0)}\n2 3 {}\n3 0 {}\n0 2 {'weight': np.float64(0.0)}\n",
        "(0, 0) (0, 1) {}\n(0, 1) (1, 1) {}\n(1, 1) (1, 0) {}\n(1, 0) (0, 0) {}\n",
        "0,1,0,1\n1,0,1,0\n0,1,0,1\n1,0,1,0\n",
        ",a,b,c,d\na,0,1,0,1\nb,1,0,1,0\nc,0,1,0,1\nd,1,0,1,0\n",
        gzip.compress(b"0 1\n1 2\n2 3\n3 0\n"),
    ],
)
def test_each_spelling_of_a_ring(content):
    np.testing.assert_array_equal(links_in(saved("edges.txt", content), mutual=True), RING)


def test_what_is_not_plain_is_said_or_can_be_named():
    saved("a.csv", "ward,borders\na,b\nb,c\nc,d\nd,a\n")
    np.testing.assert_array_equal(links_in("a.csv", mutual=True, columns="ward,borders"), RING)
    saved("b.txt", "2020 1 2\n2020 2 3\n2020 3 4\n2020 4 1\n")
    assert "from column 2 to column 3" in cli("city", "b.txt", "--columns", "2,3", "--mutual", "yes", "-o", "b.h5")
    with pytest.warns(UserWarning, match="line 1 is left out"):
        np.testing.assert_array_equal(links_in(saved("c.txt", "4 4\n0 1\n1 2\n2 3\n3 0\n"), mutual=True), RING)


@pytest.mark.parametrize("suffix", ["graphml", "gml", "gexf", "net", "adjlist", "gal", "gwt", "edgelist", "graphml.gz"])
def test_each_format_gives_the_graph_that_was_written(suffix):
    graph, name = networkx.grid_2d_graph(10, 10, periodic=True), f"lattice.{suffix}"
    numbered = networkx.convert_node_labels_to_integers(graph)
    if suffix in ("gal", "gwt"):
        file = libpysal.io.open(name, "w")
        file.write(libpysal.weights.W({node: list(numbered[node]) for node in numbered}))
        file.close()
    else:
        kind = suffix.replace("net", "pajek").removesuffix(".gz")
        getattr(networkx, f"write_{kind}")(graph if kind == "edgelist" else numbered, name)
    with warnings.catch_warnings(action="ignore"):
        cli("city", name, "-o", "city.h5")
    assert networkx.is_isomorphic(networkx.from_scipy_sparse_array(sg.City.load("city.h5").neighbors), graph)


def test_places_go_by_node_and_odd_ones_get_a_warning():
    graph = networkx.path_graph(["a", "b", "c"])
    places = pd.DataFrame({"x": [3, 1, 2], "y": 0}, index=["c", "a", "b"])
    assert sg.City.from_network(graph, places).places[:, 0].tolist() == [1, 2, 3]
    networkx.set_node_attributes(graph, (0, 0, 0), "pos")
    with pytest.warns(UserWarning, match="not an x and a y"):
        assert sg.City.from_network(graph).places is None


def test_the_matrices_of_numpy_and_scipy():
    matrix = np.array([[0, 1, 0], [1, 0, 0.5], [0, 0, 0]])
    np.save("dense.npy", matrix)
    sparse.save_npz("sparse.npz", sparse.csr_array(matrix))
    for name in ("dense.npy", "sparse.npz"):
        assert sg.City.from_network(name).neighbors.toarray().tolist() == [[0, 1, 0], [1, 0, 1], [0, 0, 0]]
    np.savez("other.npz", matrix)
    with pytest.raises(UserError, match="save_npz"):
        sg.City.from_network("other.npz")


VERTICES = '*Vertices 4\n1 "a"\n2 "b"\n3 "c"\n4 "d"\n'


@pytest.mark.parametrize(
    ("name", "text", "links"),
    [
        ("a.net", f"{VERTICES}*Arcs\n*Edges\n1 2\n2 3 1\n3 4 0", "01 10 12 21"),
        ("a.net", f"{VERTICES}*Arcs\n4 1\n% a note\n*Edges\n1 2", "01 10 30"),
        ("a.net", f"{VERTICES}*Edgeslist\n1 2 3\n*Arcslist\n4 1 2", "01 02 10 20 30 31"),
        ("a.net", f"{VERTICES.replace('b', 'a')}*Arcs\n1 3\n2 4", "02 13"),
        ("a.net", "*Vertices 4\n*Matrix\n0 1 0 0\n0 0 0 0\n0 0 0 2\n0 0 0 0", "01 23"),
        ("a.paj", f"*Network x\n{VERTICES}*Arcs\n1 2\n*Partition p\n*Vertices 4\n1\n1\n2\n2", "01"),
        ("a.adjlist", "# made up\na b\nb a c\nc b d\nd", "01 10 12 21 23"),
        ("a.gwt", "0 4 x id\n1 2 1\n2 1 1\n2 4 1\n4 2 1", "01 10 13 31"),
        ("a.kwt", "0 4 x id\n1 1 1\n1 2 0.5\n2 3 0.5\n3 4 0.5\n4 1 0.5", "01 12 23 30"),
    ],
)
def test_a_file_gives_the_network_that_it_describes(name, text, links):
    city = sg.City.from_network(saved(name, text))
    assert (
        len(city) == 4
        and [f"{start}{end}" for start, end in zip(*city.neighbors.nonzero(), strict=True)] == links.split()
    )


def test_an_adjacency_list_without_a_pair_in_both_orders_is_in_doubt():
    saved("a.adjlist", "a b c\nb c\nc")
    with pytest.warns(UserWarning, match="both orders"):
        assert sg.City.from_network("a.adjlist").neighbors.nnz == 6
    assert sg.City.from_network("a.adjlist", mutual=False).neighbors.nnz == 3

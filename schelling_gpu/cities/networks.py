"""The homes and links of a network."""

import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from schelling_gpu import limits
from schelling_gpu.cities.frames import as_frame, coordinates_in
from schelling_gpu.errors import UserError, about
from schelling_gpu.progress import Reporter
from schelling_gpu.readers.archives import stem_of
from schelling_gpu.readers.edges import WHOLE_NUMBER, ZERO, Edges, read_edges, whole_number
from schelling_gpu.readers.graphs import read_graph
from schelling_gpu.readers.text import is_path
from schelling_gpu.space.space import Links
from schelling_gpu.text import fold, shown, storable

SOURCES = "Give a NetworkX graph, a square matrix, libpysal weights or a file of edges."


def parts_of_network(
    network: Any, places: Any, mutual: bool | None, columns: Any, reporter: Reporter
) -> dict[str, Any]:
    """The fields of a Network."""
    path = Path(network).expanduser() if is_path(network) else None
    with about(network if path else None):
        graph = read_graph(path, mutual) if path else network
        if columns is not None and graph is not None:
            raise UserError("columns are for a file of edges", "Leave them out.")
        if path and graph is None:
            graph = read_edges(path, mutual, columns.split(",") if isinstance(columns, str) else list(columns or ()))
        if isinstance(graph, Edges):
            matrix, nodes, mutual = graph.matrix, graph.nodes, graph.mutual or bool(mutual)
            if graph.reading:
                reporter.say(graph.reading)
        elif hasattr(graph, "is_directed"):
            matrix, nodes = matrix_of_graph(graph), list(graph)
        else:
            matrix = as_matrix(getattr(graph, "sparse", graph))
            nodes = getattr(graph, "id_order", getattr(graph, "unique_ids", range(matrix.shape[0])))
        seen = links_of(matrix, nodes, bool(mutual))
    with about("places"):
        if places is not None:
            places = places_of(places, nodes)
        elif hasattr(graph, "is_directed"):
            places = places_in_graph(graph)
    return {"seen": seen, "name": storable(stem_of(path)) if path else "network", "places": places}


def places_in_graph(graph: Any) -> np.ndarray | None:
    """Its nodes may have a `pos`, or an x and a y."""
    nodes = [attributes for _, attributes in graph.nodes(data=True)]
    if all("pos" in node for node in nodes):
        given = [node["pos"] for node in nodes]
    elif all({"x", "y"} <= node.keys() for node in nodes):
        given = [(node["x"], node["y"]) for node in nodes]
    else:
        return None
    try:
        places = places_of(given, list(graph))
    except UserError:
        warnings.warn("the nodes' positions are not an x and a y each, so maps show the homes in rows.", stacklevel=2)
        return None
    return places if np.ptp(places, axis=0).any() else None  # Pajek files have zeros where none is known


def matrix_of_graph(graph: Any) -> Any:
    number = {node: index for index, node in enumerate(graph)}
    weighted = graph.edges(data="weight")
    edges = [(number[start], number[end]) for start, end, weight in weighted if not re.fullmatch(ZERO, str(weight))]
    starts, ends = np.array(edges, np.int32).reshape(-1, 2).T
    matrix = sparse.coo_array((np.ones(len(edges), bool), (starts, ends)), (len(number), len(number)))
    return matrix if graph.is_directed() else matrix + matrix.T


def as_matrix(source: Any) -> Any:
    try:
        matrix = sparse.csr_array(source if sparse.issparse(source) else np.array(source, float, ndmin=2))
    except (TypeError, ValueError):
        raise UserError(f"{shown(source)} is no network", SOURCES) from None
    if matrix.shape[0] != matrix.shape[1]:
        raise UserError(f"the matrix has {matrix.shape[0]:,} rows and {matrix.shape[1]:,} columns", SOURCES)
    if np.isnan(matrix.data).any():
        raise UserError("the matrix holds NaN", "Write 0 where there is no link.")
    return matrix


def links_of(matrix: Any, nodes: Sequence[Any], mutual: bool) -> Links:
    if not 2 <= matrix.shape[0] <= limits.HOMES or matrix.nnz > limits.LINKS:
        cause = f"the network has {matrix.shape[0]:,} nodes and {matrix.nnz:,} links"
        raise UserError(cause, f"A city has 2 to {limits.HOMES:,} homes, and at most {limits.LINKS:,} links.")
    linked = sparse.csr_array(matrix, copy=True) != 0
    if mutual:
        linked = linked + linked.T
    linked = sparse.csr_array(linked > sparse.eye_array(matrix.shape[0], dtype=bool, format="csr"))
    linked.sort_indices()
    links = Links(linked.indptr.astype(np.int32), linked.indices.astype(np.int32))
    if links.longest > limits.NEIGHBORS:
        node = list(nodes)[np.diff(links.first).argmax()]
        cause = f"the node {shown(node)} sees {links.longest:,} others, and the limit is {limits.NEIGHBORS:,}"
        raise UserError(cause, "Drop some of its links.")
    return links


def places_of(given: Any, nodes: Sequence[Any]) -> np.ndarray:
    if is_path(given) or hasattr(given, "columns"):
        given = places_in_table(as_frame(given, lambda headings: {"x", "y"} <= set(map(fold, headings))), nodes)
    if isinstance(given, Mapping):
        if unplaced := [node for node in nodes if node not in given]:
            raise UserError(f"the node {shown(unplaced[0])} has none", "Give each its x and y.")
        given = [given[node] for node in nodes]
    try:
        places = np.array(given, float)
    except (TypeError, ValueError):
        places = np.zeros(0)
    if places.shape != (len(nodes), 2) or not np.isfinite(places).all():
        raise UserError(f"they are not an x and a y for each of the {len(nodes):,} homes", "Give two numbers for each.")
    return places


def places_in_table(table: Any, nodes: Sequence[Any]) -> Any:
    """By node if a column or the index names the nodes, and otherwise in their order."""
    columns = {fold(name): name for name in table.columns}
    if not {"x", "y"} <= columns.keys():
        raise UserError("the table has no columns x and y", "Name them so.")
    places = np.transpose([coordinates_in(table, columns[name]) for name in "xy"])
    named = [table[columns[name]] for name in ("id", "node", "name", "home", "label") if name in columns]
    others = [table.index.to_series(), *(table[columns[name]] for name in columns.keys() - {"x", "y"})]
    for labels in (*named, *others):
        if len(by_node := places_by_node(labels, places, nodes)) == len(nodes):
            return by_node
    if named:
        return places_by_node(named[0], places, nodes)
    if not table.index.equals(pd.RangeIndex(len(table))):
        warnings.warn(
            "places: the table's index does not name the nodes, so its rows are taken in order.", stacklevel=2
        )
    return places


def places_by_node(labels: Any, places: np.ndarray, nodes: Sequence[Any]) -> dict[Any, np.ndarray]:
    texts = [str(label) for label in labels]
    by_text = dict(zip(texts, places, strict=True))
    if all(re.fullmatch(WHOLE_NUMBER, text) for text in texts):
        by_text |= dict(zip((str(whole_number(text)) for text in texts), places, strict=True))
    return {node: by_text[str(node)] for node in nodes if str(node) in by_text}

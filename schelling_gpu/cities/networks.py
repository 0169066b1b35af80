"""The homes and links of a network."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from schelling_gpu import limits
from schelling_gpu.cities.tables import numbers_in, read_table
from schelling_gpu.errors import UserError, about
from schelling_gpu.readers.edges import WHOLE_NUMBER, read_edges, whole_number
from schelling_gpu.readers.text import is_path
from schelling_gpu.space.space import Links
from schelling_gpu.text import fold, shown, storable

SOURCES = "Give a NetworkX graph, a square matrix, libpysal weights or a file of edges."


def parts_of_network(network: Any, places: Any, mutual: bool | None) -> dict[str, Any]:
    """The fields of a Network."""
    with about(network if is_path(network) else None):
        if is_path(network):
            matrix, nodes, mutual = read_edges(Path(network).expanduser(), mutual)
        elif hasattr(network, "is_directed"):
            matrix, nodes = matrix_of_graph(network), list(network)
            if places is None and nodes and all(position is not None for _, position in network.nodes(data="pos")):
                places = dict(network.nodes(data="pos"))
        else:
            matrix = as_matrix(getattr(network, "sparse", network))
            nodes = getattr(network, "id_order", getattr(network, "unique_ids", range(matrix.shape[0])))
        seen = links_of(matrix, nodes, bool(mutual))
    with about("places"):
        places = None if places is None else places_of(places, nodes)
    return {"seen": seen, "name": storable(Path(network).stem) if is_path(network) else "network", "places": places}


def matrix_of_graph(graph: Any) -> Any:
    number = {node: index for index, node in enumerate(graph)}
    edges = [(number[start], number[end]) for start, end, weight in graph.edges(data="weight") if weight != 0]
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
        given = places_in_table(read_table(given), nodes)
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
    """By node if a column names the nodes, and otherwise in their order."""
    columns = {fold(name): name for name in table.columns}
    if not {"x", "y"} <= columns.keys():
        raise UserError("the table has no columns x and y", "Name them so.")
    places = np.transpose([numbers_in(table, columns[name], are_counts=False) for name in "xy"])
    naming = [columns[name] for name in ("id", "node", "name", "home", "label") if name in columns]
    if not naming:
        return places
    texts = table[naming[0]].astype(str)
    by_text = dict(zip(texts, places, strict=True))
    if texts.str.fullmatch(WHOLE_NUMBER).all():
        by_text |= dict(zip((str(whole_number(text)) for text in texts), places, strict=True))
    return {node: by_text[str(node)] for node in nodes if str(node) in by_text}

"""Networks in the formats of NetworkX, libpysal, NumPy and SciPy, which read them."""

import warnings
from contextlib import closing
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from schelling_gpu import limits
from schelling_gpu.errors import UserError, to_install
from schelling_gpu.readers.archives import DAMAGE, unpacked
from schelling_gpu.readers.edges import Edges, seems_mutual
from schelling_gpu.readers.pajek import read_pajek
from schelling_gpu.readers.text import WINDOWS_1252, decode, numbered_lines, read_bytes

OF_NETWORKX = {
    ".graphml": "graphml",
    ".gml": "gml",
    ".gexf": "gexf",
    ".net": "pajek",
    ".paj": "pajek",
    ".adjlist": "adjlist",
}
OF_LIBPYSAL = (".gal", ".gwt", ".kwt")


def read_graph(path: Path, mutual: bool | None) -> Any:
    """Return a NetworkX graph, libpysal weights, `Edges` or a matrix. None if the file has another format."""
    if path.suffix.lower() in (".npy", ".npz"):
        return read_matrix(path)
    with unpacked(path) as files:
        found = [file for file in files.values() if file.suffix.lower() in (*OF_NETWORKX, *OF_LIBPYSAL)]
        if len(found) > 1:
            raise UserError(f"it holds {', '.join(files)}", "Unpack the one that you mean, and give that.")
        if not found:
            return None
        if not found[0].is_file():
            raise UserError("there is no such file", "Check the path.")
        suffix = found[0].suffix.lower()
        library = library_for(suffix)
        try:
            with warnings.catch_warnings(action="ignore"):  # of homes without neighbors, which the summary counts
                read = read_weights if suffix in OF_LIBPYSAL else read_with_networkx
                graph = read(library, found[0])
        except UserError:
            raise
        except Exception as error:  # the parsers raise whatever they run into
            cause = f"{library.__name__} cannot read it as {suffix} ({type(error).__name__}: {str(error)[:200]})"
            raise UserError(cause, "Export it again, or as a list of edges.") from None
        if suffix in (".gwt", ".kwt"):
            return with_islands(graph, decode(read_bytes(found[0])))
    if suffix == ".adjlist":  # It does not say whether its links hold both ways.
        matrix = library.to_scipy_sparse_array(graph, weight=None) != 0
        return Edges(matrix, list(graph), seems_mutual(matrix, path) if mutual is None else mutual)
    return graph


def with_islands(weights: Any, text: str) -> Edges:
    """A home without neighbors stands on no line of such a file. Only the count in its first line tells of it."""
    heading = text.split("\n", 1)[0].split()
    count = int(heading[1] if len(heading) > 1 else heading[0])
    nodes = list(weights.id_order)
    matrix = sparse.coo_array(weights.sparse)
    if count <= len(nodes):
        return Edges(matrix, nodes, mutual=False)
    if count > limits.HOMES:
        raise UserError(f"it claims {count:,} homes", f"A city has at most {limits.HOMES:,}.")
    first = 0 if "0" in map(str, nodes) else 1
    all_nodes = [str(number) for number in range(first, first + count)]
    if not set(map(str, nodes)) <= set(all_nodes):
        all_nodes = [*map(str, nodes), *(f"island {number}" for number in range(count - len(nodes)))]
        cause = f"it counts {count:,} homes, and names only {len(nodes):,}"
        warnings.warn(f"{cause}. The others come last, without neighbors. A .gal file would name them.", stacklevel=2)
    place_of = {node: place for place, node in enumerate(all_nodes)}
    places = np.array([place_of[str(node)] for node in nodes])
    spread_out = sparse.coo_array((matrix.data, (places[matrix.row], places[matrix.col])), (count, count))
    return Edges(spread_out, all_nodes, mutual=False)


def read_matrix(path: Path) -> Any:
    try:
        return sparse.load_npz(path) if path.suffix.lower() == ".npz" else np.load(path, mmap_mode="r")
    except (*DAMAGE, ValueError, LookupError, TypeError) as error:
        fix = "Save it with numpy.save, or with scipy.sparse.save_npz."
        raise UserError(f"it cannot be read as a matrix ({str(error)[:200]})", fix) from None


def library_for(suffix: str) -> Any:
    name = "libpysal" if suffix in OF_LIBPYSAL else "networkx"
    try:
        return import_module(name)
    except ImportError:
        raise UserError(f"{suffix} files need {name}", f"Run {to_install('networks')}.") from None


def read_weights(libpysal: Any, path: Path) -> Any:
    with closing(libpysal.io.open(str(path), "r", path.suffix.lower()[1:])) as file:
        return file.read()


def read_with_networkx(networkx: Any, path: Path) -> Any:
    kind = OF_NETWORKX[path.suffix.lower()]
    if kind == "pajek":
        return read_pajek(decode(read_bytes(path), WINDOWS_1252), networkx.DiGraph())
    if kind == "adjlist":
        lines = [line for _, line in numbered_lines(decode(read_bytes(path), WINDOWS_1252)) if line.strip()]
        return networkx.parse_adjlist(lines, create_using=networkx.DiGraph)
    if kind != "gml":
        return getattr(networkx, f"read_{kind}")(path)
    graph = networkx.read_gml(path, label="id")  # labels may lack, or repeat
    labels = dict(graph.nodes(data="label"))
    are_names = None not in labels.values() and len(set(labels.values())) == len(labels)
    return networkx.relabel_nodes(graph, labels) if are_names else graph

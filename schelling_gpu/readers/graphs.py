"""Networks in the formats of NetworkX, libpysal, NumPy and SciPy, which read them."""

import warnings
from contextlib import closing
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from schelling_gpu.errors import UserError
from schelling_gpu.readers.archives import DAMAGE, unpacked

OF_NETWORKX = {
    ".graphml": "graphml",
    ".gml": "gml",
    ".gexf": "gexf",
    ".net": "pajek",
    ".paj": "pajek",
    ".adjlist": "adjlist",
}
OF_LIBPYSAL = (".gal", ".gwt")


def read_graph(path: Path) -> Any:
    """A NetworkX graph, libpysal weights or a matrix. None if the file has another format."""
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
                return (
                    read_weights(library, found[0]) if suffix in OF_LIBPYSAL else read_with_networkx(library, found[0])
                )
        except Exception as error:  # the parsers raise whatever they run into
            cause = f"{library.__name__} cannot read it as {suffix} ({type(error).__name__}: {str(error)[:200]})"
            raise UserError(cause, "Export it again, or as a list of edges.") from None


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
        raise UserError(f"{suffix} files need {name}", 'Run pip install ".[networks]" in the checkout.') from None


def read_weights(libpysal: Any, path: Path) -> Any:
    with closing(libpysal.io.open(str(path), "r", path.suffix.lower()[1:])) as file:
        return file.read()


def read_with_networkx(networkx: Any, path: Path) -> Any:
    kind = OF_NETWORKX[path.suffix.lower()]
    if kind != "gml":
        return getattr(networkx, f"read_{kind}")(path)
    graph = networkx.read_gml(path, label="id")  # labels may lack, or repeat
    labels = dict(graph.nodes(data="label"))
    are_names = None not in labels.values() and len(set(labels.values())) == len(labels)
    return networkx.relabel_nodes(graph, labels) if are_names else graph

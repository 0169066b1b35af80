"""Pajek's networks. NetworkX misreads those with several sections of links, with lists, or with repeated labels."""

import re
from collections.abc import Iterator
from typing import Any

from schelling_gpu import limits
from schelling_gpu.errors import UserError
from schelling_gpu.text import shown

SECTIONS_OF_LINKS = ("arcs", "edges", "arcslist", "edgeslist", "matrix")
Lines = list[list[str]]


def read_pajek(text: str, graph: Any) -> Any:
    """Fill this empty directed graph, and return it. Its nodes are the labels if those differ, and else the numbers."""
    sections = list(sections_in(text))
    kinds = [heading[0] for heading, _ in sections]
    if kinds.count("network") > 1:
        raise UserError("it holds several networks", "Save the one that you mean as a .net file.")
    if "vertices" not in kinds:
        raise UserError("it has no line *Vertices", "Export it again, or as a list of edges.")
    heading, lines = sections[kinds.index("vertices")]
    count = int(heading[1])
    if count > limits.HOMES:
        raise UserError(f"it claims {count:,} vertices", f"A city has at most {limits.HOMES:,} homes.")
    described = {int(words[0]): words[1:] for words in lines}
    first = 0 if 0 in described else 1
    numbers = list(dict.fromkeys([*described, *range(first, first + count)]))
    if len(numbers) != count:
        raise UserError(f"it claims {count:,} vertices, and numbers them otherwise", "Number them from 1 on.")
    labels = [(described.get(number) or [str(number)])[0] for number in numbers]
    node_of = dict(zip(map(str, numbers), labels if len(set(labels)) == count else numbers, strict=True))
    for number in numbers:
        graph.add_node(node_of[str(number)], **place_in(described.get(number, [])))
    # Some programs write labels in place of numbers.
    node_of = {node: node for node in graph} | node_of
    for (kind, *_), lines in sections:
        for start, end in links_in(kind, lines, first) if kind in SECTIONS_OF_LINKS else ():
            if unknown := [name for name in (start, end) if name not in node_of]:
                raise UserError(f"a link names {shown(unknown[0])}, which is no vertex", "Add it under *Vertices.")
            graph.add_edge(node_of[start], node_of[end])
            if kind.startswith("edges"):
                graph.add_edge(node_of[end], node_of[start])
    if "matrix" in kinds and len(heading) > 2:
        raise UserError("it is a matrix of two modes", "Export it as a list of edges.")
    return graph


def sections_in(text: str) -> Iterator[tuple[list[str], Lines]]:
    """Yield the words of each one's heading, and those of its lines."""
    for section in re.split(r"(?m)^[ \t]*\*", text)[1:]:
        heading, *lines = section.split("\n")
        filled = [line for line in lines if line.strip() and not line.lstrip().startswith("%")]
        yield (
            heading.lower().split(),
            [[word.strip('"') for word in re.findall(r'"[^"]*"|\S+', line)] for line in filled],
        )


def place_in(words: list[str]) -> dict[str, float]:
    try:
        return {"x": float(words[1]), "y": float(words[2])}
    except (IndexError, ValueError):
        return {}


def links_in(kind: str, lines: Lines, first: int) -> Iterator[tuple[str, str]]:
    for row, words in enumerate(lines, first):
        if kind == "matrix":
            yield from ((str(row), str(column)) for column, weight in enumerate(words, first) if float(weight))
        elif kind.endswith("list"):
            yield from ((words[0], end) for end in words[1:])
        elif not re.fullmatch(r"[-+]?[0.]+", words[2] if words[2:] else "1"):
            yield words[0], words[1]

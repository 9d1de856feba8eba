"""Places for buses that have no coordinates."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components, minimum_spanning_tree
from scipy.sparse.linalg import spsolve

from appliance.common.arrays import Floats, Indices

MIN_PLACED_SHARE = 0.1  # with fewer buses placed than this, a map would be mostly invention
ASPECT = 1.1  # of a one-line diagram, width over height
GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


def spanning_tree(ends: Indices, distance: Floats) -> Indices:
    """Each bus's parent, or -1 at the head of an island. Of a loop, the branch listed last is left out."""
    size = len(distance)
    pairs, first = np.unique(np.sort(ends, axis=1).astype(np.int32), axis=0, return_index=True)
    tree = minimum_spanning_tree(sparse.csr_array((first + 1.0, tuple(pairs.T)), shape=(size, size))).tocoo()
    nearest_first = np.argsort(distance, kind="stable")
    islands = connected_components(tree, directed=False)[1]
    heads = nearest_first[np.unique(islands[nearest_first], return_index=True)[1]]
    # One search covers every island, from an extra bus that feeds all their heads.
    links = np.array([[*tree.row, *heads], [*tree.col, *[size] * len(heads)]], np.int32)
    joined = sparse.csr_array((np.ones(links.shape[1]), tuple(links)), shape=(size + 1, size + 1))
    parents = breadth_first_order(joined, size, directed=False)[1][:size]
    return np.where(parents == size, -1, parents)


def is_mappable(places: Floats) -> bool:
    """`places` has a row a bus, with NaN where there is no coordinate."""
    known = places[~np.isnan(places).any(axis=1)]
    return len(known) >= MIN_PLACED_SHARE * len(places) and len(np.unique(known, axis=0)) > 1


def one_line_diagram(parents: Indices) -> Floats:
    """The trunk runs left to right, with laterals in rows on both sides. No lines of the tree cross."""
    places = np.zeros((len(parents), 2))
    column, row = places.T
    taken = {side: np.zeros(len(parents) + 1) for side in (1, -1)}  # the outermost row in each column
    for number, run in enumerate(_runs(parents)):
        parent = parents[run[0]]
        first = int(column[parent]) + 1 if parent >= 0 else 0
        span = slice(first, first + len(run))
        column[run] = range(span.start, span.stop)
        if number:
            emptier = min(taken, key=lambda side: taken[side][span].max())
            side = (parent >= 0 and int(np.sign(row[parent]))) or emptier
            taken[side][span] = taken[side][span].max() + 1
            row[run] = side * taken[side][first]
    row *= min(3.0, max(column.max(), 1) / max(np.ptp(row), 1) / ASPECT)
    return places


def fill_in(places: Floats, parents: Indices) -> Floats:
    """Unplaced buses go between their placed neighbours, or a short step from the only one."""
    known = ~np.isnan(places).any(axis=1)
    if known.all():
        return places
    children = np.flatnonzero(parents >= 0)
    identity = sparse.eye_array(len(parents), format="csr")
    difference = (identity[children] - identity[parents[children]]).tocsc()
    lengths = np.hypot(*(places[children] - places[parents[children]]).T)
    extent = np.ptp(places[known], axis=0).max()
    step = np.median(lengths[lengths > 0]) / 2 if (lengths > 0).any() else extent / len(parents)
    angles = np.zeros(len(parents))
    for number, run in enumerate(_runs(parents)):
        angles[run] = number * GOLDEN_ANGLE
    wanted = step * np.column_stack([np.cos(angles), np.sin(angles)])[children]
    # Least squares on the steps. The faint pull to a corner settles an island that has no placed bus.
    corner, free = places[known].min(axis=0), difference[:, ~known]
    normal = free.T @ free + 1e-9 * sparse.eye_array(free.shape[1])
    moved = spsolve(normal.tocsc(), free.T @ (wanted - difference[:, known] @ (places[known] - corner)))
    filled = places.copy()
    filled[~known] = corner + moved
    return filled


def _runs(parents: Indices) -> Iterator[list[int]]:
    """The tree as chains that follow the largest subtree. After each come its laterals, farthest first."""
    children: list[list[int]] = [[] for _ in range(len(parents) + 1)]  # the last has the islands' heads
    for bus, parent in enumerate(parents.tolist()):
        children[parent].append(bus)
    order = list(children[-1])
    for bus in order:
        order += children[bus]
    size = [1] * (len(parents) + 1)
    for bus in reversed(order):
        size[parents[bus]] += size[bus]
    waiting = sorted(children[-1], key=size.__getitem__)
    while waiting:
        run = [waiting.pop()]
        while below := sorted(children[run[-1]], key=size.__getitem__):
            run.append(below.pop())
            waiting += reversed(below)
        yield run

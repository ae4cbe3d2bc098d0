"""Connected components of boxes that lie in slabs on several ranks."""

import numpy as np

from pde_pareto.continuation.components import label_components
from pde_pareto.model import Array
from pde_pareto.runtime.ranks import Ranks


def shared_components(indices: Array, ranks: Ranks) -> Array:
    """The labels that ``label_components`` would give this rank's slab in the whole. Collective."""
    with ranks.together():
        labels = label_components(indices)
    if ranks.size == 1:
        return labels
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    own = labels.max(initial=-1) + 1
    labels += ranks.offset(own)
    count = int(ranks.sum(own))
    links = ranks.gather(_links(indices, labels, ranks)).astype(np.int32)  # as SciPy 1.11 needs
    graph = coo_array((np.ones(len(links)), tuple(links.T)), shape=(count, count))
    _, joined = connected_components(graph, directed=False)
    firsts = np.unique(joined, return_index=True)[1]
    return np.argsort(np.argsort(firsts))[joined[labels]]


def _links(indices: Array, labels: Array, ranks: Ranks) -> Array:
    """Pairs of labels that meet across slabs. Each slab sends its fringe to the later ones."""
    far = np.iinfo(np.int32).max
    around = [indices.min(axis=0, initial=far) - 1, indices.max(axis=0, initial=-far) + 1]
    reach = ranks.gather(np.array([around], np.int64))

    def fringe(rank: int) -> Array:
        """Boxes and labels that may touch that rank's."""
        if not 0 <= rank < ranks.size:
            return np.empty((0, indices.shape[1] + 1), np.int64)
        low, high = reach[rank]
        rows = np.arange(*np.searchsorted(indices[:, 0], [low[0], high[0] + 1]))
        rows = rows[((indices[rows] >= low) & (indices[rows] <= high)).all(axis=1)]
        return np.column_stack([indices[rows], labels[rows]])

    links = [np.empty((0, 2), np.int64)]
    for shift in range(1, ranks.size):
        if len(arrived := ranks.pass_on(fringe(ranks.rank + shift), shift)):
            both = np.vstack([arrived, fringe(ranks.rank - shift)])
            piece = label_components(both[:, :-1])
            leaders = both[np.unique(piece, return_index=True)[1], -1]
            links.append(np.unique(np.column_stack([leaders[piece], both[:, -1]]), axis=0))
    return np.vstack(links)

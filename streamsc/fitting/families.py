"""Hearing the unconnected families of a sample one by one, as when it mixes several languages.

The judge weighs a merge against the whole sample. Beside the gulf between two families, each one's
many touching clusters look like one.
"""

from collections.abc import Callable

import numpy as np

from streamsc.arrays import Ints, membership
from streamsc.fitting.graphs import SURE_DIMENSION
from streamsc.fitting.hearing import SEALED, Hearing
from streamsc.graph.hierarchy import EmbeddedGraph
from streamsc.graph.shape import effective_dimension

FAMILIES = "each family's own tree"
# A family is heard alone if it has this many rows, but no more than this share of all. Its own cut
# stands if that has so many clusters, which mere noise never gives.
FEWEST_ROWS, LARGEST, MANY = 400, 0.5, 10


def heard_alone(heard: Hearing, graph_of: Callable[[Ints], EmbeddedGraph]) -> Ints | None:
    """The cut with each crowded family's own clusters in it, or None if there is no such family."""
    if not heard.may_be_sealed:
        return None
    embedded, labels = heard.embedded, heard.labels.copy()
    families = _families(heard)
    sizes = np.bincount(families)
    for family in np.argsort(-sizes, kind="stable"):
        members = np.flatnonzero(families == family)
        if len(members) > LARGEST * len(labels):
            continue
        if (
            len(members) < FEWEST_ROWS
            or effective_dimension(embedded.points[members]) < SURE_DIMENSION
        ):
            break
        inner = Hearing.of(graph_of(members), None, heard.least).labels
        if inner.max() + 1 < MANY:
            break
        if inner.max() + 1 > len(np.unique(labels[members])):
            labels[members] = labels.max() + 1 + inner
    return None if (labels == heard.labels).all() else np.unique(labels, return_inverse=True)[1]


def _families(heard: Hearing) -> Ints:
    """For each row its family. The most open group joins its best partner, until all are closed.

    So a few stray rows with links to two families go to one, and make no bridge.
    """
    member = membership(heard.labels)
    links = (member @ heard.embedded.graph @ member.T).toarray()
    volumes, families = links.sum(axis=1) + 1e-12, np.arange(len(links))
    np.fill_diagonal(links, 0)
    while (leaving := links.sum(axis=1) / volumes).max() > 1 - SEALED:
        host = links[guest := leaving.argmax()].argmax()
        links[host] += links[guest]
        links[:, host] += links[:, guest]
        links[guest] = links[:, guest] = links[host, host] = 0
        volumes[host] += volumes[guest]
        families[families == guest] = host
    return families[heard.labels]

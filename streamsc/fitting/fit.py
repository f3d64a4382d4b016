"""The pure function from a sample and settings to a model."""

import dataclasses

import numpy as np

from streamsc import limits
from streamsc.arrays import Floats, Ints
from streamsc.coders.gaussian import PLAIN_RANK
from streamsc.coders.template import TEMPLATE
from streamsc.fitting import graphs
from streamsc.fitting.calibration import (
    Coding,
    Option,
    compile_coders,
    fit_coder,
    means_suffice,
)
from streamsc.fitting.diagnostics import doubts
from streamsc.fitting.families import FAMILIES
from streamsc.fitting.partition import Partition
from streamsc.fitting.sample import Sample
from streamsc.fitting.sketch import sketch
from streamsc.graph.shape import effective_dimension
from streamsc.model.assigner import Assigner
from streamsc.model.fitted import Fitted
from streamsc.preprocess.columns import LOG_LINES, TEXT
from streamsc.settings import Settings
from streamsc.solvers import running

# The default sample: this many rows for each cluster, within bounds that keep a fit to seconds. A
# stream whose count may change starts lower, and grows with its count.
ROWS_PER_CLUSTER, ROWS_PER_TEMPLATE = 100, 4
FEWEST_ROWS, FEWEST_GROWING_ROWS, MOST_ROWS = 5_000, 2_000, 20_000
# The same bounds for a solver that holds p × p numbers.
FEWEST_DENSE_ROWS, MOST_DENSE_ROWS = 2_000, 4_000
# A stream's sample is this much larger, since a small one would hold the count down.
HEADROOM = 1.5
# Clusters that keep less than this share of held-out rows, one of this many dimensions that has
# most rows, or crowded families may hide many small ones. The sample then grows by this factor.
VAGUE, SHAPELESS, LEAP = 0.7, 40, 4
# A cluster with fewer nodes than this also learns from their near-copies.
FEW_NODES = 8


def sample_size(settings: Settings, k: int | None = None, *, stream: bool = False) -> int:
    """The size of the sample for k clusters, or for the settings' count.

    This also refuses an unknown solver before any row is read.
    """
    dense = [solver for solver in graphs.solvers_to_try(settings) if solver.dense]
    if settings.sample_size is not None:
        if dense and stream and settings.sample_size > limits.MAX_DENSE_SAMPLE:
            running.refuse_dense(dense[0], settings.sample_size)
        return settings.sample_size
    wanted = ROWS_PER_CLUSTER * (k or settings.max_clusters or settings.n_clusters or 0)
    growing = stream and settings.count_may_change
    if growing and k:
        wanted = int(HEADROOM * wanted)
    if dense:
        return int(np.clip(wanted, FEWEST_DENSE_ROWS, MOST_DENSE_ROWS))
    return int(np.clip(wanted, FEWEST_GROWING_ROWS if growing else FEWEST_ROWS, MOST_ROWS))


def rows_wanted(fitted: Fitted, settings: Settings, held: int, *, stream: bool = False) -> int:
    """The size of the sample that a fit on a full one of `held` rows calls for."""
    k = len(fitted.cluster_ids)
    if fitted.has_templates:
        return settings.sample_size or ROWS_PER_TEMPLATE * k
    vague = fitted.calibration.agreement < VAGUE or fitted.record.get("cut") == FAMILIES
    largest = fitted.labels == np.bincount(fitted.labels).argmax()
    vague |= largest.mean() > 0.5 and effective_dimension(fitted.sample[largest]) > SHAPELESS
    wanted = sample_size(settings, k, stream=stream)
    if vague and settings.n_clusters is None:
        most = sample_size(settings, settings.max_clusters or limits.MAX_CLUSTERS, stream=stream)
        return max(wanted, min(LEAP * held, most))
    return wanted


def finish(sample: Sample, found: Partition, settings: Settings) -> Fitted:
    """Label the remaining rows, then compile and calibrate. The labels become the cluster ids."""
    rows, inverse, tree = sample.views[found.view], sample.inverse, found.tree
    named, coder = np.append(found.labels, -1)[sample.node_of], _coder(sample, found, settings)
    kept = sample.kept(found.view) if coder == "means" else None
    ids, labels, coding = code(rows, named, sample.nodes, coder, settings.gamma, kept)
    places = np.unique(inverse, return_index=True)[1][sample.nodes]
    if tree is not None:
        pieces = sample.at_rows(tree.pieces)
        tree = dataclasses.replace(tree, pieces=pieces, nodes=places)
    held = coding.calibration
    fitted = Fitted(
        projection=sample.projections[found.view],
        sample=rows[inverse],
        labels=labels[inverse],
        cluster_ids=ids,
        coder=coding.option.coder,
        gamma=float(settings.gamma),
        tables=coding.tables,
        calibration=dataclasses.replace(held, residuals=held.residuals[inverse]),
        sketch=sketch(found.graph, found.spectrum, places, len(inverse), len(ids)),
        record=found.record | {"scale": sample.preparation} | coding.record,
        tree=tree,
        lengths=sample.lengths[found.view][inverse],
        steering=found.steering.over(ids),
        outlier_rate=settings.outlier_rate,
        fills=settings.fills,
        kept=None if kept is None else kept[inverse],
        encoder=sample.encoder,
    )
    fitted.record["warnings"] = doubts(fitted, sample.rows, settings)
    return fitted


def _coder(sample: Sample, found: Partition, settings: Settings) -> str:
    """The coder that is asked for or plainly suits. "auto" leaves that to a contest of all."""
    if settings.coder != "auto":
        return settings.coder
    if sample.preparation == LOG_LINES:
        return TEMPLATE
    local, known = found.record["local"], found.labels >= 0
    # Only rows that are mere directions, as documents and embeddings are, have this one view.
    if settings.searches and settings.center == "auto" and list(sample.views) == ["linear"]:
        # Gaussians would fit stock phrases, and give any text of other wording to the widest.
        if sample.preparation == TEXT:
            return "means"
        labels = np.unique(found.labels[known], return_inverse=True)[1]
        if means_suffice(sample.views["linear"][sample.nodes[known]], labels, ragged=local):
            return "means"
    # The ridge code whitens, which does not pay where plain neighbours made the better graph.
    return "subspace" if local else "auto"


def code(
    rows: Floats, named: Ints, nodes: Ints, coder: str, gamma: float, kept: Floats | None
) -> tuple[Ints, Ints, Coding]:
    """The ids among `named`, each row's place in them, and their coder. It places rows named −1."""
    known = named >= 0
    ids, index = np.unique(named[known], return_inverse=True)
    labels = np.zeros(len(rows), np.int32)
    labels[known] = index
    usable = np.zeros(len(rows), bool)
    usable[nodes] = known[nodes]
    usable |= known & (np.bincount(labels[usable], minlength=len(ids)) < FEW_NODES)[labels]
    if not known.all():
        option = Option(coder) if coder in ("means", TEMPLATE) else Option("subspace", PLAIN_RANK)
        tables = next(compile_coders(rows[usable], labels[usable], len(ids), [option], gamma))
        labels[~known] = Assigner(tables, False, rows.shape[1])(rows[~known])[0]
    return ids.astype(np.int32), labels, fit_coder(rows, labels, usable, coder, gamma, kept)

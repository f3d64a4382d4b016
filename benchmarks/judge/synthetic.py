"""Families of synthetic tasks. Each function draws one task: rows, and their classes.

Class -1 is background noise, which belongs to no cluster. Every size, dimension and degree of
overlap is drawn at random, so that the judge cannot learn any one of them.
"""

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation
from sklearn.preprocessing import normalize

from streamsc.records import CATEGORY, TEXT, Fields, Records

MOST_ROWS = 2500


def between(rng, low, high) -> float:
    """A number whose logarithm is uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def whole(rng, low, high) -> int:
    return int(between(rng, low, high + 1))


def labels(rng, k, fewest=15, most=400) -> np.ndarray:
    """Classes of equal sizes, of somewhat different ones, or with a long tail of rare ones."""
    shares = np.exp(rng.choice([0, 0, 0.4, 1.2]) * rng.normal(size=k))
    rows = min(k * between(rng, fewest, most), MOST_ROWS)
    return np.repeat(range(k), np.maximum(rows * shares / shares.sum(), min(fewest, 5)).astype(int))


def spaced(rng, k, width, gap) -> np.ndarray:
    """Centres that are at least `gap` apart, and seldom much more."""
    centres, reach = [np.zeros(width)], gap / width**0.5 / 2
    while len(centres) < k:
        centre, reach = reach * rng.uniform(-1.7, 1.7, width), 1.01 * reach
        if cdist([centre], centres).min() >= gap:
            centres.append(centre)
    return np.array(centres)


def in_background(rng, X, y):
    """One time in four, with uniform noise around the clusters."""
    n = int(len(y) * rng.uniform(0.02, 0.25)) * (rng.random() < 0.25)
    noise = rng.uniform(X.min(axis=0), X.max(axis=0), (n, X.shape[1]))
    return np.vstack([X, noise]), np.append(y, np.full(n, -1))


def subspaces(rng):
    width, y = whole(rng, 3, 150), labels(rng, whole(rng, 2, 8) if rng.random() < 0.5 else 25)
    y %= whole(rng, 2, 25) if rng.random() < 0.3 else 25
    y %= 2 * width - 2
    most = max(min(width // 3, 12), 1)
    usual, X = whole(rng, 1, most), np.zeros((len(y), width))
    mixed, positive, offset = rng.random(3) < [0.25, 0.15, 0.2]
    for j in np.unique(y):
        dimension = whole(rng, 1, most) if mixed else usual
        basis = np.linalg.qr(rng.normal(size=(width, dimension)))[0].T
        codes = rng.normal(size=((y == j).sum(), dimension))
        X[y == j] = (abs(codes) if positive else codes) @ basis + offset * rng.normal(size=width)
    X = normalize(X) if not offset and rng.random() < 0.7 else X / usual**0.5
    X += between(rng, 0.005, 0.6 if width > 20 else 0.1) / width**0.5 * rng.normal(size=X.shape)
    if width > 20 and rng.random() < 0.25:  # Strong directions that all clusters share.
        shared = rng.normal(size=(whole(rng, 2, 8), width))
        X += between(rng, 0.5, 3) / width**0.5 * rng.normal(size=(len(y), len(shared))) @ shared
    return X, y


def blobs(rng, width=None):
    width, y = width or whole(rng, 1, 100), labels(rng, whole(rng, 2, 40))
    y %= 5 if width == 1 else 40
    k, stretch, variety = y.max() + 1, rng.choice([0, 0, 0.3, 0.7]), rng.choice([0, 0, 0.3, 0.7])
    spreads = np.exp(variety * rng.normal(size=k))
    X = rng.standard_t(rng.choice([5, 100, 100]), (len(y), width)) * spreads[y, None]
    for j in range(k):
        axes = np.linalg.qr(rng.normal(size=(width, width)))[0]
        X[y == j] = X[y == j] * np.exp(stretch * rng.normal(size=width)) @ axes
    gap = between(rng, 3, 10) * X.std() ** 0.5 * max(width / 10, 1) ** 0.2
    X += spaced(rng, k, width, gap)[y] + rng.choice([0, 0, 30]) * rng.normal(size=width)
    return in_background(rng, X, y)


def map_of_blobs(rng):
    return blobs(rng, int(rng.choice([2, 2, 3])))


def topics(rng):
    """Unit rows like sentence embeddings: topics within subjects, each with its own axes."""
    width, y = whole(rng, 24, 256), labels(rng, whole(rng, 2, 120), 8, 250)
    k = y.max() + 1
    subjects = rng.integers(whole(rng, 2, max(k // 2, 2)), size=k)
    own = between(rng, 0.4, 2)
    centres = rng.normal(size=(k, width))[subjects] + own * rng.normal(size=(k, width))
    X = centres[y] / np.hypot(1, own)
    rank, bend = whole(rng, 2, 12), rng.choice([0, 0.3, 0.6])
    for j in range(k):
        codes = rng.normal(size=((y == j).sum(), rank))
        X[y == j] += bend / rank**0.5 * codes @ rng.normal(size=(rank, width))
    X += between(rng, 0.3, 1.5) * (width / 128) ** 0.25 * rng.normal(size=X.shape)
    coarse = subjects.max() > 0 and rng.random() < 0.15 / max(own, 0.5)
    return normalize(X), subjects[y] if coarse else y


def outline(rng, n) -> np.ndarray:
    """Points of a blob, a disc, a box, an arc or a wave in the plane, of about unit size."""
    t, kind = rng.uniform(-1, 1, n), rng.integers(5)
    if kind == 0:
        return 0.4 * rng.normal(size=(n, 2)) * [1, rng.uniform(0.4, 1)]
    if kind == 1:
        return np.sqrt(rng.random((n, 1))) * np.c_[np.cos(np.pi * t), np.sin(np.pi * t)]
    if kind == 2:
        return rng.uniform(-1, 1, (n, 2)) * [1, between(rng, 0.1, 1)]
    turn = min(rng.uniform(1, 4), np.pi) * t
    curve = np.c_[np.cos(turn), np.sin(turn)] if kind == 3 else np.c_[2 * t, np.sin(2 * turn) / 3]
    return curve + between(rng, 0.02, 0.15) * rng.normal(size=(n, 2))


def drawing(rng):
    """Outlines that are moved away from each other until a gap is left, which may be narrow."""
    y = labels(rng, whole(rng, 2, 9), 60, 600)
    parts, gap = [], between(rng, 0.03, 0.6)
    for n in np.bincount(y):
        turn, heading = np.linalg.qr(rng.normal(size=(2, 2)))[0], rng.normal(size=2)
        part = outline(rng, n) @ turn * (n / len(y) * (y.max() + 1)) ** 0.4 * between(rng, 0.7, 1.4)
        while parts and cdist(part[::3], np.vstack(parts)[::3]).min() < gap:
            part += 0.1 * heading / np.linalg.norm(heading)
        parts.append(part)
    return in_background(rng, np.vstack(parts), y)


def arcs(rng):
    """A few long, thin curves with clear gaps. Chance thins each in places, but it is one."""
    y, noise, parts = labels(rng, whole(rng, 2, 4), 150, 700), between(rng, 0.02, 0.1), []
    for n in np.bincount(y):
        t = np.linspace(-1, 1, n) if rng.random() < 0.5 else rng.uniform(-1, 1, n)
        turn, heading = rng.uniform(1, 2.6) * t + rng.uniform(0, 2 * np.pi), rng.normal(size=2)
        part, gap = np.c_[np.cos(turn), np.sin(turn)], noise * rng.uniform(6, 12)
        while parts and cdist(part[::3], np.vstack(parts)[::3]).min() < gap:
            part += 0.1 * heading / np.linalg.norm(heading)
        parts.append(part)
    return np.vstack(parts) + noise * rng.normal(size=(len(y), 2)), y


def wound(rng):
    """Rings within rings, shells within shells, or the arms of a spiral."""
    y = labels(rng, whole(rng, 2, 5), 90, 700)
    k, n, kind = y.max() + 1, len(y), rng.integers(3)
    t = rng.random(n) if rng.random() < 0.5 else np.arange(n) * 0.618034 % 1
    radii, angles = y + rng.choice([0.1, 1.0]), 2 * np.pi * t
    if kind == 0:
        turns = rng.uniform(0.6, 1.5) * t + 0.25
        radii, angles = k * turns, 2 * np.pi * (turns + y / k)
    directions = np.c_[np.cos(angles), np.sin(angles)]
    if kind == 1:
        directions, radii = normalize(rng.normal(size=(n, 3))), radii * 2
    X = radii[:, None] * directions
    return X + between(rng, 0.01, 0.14) * rng.normal(size=X.shape), y


def lines(rng):
    """Stretches of straight lines, which may run side by side."""
    y, width = labels(rng, whole(rng, 2, 5), 80, 800), whole(rng, 2, 6)
    headings = normalize(rng.normal(size=(y.max() + 1, width)))
    starts = 3 * rng.normal(size=headings.shape)
    if width == 2 or rng.random() < 0.5:
        headings = np.eye(width)[np.zeros(len(headings), int)]
        starts = np.outer(rng.uniform(0.6, 2, len(headings)).cumsum(), np.eye(width)[1])
    X = starts[y] + between(rng, 1, 6) * rng.uniform(-1, 1, (len(y), 1)) * headings[y]
    return X + between(rng, 0.004, 0.08) * rng.normal(size=X.shape), y


def manifolds(rng):
    """Bent sheets in many dimensions, like digits: a class may have several styles that touch."""
    y, inner = labels(rng, whole(rng, 2, 20), 40), whole(rng, 4, 16)
    X = spaced(rng, y.max() + 1, inner, between(rng, 3, 7))[y]
    for j in range(y.max() + 1):
        n, dimension, styles = (y == j).sum(), whole(rng, 1, 5), whole(rng, 1, 3)
        codes = rng.normal(size=(n, dimension))
        codes += rng.normal(size=(styles, dimension))[rng.integers(styles, size=n)]
        bent = np.hstack([codes, np.sin(codes @ rng.normal(size=(dimension, 3)))])
        X[y == j] += bent @ rng.normal(size=(dimension + 3, inner)) / (dimension + 3) ** 0.5 * 0.6
    X += between(rng, 0.05, 0.6) * rng.normal(size=X.shape)
    X = X @ rng.normal(size=(inner, whole(rng, 12, 128))) / inner**0.5
    X = np.tanh(X / X.std() + 0.5 * rng.normal(size=X.shape[1])) + rng.integers(2)
    return X + between(rng, 0.01, 0.2) * rng.normal(size=X.shape), y


def faces(rng):
    """Matte surfaces that differ a little in relief and colour, under lights from all sides."""
    side, k = whole(rng, 12, 18), whole(rng, 3, 100)
    y = np.repeat(range(k), min(whole(rng, 9, 70), MOST_ROWS // k))
    across, down = np.meshgrid(*[np.linspace(-1, 1, side)] * 2)

    def ripples(count, size):
        fields = gaussian_filter(rng.normal(size=(count, side, side)), (0, size, size))
        return fields / fields.std()

    relief = -0.6 * (across**2 + down**2) + 0.06 * ripples(1, 1.5)
    relief = relief + between(rng, 0.005, 0.03) * ripples(k, 1.2)
    colour = np.exp(0.25 * ripples(1, 0.8) + between(rng, 0.06, 0.25) * ripples(k, 0.7))
    normals = np.stack([*np.gradient(relief, 2 / side, axis=(1, 2)), np.ones_like(relief)], -1)
    normals /= np.linalg.norm(normals, axis=-1, keepdims=True)
    lights = normalize(rng.normal(size=(70, 3)) * [1, 0.7, 0.2] + [0, 0, between(rng, 0.4, 2)])
    shading = np.einsum("nijc,nc->nij", normals[y], lights[rng.integers(70, size=len(y))])
    X = ((shading.clip(0) + 0.03) * colour[y]).reshape(len(y), -1) ** rng.uniform(0.6, 1)
    return X + between(rng, 0.004, 0.05) * rng.normal(size=X.shape), y


def motion(rng):
    """The tracks of points on rigid bodies, as a moving camera sees them."""
    y, frames = labels(rng, whole(rng, 2, 5), 50, 200), whole(rng, 15, 50)
    time, tracks = np.arange(frames)[:, None], []
    pan = between(rng, 0.1, 3) * time * rng.normal(size=2)
    for n in np.bincount(y):
        points = rng.normal(0, between(rng, 25, 120), (n, 3))
        turns = Rotation.from_rotvec(time * rng.normal(0, between(rng, 0.003, 0.02), 3)).as_matrix()
        path = pan + time * rng.normal(0, 1.5, 2) + rng.normal(300, between(rng, 5, 80), 2)
        tracks.append((np.einsum("tij,nj->nti", turns[:, :2], points) + path).reshape(n, -1))
    X = np.vstack(tracks)
    return X + between(rng, 0.1, 1) * rng.normal(size=X.shape), y


def documents(rng):
    """Word counts. A topic holds stories, whose documents are nearer to each other still."""
    y, words = labels(rng, whole(rng, 2, 25), 30, 300), 1500
    story = y * 10 + rng.integers(whole(rng, 1, 10), size=len(y))
    themes = rng.dirichlet(np.full(words, 0.03), y.max() + 1)[y] * between(rng, 0.1, 0.5)
    details = rng.dirichlet(np.full(words, 0.01), story.max() + 1)[story] * between(rng, 0.01, 0.1)
    rates = themes + details + normalize(1 / np.arange(1.0, words + 1)[None], "l1")
    lengths = between(rng, 20, 120) * rng.lognormal(0, 0.5, (len(y), 1))
    return sparse.csr_array(rng.poisson(rates * lengths).astype(float)), y


def spelled(rng, n) -> np.ndarray:
    return np.array(["".join(own) for own in rng.choice(list("abcdefghijklmnop"), (n, 5))])


def as_text(texts) -> Records:
    cells = np.array(texts, object)[:, None]
    return Records(Fields((), ("text",), (TEXT,)), np.zeros((len(cells), 0)), cells)


def messages(rng):
    """Formulaic text: each topic fills a few places with stock phrases, amid shared courtesies."""
    y = labels(rng, k := whole(rng, 2, 14), fewest=40, most=900)
    words = spelled(rng, 3000)
    common, n_words, n_phrases = words[:30], whole(rng, 6, 40), whole(rng, 2, 12)

    def place(own, length, chance):
        pools = rng.random((n_phrases, length)) < 0.65
        phrases = np.where(pools, rng.choice(own, pools.shape), rng.choice(common, pools.shape))
        return list(map(" ".join, phrases)), chance

    def places(own, count):
        return [place(own, whole(rng, 1, 6), rng.uniform(0.6, 1.4)) for _ in range(count)]

    shared, count = places(words[30:60], rng.integers(3)), whole(rng, 2, 4)
    grammars = [places(words[100 + 40 * t :][:n_words], count) + shared for t in range(k)]
    stray = rng.choice([0, 0, 1, 3])

    def message(grammar):
        parts = [own[rng.integers(len(own))] for own, chance in grammar if rng.random() < chance]
        return " ".join([*parts, *rng.choice(words[2000:], rng.poisson(stray))]) or common[0]

    return as_text([message(grammars[t]) for t in y]), y


def news(rng):
    """Short texts in a few broad topics, each with many stories of which some are large."""
    y, words = labels(rng, k := whole(rng, 2, 12), 150, 1000), spelled(rng, 4000)
    stories, length = whole(rng, 5, 80), between(rng, 8, 40)
    of_topic, of_story = rng.uniform(0.1, 0.35), rng.uniform(0.05, 0.35)

    def zipf(size, n):
        return (np.exp(rng.uniform(0, np.log(size + 1), n)) - 1).astype(int)

    themes = rng.integers(100, len(words), (k, whole(rng, 60, 600)))
    details = rng.integers(100, len(words), (k, stories, 12))

    def text(topic):
        counts = rng.poisson(length * np.array([of_topic, of_story, 1 - of_topic - of_story]))
        theme = themes[topic, (rng.random(counts[0]) ** 2 * themes.shape[1]).astype(int)]
        detail = rng.choice(details[topic, zipf(stories, 1)[0]], counts[1])
        return " ".join(words[np.concatenate([theme, detail, zipf(len(words), counts[2] + 1)])])

    return as_text(list(map(text, y))), y


def requests(rng):
    """Very short texts of many intents. Each has key words, and shares those of its subject."""
    y, words = labels(rng, k := whole(rng, 12, 90), 20, 120), spelled(rng, 3000)
    subjects = rng.integers(whole(rng, 3, k), size=k)
    keys = rng.integers(60, 60 + 12 * k, (k, whole(rng, 4, 25)))
    shared = rng.integers(60, 60 + 12 * k, (k, whole(rng, 2, 8)))[subjects]
    rates = np.array([rng.uniform(1.2, 3), rng.uniform(0.2, 1.2), between(rng, 2, 7)])

    def text(intent):
        own, related, others = rng.poisson(rates)
        chosen = keys[intent, (rng.random(own) ** 2.5 * keys.shape[1]).astype(int)]
        filler = np.exp(rng.uniform(0, np.log(len(words)), others + 1)).astype(int) - 1
        return " ".join(
            words[np.concatenate([chosen, rng.choice(shared[intent], related), filler])]
        )

    return as_text(list(map(text, y))), y


def latent_classes(rng):
    """A table: each class has its own odds for each category's values, and its own means.

    As in real ones, classes have kinds, columns say the same, and cells go missing together.
    """
    y = labels(rng, k := whole(rng, 1, 14), fewest=60, most=900)
    n, sharpness, related = len(y), between(rng, 0.8, 5), rng.uniform(0.5, 1.2)
    shared = rng.normal(size=n) * rng.choice([0, 0.5, 1]) * (k > 1)
    kinds, variety = 4 * y + rng.integers(4, size=n), rng.choice([0, 0.3, 0.6]) * (k > 1)

    def effects(width):
        own = rng.normal(size=(k, width))[y] + variety * rng.normal(size=(4 * k, width))[kinds]
        return own * (rng.random() < related)

    def category():
        values = whole(rng, 2, 12)
        odds = sharpness * effects(values) + (1 + shared[:, None]) * rng.normal(size=values)
        return (odds + rng.gumbel(size=odds.shape)).argmax(axis=1)

    cells = [category() for _ in range(whole(rng, 3, 40))]
    cells += [cells[j] // rng.integers(1, 3) for j in range(rng.integers(3))]
    cells = np.column_stack(cells).astype(str).astype(object)
    for _ in range(rng.choice([0, 0, 1, 3])):
        gone = rng.random(n) < between(rng, 0.005, 0.08), rng.random(cells.shape[1]) < 0.25
        cells[np.ix_(*gone)] = None
    width = whole(rng, 1, 12) * (rng.random() < 0.7)
    numbers = between(rng, 0.5, 3) * effects(width) + rng.normal(size=(n, width))
    numbers += shared[:, None] * rng.normal(size=width)
    names = tuple(f"c{j}" for j in range(cells.shape[1]))
    fields = Fields(tuple(f"x{j}" for j in range(width)), names, (CATEGORY,) * len(names))
    return Records(fields, numbers, cells), y


def recordings(rng):
    """Classes that were each recorded several times. A recording wanders in small steps."""
    k, width, inner = whole(rng, 2, 50), whole(rng, 6, 64), whole(rng, 3, 10)
    frames = min(whole(rng, 6, 60), MOST_ROWS // (4 * k))
    takes = labels(rng, k, 4, 16)
    takes = takes[rng.permutation(len(takes))[: MOST_ROWS // frames]]
    starts = spaced(rng, k, inner, between(rng, 2.5, 7))[takes]
    starts += rng.normal(size=starts.shape) * np.exp(0.3 * rng.normal(size=(k, 1)))[takes]
    steps = between(rng, 0.1, 1) / frames**0.5 * rng.normal(size=(len(takes), frames, inner))
    X = (starts[:, None] + steps.cumsum(axis=1)).reshape(-1, inner)
    X = X @ rng.normal(size=(inner, width)) / inner**0.5
    X += between(rng, 0.02, 0.3) * rng.normal(size=X.shape)
    return np.exp(X / X.std()) if rng.random() < 0.3 else X, np.repeat(takes, frames)


def many_small(rng):
    k, width = whole(rng, 20, 400), whole(rng, 16, 128)
    y = labels(rng, k, 3, 12)
    noise = between(rng, 0.2, 0.9) * (width / 128) ** 0.25
    X = rng.normal(size=(k, width))[y] + noise * rng.normal(size=(len(y), width))
    return normalize(X) if rng.random() < 0.7 else X, y


def handful(rng):
    """From six to sixty rows in all."""
    k, width = whole(rng, 1, 5), whole(rng, 2, 128)
    y = np.arange(max(whole(rng, 6, 60), 3 * k)) % k
    gap = between(rng, 5, 20) * max(width / 10, 1) ** 0.4
    X = spaced(rng, k, width, gap)[y] + rng.normal(size=(len(y), width))
    return normalize(X + gap * rng.normal(size=width) / width**0.5) if width > 20 else X, y


def spreads(rng):
    """Classes with one centre, which differ only in their spread or in its directions."""
    y, width = labels(rng, whole(rng, 2, 4), 100, 600), whole(rng, 6, 60)
    scales = between(rng, 3, 8) ** np.arange(y.max() + 1)[:, None] * np.ones(width)
    if rng.random() < 0.5:
        scales = np.exp(1.5 * rng.normal(size=scales.shape))
    return rng.normal(size=(len(y), width)) * scales[y], y


def one_cluster(rng):
    """Noise of many shapes."""
    n, width, kind = whole(rng, 60, MOST_ROWS), whole(rng, 1, 200), rng.integers(7)
    X = rng.normal(size=(n, width))
    if kind == 0:
        X *= np.exp(rng.normal(size=width))
    elif kind == 1:
        X = rng.random((n, whole(rng, 1, 8)))
    elif kind == 2:
        X = normalize(X + rng.uniform(0, 2) * rng.normal(size=width)) if width > 2 else X
    elif kind == 3:
        rank = whole(rng, 2, 8)
        flat = rng.normal(size=(n, rank)) @ rng.normal(size=(rank, width + 10))
        X = normalize(flat + between(rng, 0.01, 0.3) * rng.normal(size=flat.shape))
    elif kind == 4:
        X = outline(rng, n)
    elif kind == 5:
        X = rng.integers(whole(rng, 30, 300), size=(n, whole(rng, 1, 2))).astype(float)
    return X, np.zeros(n, int)


def repeated(rng):
    """Piles of exact copies, or clusters whose values are rounded so far that rows repeat."""
    if rng.random() < 0.5:
        y = labels(rng, whole(rng, 2, 40), 10)
        return rng.normal(size=(y.max() + 1, whole(rng, 2, 60)))[y], y
    X, y = blobs(rng, whole(rng, 1, 3))
    return np.round(X / X[y == 0].std(axis=0).mean() * between(rng, 1.5, 6)), y


#: Each family, and its number of tasks.
FAMILIES = {
    subspaces: 90,
    blobs: 40,
    map_of_blobs: 35,
    topics: 55,
    drawing: 45,
    arcs: 50,
    wound: 25,
    lines: 20,
    manifolds: 15,
    faces: 35,
    motion: 25,
    documents: 24,
    latent_classes: 100,
    messages: 50,
    news: 40,
    requests: 14,
    recordings: 60,
    many_small: 56,
    handful: 60,
    spreads: 20,
    one_cluster: 120,
    repeated: 40,
}

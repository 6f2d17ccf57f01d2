"""A slow, plain NumPy twin of the model: leaf weights, likelihood, prediction and the prior.

A tree is a list of (column, value) in preorder. Unlike the core, the twin draws the split
probabilities explicitly.
"""

import math

import numpy as np
from scipy.special import expit

from softbart._core.steps import beta
from softbart.families import ordinal


def leaf_weights(tree, bandwidth, X):
    """As (row, leaf)."""
    nodes = iter(tree)

    def below(weight):
        column, cut = next(nodes)
        if column < 0:
            return [weight]
        x = X[:, column]
        left = expit((cut - x) / bandwidth) if bandwidth else x <= cut
        return below(weight * left) + below(weight * (1.0 - left))

    return np.column_stack(below(np.ones(len(X))))


def leaf_values(tree):
    return np.array([value for column, value in tree if column < 0])


def predict(trees, bandwidths, X):
    return sum(
        leaf_weights(tree, bandwidth, X) @ leaf_values(tree)
        for tree, bandwidth in zip(trees, bandwidths, strict=True)
    )


def log_marginal(Phi, r, weights, precision, ridge):
    """With the leaves integrated out, up to a constant that depends on neither Phi nor r."""
    P = precision * Phi.T @ (weights[:, None] * Phi) + ridge * np.eye(Phi.shape[1])
    b = precision * Phi.T @ (weights * r)
    fit = b @ np.linalg.solve(P, b) - precision * weights @ r**2
    return (Phi.shape[1] * np.log(ridge) - np.linalg.slogdet(P)[1] + fit) / 2


def flatten(trees):
    columns, values = zip(*(node for tree in trees for node in tree), strict=True)
    return np.array(columns, np.int32), np.array(values, np.float32)


def unflatten(columns, values):
    trees, tree, open_places = [], [], 1
    for column, value in zip(columns.tolist(), values.tolist(), strict=True):
        tree.append((column, value))
        open_places += 1 if column >= 0 else -1
        if not open_places:
            trees.append(tree)
            tree, open_places = [], 1
    return trees


def draw_tree(rng, probabilities, leaf_sd, gamma=0.95, beta=2.0):
    thresholds = np.cumsum(probabilities)

    def node(depth, intervals):
        if rng.random() >= gamma * (1 + depth) ** -beta:
            return [(-1, float(np.float32(rng.normal(0, leaf_sd))))]
        column = int(np.searchsorted(thresholds, rng.random() * thresholds[-1]))
        low, high = intervals.get(column, (0, 1))
        cut = float(np.float32(rng.uniform(low, high)))
        left = node(depth + 1, intervals | {column: (low, cut)})
        return [(column, cut), *left, *node(depth + 1, intervals | {column: (cut, high)})]

    return node(0, {})


def branches(tree):
    """Each branch's depth, column, position within its interval, and the interval's width."""
    nodes, found = iter(tree), []

    def node(depth, intervals):
        column, cut = next(nodes)
        if column >= 0:
            low, high = intervals.get(column, (0, 1))
            found.append((depth, column, (cut - low) / (high - low), high - low))
            node(depth + 1, intervals | {column: (low, cut)})
            node(depth + 1, intervals | {column: (cut, high)})

    node(0, {})
    return found


def dirichlet(rng, shapes):
    logs = np.log(rng.gamma(shapes + 1)) + np.log(rng.random(len(shapes))) / shapes
    values = np.exp(logs - logs.max())
    return values / values.sum()


def half_cauchy(rng, scale):
    return scale * abs(rng.standard_cauchy())


def draw_forest(rng, prior, n_trees, groups, sigma_mu_scale, limit=np.inf):
    """A draw from the prior, as the core's state."""
    sizes = np.bincount(groups)
    M = len(sizes)
    ratio = rng.beta(0.5, 1)
    a = prior.concentration or M * ratio / (1 - ratio)
    u = dirichlet(rng, np.full(M, a / M**prior.xi)) if prior.sparse else np.full(M, 1 / M)
    s = (u / sizes)[groups]
    if prior.omega < np.inf:
        for m, size in enumerate(sizes):
            s[groups == m] = u[m] * dirichlet(rng, np.full(size, prior.omega / size))
    kinds = [(n_trees, prior.gate), (math.ceil(prior.hard_ratio * n_trees), "hard")]
    scale = prior.sigma_mu_scale or sigma_mu_scale
    parts = [draw_kind(rng, prior, n, gate, s, scale, limit) for n, gate in kinds if n]
    state = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return state | {"concentration": np.array([a]), "steps": np.array([0.2, 1.0]), "batch": [2]}


def draw_kind(rng, prior, n_trees, gate, probabilities, scale, limit):
    sigma_mu = prior.sigma_mu or truncated(lambda: half_cauchy(rng, scale), 0, limit)[0]
    mean = prior.bandwidth
    if prior.learn_mean_bandwidth and gate == "soft":
        mean = 1 / rng.gamma(2, 1 / (2 * prior.bandwidth))
    bandwidths = rng.exponential(mean, n_trees) if prior.learn_bandwidth else np.full(n_trees, mean)
    sd, power = sigma_mu / np.sqrt(n_trees), rng.uniform(1, 3) if prior.learn_depth else prior.beta
    columns, values = flatten(
        draw_tree(rng, probabilities, sd, prior.gamma, power) for _ in range(n_trees)
    )
    return {
        "columns": columns,
        "values": values,
        "bandwidths": bandwidths * (gate == "soft"),
        "sigma_mu": [sigma_mu],
        "mean_bandwidth": [mean],
        "beta": [power],
    }


def forest_at(state, X):
    return predict(unflatten(state["columns"], state["values"]), state["bandwidths"], X)


def draw_random_effects(rng, n_groups, width, scale):
    spreads = rng.normal(0, scale / np.sqrt(2), width)
    roots = rng.normal(size=(width + 1, width)) / (2 * spreads)
    precision = roots.T @ roots
    effects = np.linalg.solve(np.linalg.cholesky(precision).T, rng.normal(size=(width, n_groups)))
    return {"effects": effects.T.ravel(), "precision": precision.ravel(), "spreads": spreads}


def draw_basis(rng, layout, scale, limit, is_signed):
    group, family, widths, _ = layout
    local, common = np.zeros(len(family)), np.zeros(len(widths))
    for k, width in enumerate(scale * widths):
        while not 1e-9 * limit <= min(own := local[family == k] * common[k]) <= max(own) <= limit:
            common[k] = half_cauchy(rng, width)
            local[family == k] = np.abs(rng.standard_cauchy(len(own)))
    beta = rng.normal(0, (local * common[family])[group])
    return {"beta": np.abs(beta) if is_signed else beta, "local": local, "common": common}


def truncated(draw, low, high):
    while not low <= (value := draw()) <= high:
        pass
    return np.array([value])


# The priors of the families' parameters, by their names in a step's state.
PRIORS = {
    "df": lambda rng, _: truncated(lambda: rng.gamma(2, 10), 1, 1e4),
    "theta": lambda rng, _: truncated(lambda: half_cauchy(rng, 1) ** -2, 1e-4, 1e9),
    "shape": lambda rng, _: truncated(lambda: half_cauchy(rng, 1) ** -2, 0.05, 1e9),
    "phi": lambda rng, _: truncated(lambda: half_cauchy(rng, 1) ** -2, beta.LEAST_PHI, 1e6),
    "cutpoints": lambda rng, count: np.sort(rng.normal(0, ordinal.CUTPOINT_SD, count)),
}

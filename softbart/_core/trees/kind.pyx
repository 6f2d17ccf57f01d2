"""A run of a forest's trees that share one prior, and the updates of its hyperparameters."""

cimport cython
from libc.math cimport log, log1p, pow, sqrt

from ..kernels.dispatch cimport MAX_LEAVES
from ..rng cimport accept, gamma, half_cauchy_variance, normal
from .tree cimport LEAF, Node, link, n_leaves, set_shape

cdef double LARGEST_START = 3  # of sigma_mu
# A learned beta is uniform on this range. Even at its low end, a tree of the prior has no real
# chance of reaching the most leaves, so that limit does not enter beta's posterior.
cdef double LEAST_BETA = 1.0, MOST_BETA = 3.0
# While warm-up lets the trees grow, beta is lower by up to this much, but not below the second.
cdef double DEEPENING = 0.8, DEEPEST = 1.0
BETA_RANGE = LEAST_BETA, MOST_BETA


@cython.final
cdef class Kind:
    def __init__(self, Moves moves not None, n_trees, prior, sigma_mu_scale, start):
        """`start` is sigma_mu's first value, as a share of its scale."""
        self.moves, self.n_trees = moves, n_trees
        self.learn_sigma_mu = prior.sigma_mu is None
        self.sigma_mu_scale = sigma_mu_scale
        self.sigma_mu_start = start * min(sigma_mu_scale, LARGEST_START)
        self.sigma_mu = prior.sigma_mu or self.sigma_mu_start
        self.learn_mean_bandwidth = prior.learn_mean_bandwidth and moves.learn_bandwidth
        self.prior_bandwidth = prior.bandwidth
        self.learn_depth, self.gamma, self.beta = prior.learn_depth, prior.gamma, prior.beta
        self.shaped_by = self.beta

    cdef void update_sigma_mu(self, double limit, bint is_early) noexcept nogil:
        cdef double squares = 0
        cdef const Node* node
        cdef int t, i, count = 0
        if not self.learn_sigma_mu:
            return
        for t in range(self.n_trees):
            count += n_leaves(self.trees + t)
            for i in range(self.trees[t].n_nodes):
                node = self.trees[t].nodes + i
                squares += (node.column == LEAF) * <double>node.value * node.value
        cdef double drawn = sqrt(half_cauchy_variance(
            self.rng, self.sigma_mu * self.sigma_mu, self.sigma_mu_scale,
            count, self.n_trees * squares,
        ))
        if drawn <= limit:
            self.sigma_mu = drawn
        # Until the trees have found the signal they are flat, which shrinks sigma_mu. Left to
        # fall, it makes every tree as good as any other, and the chain never finds the signal.
        if is_early:
            self.sigma_mu = max(self.sigma_mu, self.sigma_mu_start)

    cdef void update_mean_bandwidth(self) noexcept nogil:
        cdef double rate = 2 * self.prior_bandwidth
        cdef int t
        if not self.learn_mean_bandwidth:
            return
        for t in range(self.n_trees):
            rate += self.trees[t].bandwidth
        self.moves.mean_bandwidth = rate / gamma(self.rng, 2 + self.n_trees)

    cdef void update_depth(self) noexcept nogil:
        """A symmetric step of beta, given how many branches and leaves lie at each depth."""
        cdef int counts[MAX_LEAVES][2]
        cdef const Node* node
        cdef int t, i, deepest = 0
        cdef double proposed, log_ratio = 0, chance
        if not self.learn_depth:
            return
        proposed = self.beta + 2 * normal(self.rng) / sqrt(self.n_trees)
        if not LEAST_BETA <= proposed <= MOST_BETA:
            return
        for t in range(self.n_trees):
            for i in range(1, self.trees[t].n_nodes):
                node = self.trees[t].nodes + i
                while deepest < node.depth:
                    deepest += 1
                    counts[deepest][0] = counts[deepest][1] = 0
                counts[node.depth][node.column == LEAF] += 1
        for i in range(1, deepest + 1):
            chance = self.gamma * pow(1.0 + i, -proposed)
            log_ratio += counts[i][0] * (log(chance) - self.moves.shape.log_branch[i])
            log_ratio += counts[i][1] * (log1p(-chance) - self.moves.shape.log_leaf[i])
        if accept(self.rng, log_ratio):
            self.beta = proposed

    cdef void shape_trees(self, bint is_growing) noexcept nogil:
        """Call before a sweep, to give the moves the prior on shapes that holds for it."""
        cdef double beta = self.beta
        cdef int t
        if is_growing and not self.learn_depth:
            beta = max(beta - DEEPENING, min(beta, DEEPEST))
        if beta != self.shaped_by:
            self.shaped_by = beta
            set_shape(&self.moves.shape, self.gamma, beta)
            for t in range(self.n_trees):
                link(self.trees + t, &self.moves.shape)

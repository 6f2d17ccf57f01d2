"""Metropolis-Hastings proposals on one tree.

Each move edits `to`, a copy of `tree`, and returns the log of its prior ratio times its
proposal ratio, or -inf for a tree outside the prior. The columns' part of that ratio is
left in `columns`.
"""

cimport cython
from libc.math cimport INFINITY, exp, log

from ..kernels.dispatch cimport MAX_LEAVES, MAX_NODES, ROOT
from ..rng cimport exponential, index_below, normal, uniform
from .tree cimport (
    LEAF,
    STALE,
    Node,
    copy_tree,
    find_interval,
    grow,
    link,
    mark_stale_below,
    n_leaves,
    prune,
    set_shape,
)

DEFAULT_MIX = {"birth_death": 0.6, "change": 0.1, "shift": 0.25, "fresh": 0.05}
FIRST_STEPS = 0.1, 1.0  # of a cut, and of the log bandwidth

cdef enum Kind:
    LEAVES, BRANCHES, TWIGS  # a twig is a branch of two leaves


cdef inline int find(const Tree* tree, Kind kind, int* found) noexcept nogil:
    cdef const Node* nodes = &tree.nodes[0]
    cdef int n = 0, i
    for i in range(tree.n_nodes - 2 if kind == TWIGS else tree.n_nodes):
        found[n] = i
        if kind == TWIGS:
            n += (nodes[i].column != LEAF) & (nodes[i + 1].column == LEAF) & (
                nodes[i + 2].column == LEAF
            )
        else:
            n += (nodes[i].column == LEAF) == (kind == LEAVES)
    return n


cdef inline int choose(bitgen_t* rng, const Tree* tree, Kind kind) noexcept nogil:
    cdef int found[MAX_LEAVES + 1]
    cdef int n = find(tree, kind, found)
    return found[index_below(rng, n)]


cdef inline double width(const Node* node) noexcept nogil:
    return <double>node.upper - node.lower


@cython.final
cdef class Moves:
    def __init__(self, Urn urn not None, prior, mix):
        total = sum(mix.values())
        self.urn = urn
        set_shape(&self.shape, prior.gamma, prior.beta)
        self.learn_bandwidth = prior.learn_bandwidth and prior.gate == "soft"
        self.mean_bandwidth = prior.bandwidth
        self.chance[BIRTH] = self.chance[DEATH] = mix.get("birth_death", 0) / total / 2
        self.chance[CHANGE] = mix.get("change", 0) / total
        self.chance[SHIFT] = mix.get("shift", 0) / total
        self.chance[FRESH] = mix.get("fresh", 0) / total
        if self.chance[BIRTH] > 0:
            self.log_root_bonus = log((1 - self.chance[FRESH]) / self.chance[BIRTH])

    cdef Move pick(self, const Tree* tree) noexcept nogil:
        """Pick a move on the structure. A lone root gives birth in place of the impossible ones."""
        cdef double position = uniform(self.rng) - self.chance[FRESH]
        cdef int move = BIRTH
        if position < 0:
            return FRESH
        if tree.n_nodes == 1:
            return BIRTH
        position -= self.chance[BIRTH]
        move += position >= 0
        position -= self.chance[DEATH]
        move += position >= 0
        position -= self.chance[CHANGE]
        move += position >= 0
        return move

    cdef double propose(self, Move move, const Tree* tree, Tree* to, double step) noexcept nogil:
        """`step` is the s.d. of the move, if that is a random walk."""
        copy_tree(to, tree)
        self.columns = 1
        if move == BANDWIDTH:
            return self.rescale(tree, to, step)
        if move == BIRTH:
            return self.birth(tree, to)
        if move == DEATH:
            return self.death(tree, to)
        if move == CHANGE:
            return self.change(tree, to)
        if move == SHIFT:
            return self.shift(tree, to, step)
        return self.fresh(tree, to)

    cdef double log_birth_over_death(self, const Tree* grown, int index) noexcept nogil:
        """The density of the birth at node `index` that gave `grown`, over that of undoing it."""
        cdef int twigs[MAX_LEAVES + 1]
        cdef double pick_move = self.log_root_bonus if grown.n_nodes == 3 else 0
        cdef double pick_leaf = 1.0 / (n_leaves(grown) - 1)
        cdef double pick_cut = 1 / width(grown.nodes + index)
        cdef double pick_twig = 1.0 / find(grown, TWIGS, twigs)
        return pick_move + log(pick_leaf * pick_cut / pick_twig)

    cdef void draw_cut(self, Tree* tree, int index) noexcept nogil:
        cdef Node* node = tree.nodes + index
        find_interval(tree, index)
        node.value = <float>(node.lower + uniform(self.rng) * width(node))

    cdef double birth(self, const Tree* tree, Tree* to) noexcept nogil:
        if tree.n_nodes == MAX_NODES or self.chance[BIRTH] == 0:
            return -INFINITY
        cdef int index = choose(self.rng, tree, LEAVES)
        grow(to, index, self.urn.explore(self.rng, tree, -1))
        self.columns = self.urn.prior_over_proposal(to, index)
        self.draw_cut(to, index)
        if not link(to, &self.shape):
            return -INFINITY
        cdef double prior = to.log_prior - tree.log_prior
        cdef double proposal = -self.log_birth_over_death(to, index)
        return prior + proposal

    cdef double death(self, const Tree* tree, Tree* to) noexcept nogil:
        cdef int index = choose(self.rng, tree, TWIGS)
        self.columns = 1 / self.urn.prior_over_proposal(tree, index)
        prune(to, index)
        link(to, &self.shape)
        cdef double prior = to.log_prior - tree.log_prior
        cdef double proposal = self.log_birth_over_death(tree, index)
        return prior + proposal

    cdef double change(self, const Tree* tree, Tree* to) noexcept nogil:
        """A new column and cut for one branch."""
        cdef int index = choose(self.rng, tree, BRANCHES)
        to.nodes[index].column = self.urn.explore(self.rng, tree, index)
        self.columns = (
            self.urn.prior_over_proposal(to, index) / self.urn.prior_over_proposal(tree, index)
        )
        self.draw_cut(to, index)
        if not link(to, &self.shape):
            return -INFINITY
        mark_stale_below(to, index)
        cdef double prior = to.log_prior - tree.log_prior
        cdef double proposal = log(width(to.nodes + index) / width(tree.nodes + index))
        return prior + proposal

    cdef double shift(self, const Tree* tree, Tree* to, double step) noexcept nogil:
        """A symmetric step of one cut."""
        cdef int index = choose(self.rng, tree, BRANCHES)
        to.nodes[index].value += <float>(step * normal(self.rng))
        if not link(to, &self.shape):
            return -INFINITY
        mark_stale_below(to, index)
        return to.log_prior - tree.log_prior

    cdef double fresh(self, const Tree* tree, Tree* to) noexcept nogil:
        """A whole new tree and bandwidth from the prior, so that only the likelihood counts."""
        cdef int i = 0
        to.n_nodes = 1
        to.nodes[0].column = LEAF
        to.nodes[0].value = tree.nodes[tree.n_nodes - 1].value
        to.nodes[0].slot = ROOT
        while i < to.n_nodes:
            if uniform(self.rng) < self.shape.branch[to.nodes[i].depth]:
                if to.n_nodes == MAX_NODES:
                    return -INFINITY
                grow(to, i, self.urn.draw(self.rng, to, -1))
                self.draw_cut(to, i)
                if not link(to, &self.shape):
                    return -INFINITY
            i += 1
        if to.n_nodes == 1:
            link(to, &self.shape)
        if self.learn_bandwidth:
            to.bandwidth = self.mean_bandwidth * exponential(self.rng)
        return 0

    cdef double rescale(self, const Tree* tree, Tree* to, double step) noexcept nogil:
        """A symmetric step of the log bandwidth."""
        cdef double jacobian = step * normal(self.rng)
        cdef int i
        to.bandwidth = tree.bandwidth * exp(jacobian)
        for i in range(1, to.n_nodes):
            to.nodes[i].slot = STALE
        cdef double prior = (tree.bandwidth - to.bandwidth) / self.mean_bandwidth
        return prior + jacobian

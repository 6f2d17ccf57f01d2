"""The backfitting loop: the one Gibbs step that updates a forest."""

cimport cython
from libc.math cimport log, sqrt

from ..kernels.arrays cimport address
from ..kernels.dispatch cimport MAX_NODES, triangle
from ..link cimport Link, Unknowns
from .leaves cimport draw, solve
from .moves cimport BANDWIDTH, SHIFT
from ..rng cimport accept, exponential, gamma, half_cauchy_variance, index_below, normal, uniform
from .tree cimport LEAF, Node, copy_tree, flatten, link, n_leaves
from .walk cimport Walk, walk

import numpy as np

from ..kernels.arrays import padded, zeros
from .moves import DEFAULT_MIX
from .stored import tree_starts

cdef double SCREEN = 0.3
# A new bandwidth needs every gate again, and proposing one at each visit mixes no better.
cdef double BANDWIDTH_CHANCE = 1.0 / 3
cdef double LARGEST_START = 3  # of sigma_mu


@cython.final
cdef class Backfitter(Component):
    def __init__(
        self, Link to, X, root, group_of, n_trees, prior, sigma_mu_scale, concentration,
        mix=DEFAULT_MIX,
    ):
        """See `Rows` for X and root, and `Urn` for group_of and concentration."""
        Component.__init__(self, to)
        if len(group_of) != len(X) or n_trees < 1:
            raise ValueError("A forest needs a tree, and a group for each column.")
        self.n_trees, self.n_columns = n_trees, len(X)
        self.collinear = True
        self.fixed_root = <float*>self.keep_array(root, np.float32, self.shared.n_padded)
        self.rows = Rows(self.shared.team, X, padded(root) if to.reweighs else root, to.residual)
        self.urn = Urn(group_of, n_trees, prior, concentration)
        self.moves = Moves(self.urn, prior, mix)
        self.moves.rng = self.shared.rng
        self.learn_sigma_mu = prior.sigma_mu is None
        self.sigma_mu_scale, self.sigma_mu_limit = sigma_mu_scale, np.inf
        self.sigma_mu = prior.sigma_mu or min(sigma_mu_scale, LARGEST_START)
        self.learn_mean_bandwidth = prior.learn_mean_bandwidth and self.moves.learn_bandwidth
        self.prior_bandwidth = prior.bandwidth

        trees = zeros((n_trees, sizeof(Tree)), np.uint8)
        factors = zeros((2, triangle(MAX_LEAVES + 1)), np.float64)
        self.levels = <double*>self.keep_array(np.zeros(n_trees), np.float64, n_trees)
        self.trees = <Tree*>self.keep_array(trees, np.uint8, trees.size)
        self.current, self.proposed = &self.both[0], &self.both[1]
        self.current.posterior.factor = <double*>self.keep_array(factors, np.float64, factors.size)
        self.proposed.posterior.factor = self.current.posterior.factor + triangle(MAX_LEAVES + 1)
        self.set_trees(
            np.full(n_trees, LEAF, np.int32),
            np.zeros(n_trees, np.float32),
            np.full(n_trees, prior.bandwidth if prior.gate == "soft" else 0.0),
        )
        self.columns_tape = self.add_tape("columns", np.int32)
        self.values_tape = self.add_tape("values", np.float32)
        self.bandwidths_tape = self.add_tape("bandwidths", np.float64)
        self.sigma_mu_tape = self.add_tape("sigma_mu", np.float64)
        self.concentration_tape = self.add_tape("concentration", np.float64)

    cdef void reweigh(self) noexcept nogil:
        self.multiply(self.fixed_root, <float*>self.rows.job.root)
        self.rows.job.n_ones = 0

    cdef void update(self) noexcept nogil:
        self.follow()
        # The trees must find the signal before the sparsity prior narrows their choice.
        self.urn.uniform_for_now = self.shared.sweep < self.shared.n_burn // 2
        self.set_ridge()
        self.sweep()
        self.trade_levels()
        self.update_sigma_mu()
        self.update_mean_bandwidth()
        self.urn.update_concentration(self.shared.rng)

    cdef void sweep(self) noexcept nogil:
        cdef Tree* tree
        cdef int t
        for t in range(self.n_trees):
            tree = self.trees + t
            if self.link.approximate:
                self.update_corrected(tree)
                continue
            self.add_to_residual(tree)
            self.try_move(tree, self.moves.pick(tree))
            self.update_bandwidth(tree)
            self.draw_leaves(tree)
            self.subtract_from_residual(tree)
        self.rows.finish()
        self.urn.rewind()

    cdef void update_corrected(self, Tree* tree) noexcept nogil:
        """The same steps as a proposal, which their random order makes reversible."""
        cdef bint bandwidth_first = uniform(self.shared.rng) < 0.5
        copy_tree(&self.held, tree)
        self.link.hold()
        self.add_to_residual(tree)
        if bandwidth_first:
            self.update_bandwidth(tree)
        self.try_move(tree, self.moves.pick(tree))
        if not bandwidth_first:
            self.update_bandwidth(tree)
        self.draw_leaves(tree)
        self.rows.leave(tree)
        self.rows.finish()
        if not self.link.keep():
            copy_tree(tree, &self.held)
        self.urn.put(tree)

    cdef void set_ridge(self) noexcept nogil:
        cdef double ridge = self.n_trees / (self.sigma_mu * self.sigma_mu)
        cdef int leaf
        for leaf in range(MAX_LEAVES):
            self.ridge[leaf] = ridge

    cdef double marginalise(self, Leaves* leaves) noexcept nogil:
        leaves.posterior.size = leaves.plan.n_leaves
        solve(&leaves.posterior, leaves.plan.value, self.ridge, self.link.precision())
        return leaves.posterior.log_marginal

    cdef void add_to_residual(self, Tree* tree) noexcept nogil:
        self.urn.take_oldest(tree)
        self.rows.enter(tree, &self.current.plan, self.current.posterior.factor)
        self.marginalise(self.current)

    cdef void try_move(self, Tree* tree, Move move) noexcept nogil:
        """Metropolis-Hastings in two stages, so that what the prior dislikes often costs no pass.

        The first stage takes the part of the prior and proposal ratio beyond SCREEN either way.
        The reverse move splits its ratio the same way, which keeps detailed balance.
        """
        cdef double prior_and_proposal = self.moves.propose(move, tree, &self.proposal)
        cdef double deferred = max(-SCREEN, min(SCREEN, prior_and_proposal)), likelihood, columns
        cdef bint accepted = False
        if accept(self.shared.rng, prior_and_proposal - deferred):
            self.rows.measure(
                &self.proposal, tree, &self.proposed.plan, self.proposed.posterior.factor
            )
            likelihood = self.marginalise(self.proposed) - self.current.posterior.log_marginal
            columns = 0 if self.moves.columns == 1 else log(self.moves.columns)
            accepted = accept(self.shared.rng, likelihood + deferred + columns)
        if accepted:
            copy_tree(tree, &self.proposal)
            self.current, self.proposed = self.proposed, self.current
        if self.shared.sweep < self.shared.n_burn:
            self.moves.adapt(move, accepted)

    cdef void update_bandwidth(self, Tree* tree) noexcept nogil:
        if not self.moves.learn_bandwidth:
            return
        if tree.n_nodes == 1:  # no gate, so the posterior is the prior
            tree.bandwidth = self.moves.mean_bandwidth * exponential(self.shared.rng)
        elif uniform(self.shared.rng) < BANDWIDTH_CHANCE:
            self.try_move(tree, BANDWIDTH)

    cdef void draw_leaves(self, Tree* tree) noexcept nogil:
        cdef double change[MAX_LEAVES]
        cdef const Plan* plan = &self.current.plan
        cdef int leaf
        draw(&self.current.posterior, self.shared.rng, change)
        for leaf in range(plan.n_leaves):
            tree.nodes[plan.node[leaf]].value = <float>(plan.value[leaf] + change[leaf])

    cdef void subtract_from_residual(self, Tree* tree) noexcept nogil:
        self.rows.leave(tree)
        self.urn.put(tree)

    cdef void trade_levels(self) noexcept nogil:
        """Add a constant to each tree, with the constants summing to zero: a Gibbs step.

        The fit does not change, so only the prior matters. Backfitting barely moves this way.
        """
        cdef double excess = 0, total_share = 0, total, share
        cdef Tree* tree
        cdef int t, i
        for t in range(self.n_trees):
            tree, total = self.trees + t, 0
            for i in range(tree.n_nodes):
                total += (tree.nodes[i].column == LEAF) * tree.nodes[i].value
            share = 1.0 / n_leaves(tree)
            self.levels[t] = sqrt(share / self.ridge[0]) * normal(self.shared.rng) - total * share
            excess += self.levels[t]
            total_share += share
        for t in range(self.n_trees):
            tree = self.trees + t
            total = self.levels[t] - excess / total_share / n_leaves(tree)
            for i in range(tree.n_nodes):
                tree.nodes[i].value += <float>((tree.nodes[i].column == LEAF) * total)

    cdef void update_sigma_mu(self) noexcept nogil:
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
            self.shared.rng, self.sigma_mu * self.sigma_mu, self.sigma_mu_scale,
            count, self.n_trees * squares,
        ))
        if drawn <= self.sigma_mu_limit:
            self.sigma_mu = drawn
        # Until the trees have found the signal they are flat, which shrinks sigma_mu. Left to
        # fall, it makes every tree as good as any other, and the chain never finds the signal.
        if self.shared.sweep < self.shared.n_burn // 2:
            self.sigma_mu = max(self.sigma_mu, min(self.sigma_mu_scale, LARGEST_START))

    cdef void update_mean_bandwidth(self) noexcept nogil:
        cdef double rate = 2 * self.prior_bandwidth
        cdef int t
        if not self.learn_mean_bandwidth:
            return
        for t in range(self.n_trees):
            rate += self.trees[t].bandwidth
        self.moves.mean_bandwidth = rate / gamma(self.shared.rng, 2 + self.n_trees)

    cdef void list_unknowns(self, Unknowns* unknowns, int room) noexcept nogil:
        """The leaves of all trees, or if they are too many, of a run of trees that moves on."""
        cdef Tree* tree
        cdef int i, total = 0
        self.set_ridge()
        for i in range(self.n_trees):
            total += n_leaves(self.trees + i)
        self.first_listed = 0 if total <= room else index_below(self.shared.rng, self.n_trees)
        self.n_listed = 0
        while self.n_listed < self.n_trees:
            tree = self.trees + (self.first_listed + self.n_listed) % self.n_trees
            room -= n_leaves(tree)
            if room < 0:
                return
            self.n_listed += 1
            for i in range(tree.n_nodes):
                if tree.nodes[i].column == LEAF:
                    unknowns.value[unknowns.size] = &tree.nodes[i].value
                    unknowns.ridge[unknowns.size] = self.ridge[0]
                    unknowns.size += 1

    cdef const float** fill_columns(
        self, Py_ssize_t row, int n, const float** columns, float* scratch
    ) noexcept nogil:
        cdef Walk at = Walk(
            self.shared.kernels, self.rows.X + row, self.shared.n_padded, n,
            self.rows.job.root + row, scratch, NULL, NULL, NULL, <float**>columns,
        )
        cdef int splits[MAX_NODES]
        cdef float values[MAX_NODES]
        cdef const Tree* tree
        cdef int t
        for t in range(self.n_listed):
            tree = self.trees + (self.first_listed + t) % self.n_trees
            flatten(tree, splits, values)
            walk(&at, splits, values, tree.n_nodes, tree.bandwidth)
        return <const float**>at.leaves

    cdef void rebuild(self) noexcept nogil:
        cdef int t
        self.follow()
        for t in range(self.n_trees):
            self.rows.subtract(self.trees + t)

    cdef void record(self) noexcept nogil:
        cdef int columns[MAX_NODES]
        cdef float values[MAX_NODES]
        cdef const Tree* tree
        cdef int t
        for t in range(self.n_trees):
            tree = self.trees + t
            flatten(tree, columns, values)
            self.columns_tape.write(columns, tree.n_nodes * sizeof(int))
            self.values_tape.write(values, tree.n_nodes * sizeof(float))
            self.bandwidths_tape.write_double(tree.bandwidth)
        self.sigma_mu_tape.write_double(self.sigma_mu)
        self.concentration_tape.write_double(self.urn.concentration)

    def get_state(self):
        """The state is one draw, and the tuning. The tapes must have been emptied."""
        self.record()
        state = {name: tape.take() for name, tape in self.tapes.items()}
        state["mean_bandwidth"] = np.array([self.moves.mean_bandwidth])
        state["steps"] = np.array([self.moves.step[SHIFT], self.moves.step[BANDWIDTH]])
        return state

    def set_state(self, state):
        scalars = [state[name] for name in ("sigma_mu", "concentration", "mean_bandwidth", "steps")]
        if not all(np.all(values > 0) for values in scalars):
            raise ValueError("A scale in the forest's state is not positive.")
        self.set_trees(state["columns"], state["values"], state["bandwidths"])
        self.sigma_mu, = state["sigma_mu"]
        self.urn.concentration, = state["concentration"]
        self.moves.mean_bandwidth, = state["mean_bandwidth"]
        self.moves.step[SHIFT], self.moves.step[BANDWIDTH] = state["steps"]

    def set_trees(self, columns, values, bandwidths):
        starts = tree_starts(columns, self.n_trees, self.n_columns)
        cdef const long long* start = <long long*>address(starts, np.int64, self.n_trees + 1)
        cdef const int* column = <int*>address(columns, np.int32, columns.size)
        cdef const float* value = <float*>address(values, np.float32, columns.size)
        cdef const double* bandwidth = <double*>address(bandwidths, np.float64, self.n_trees)
        cdef Tree* tree = &self.proposal
        cdef int t, i
        for keep in (False, True):  # check every tree before changing any
            for t in range(self.n_trees):
                tree.n_nodes = start[t + 1] - start[t]
                tree.bandwidth = bandwidth[t]
                for i in range(tree.n_nodes):
                    tree.nodes[i].column = column[start[t] + i]
                    tree.nodes[i].value = value[start[t] + i]
                if not link(tree, &self.moves.shape):
                    raise ValueError("A cut lies outside the interval that its ancestors leave.")
                if keep:
                    copy_tree(self.trees + t, tree)
        self.urn.clear()
        for t in range(self.n_trees):
            self.urn.put(self.trees + t)

    def log_marginal(self, int t):
        """The likelihood of tree t's partial residual, its leaves integrated out."""
        if not 0 <= t < self.n_trees:
            raise IndexError(f"There is no tree {t}.")
        self.set_ridge()
        self.rows.enter(self.trees + t, &self.current.plan, self.current.posterior.factor)
        self.rows.leave(self.trees + t)
        self.rows.finish()
        return self.marginalise(self.current)

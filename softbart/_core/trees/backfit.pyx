"""The backfitting loop: the one Gibbs step that updates a forest."""

cimport cython
from cpython.ref cimport PyObject
from libc.math cimport log, sqrt

from ..chain cimport item
from ..kernels.arrays cimport address
from ..kernels.dispatch cimport MAX_NODES, triangle
from ..link cimport Link, Unknowns
from ..rng cimport accept, exponential, index_below, normal, uniform
from .leaves cimport draw, solve
from .moves cimport BANDWIDTH, adapted
from .tree cimport LEAF, Shape, copy_tree, flatten, link, mark_stale_below, n_branches, n_leaves
from .walk cimport Walk, walk

import numpy as np

from ..kernels.arrays import padded, zeros
from .kind import BETA_RANGE
from .moves import DEFAULT_MIX, FIRST_STEPS
from .stored import tree_starts

cdef double SCREEN = 0.3
# A new bandwidth needs every gate again, and proposing one at each visit mixes no better.
cdef double BANDWIDTH_CHANCE = 1.0 / 3
cdef double GROWING = 0.8  # the share of warm-up in which trees may grow deeper
cdef double RELAXATION = 0.9


@cython.final
cdef class Backfitter(Component):
    def __init__(
        self, Link to, X, root, group_of, n_trees, prior, sigma_mu_scale, concentration,
        mix=DEFAULT_MIX,
    ):
        """See `Rows` for X and root, and `Urn` for group_of and concentration."""
        cdef Kind kind
        Component.__init__(self, to)
        if len(group_of) != len(X) or n_trees < 1:
            raise ValueError("A forest needs a tree, and a group for each column.")
        kinds = prior._kinds(n_trees)
        self.n_trees = n_trees = sum([count for count, _, _ in kinds])
        self.n_kinds, self.n_columns = len(kinds), len(X)
        self.collinear = True
        self.fixed_root = <float*>self.keep_array(root, np.float32, self.shared.n_padded)
        self.rows = Rows(self.shared.team, X, padded(root) if to.reweighs else root, to.residual)
        self.urn = Urn(group_of, n_trees, prior, concentration)
        self.sigma_mu_limit, self.batch = np.inf, 1

        trees = zeros((n_trees, sizeof(Tree)), np.uint8)
        factors = zeros((2, triangle(MAX_LEAVES + 1)), np.float64)
        self.levels = <double*>self.keep_array(np.zeros(n_trees), np.float64, n_trees)
        self.trees = <Tree*>self.keep_array(trees, np.uint8, trees.size)
        self.current, self.proposed = &self.both[0], &self.both[1]
        self.current.posterior.factor = <double*>self.keep_array(factors, np.float64, factors.size)
        self.proposed.posterior.factor = self.current.posterior.factor + triangle(MAX_LEAVES + 1)
        self.ridges = <double*>self.keep_array(np.zeros(n_trees), np.float64, n_trees)
        self.steps_array = np.tile(FIRST_STEPS, (n_trees, 1))
        self.steps = <double*>self.keep_array(self.steps_array, np.float64, 2 * n_trees)
        self.kinds, bandwidths = (), []
        for count, own, start in kinds:
            kind = Kind(Moves(self.urn, own, mix), count, own, sigma_mu_scale, start)
            kind.rng = kind.moves.rng = self.shared.rng
            kind.trees = self.trees + <int>len(bandwidths)
            self.kinds += (kind,)
            bandwidths += [own.bandwidth if own.gate == "soft" else 0.0] * count
        self.set_trees(
            np.full(n_trees, LEAF, np.int32), np.zeros(n_trees, np.float32), np.array(bandwidths)
        )
        self.columns_tape = self.add_tape("columns", np.int32)
        self.values_tape = self.add_tape("values", np.float32)
        self.bandwidths_tape = self.add_tape("bandwidths", np.float64)
        self.sigma_mu_tape = self.add_tape("sigma_mu", np.float64)
        self.concentration_tape = self.add_tape("concentration", np.float64)

    cdef void reweigh(self) noexcept nogil:
        if self.multiply(self.fixed_root, <float*>self.rows.job.root):
            self.rows.job.n_ones = 0
            self.rows.clear(self.trees, self.n_trees)
            self.rows.keeps = False

    def count_leaves(self):
        cdef int t
        return sum([n_leaves(self.trees + t) for t in range(self.n_trees)])

    def root_changed(self):
        """Call after writing to the `root` array."""
        self.rows.count_ones()
        self.rows.clear(self.trees, self.n_trees)
        self.rows.keeps = False

    cdef void update(self) noexcept nogil:
        cdef bint is_early = self.shared.sweep < self.shared.n_burn // 2
        cdef PyObject* kind
        cdef int k
        self.follow()
        # The trees must find the signal before the sparsity prior narrows their choice.
        self.urn.uniform_for_now = is_early
        for k in range(self.n_kinds):
            self.sweep(<Kind>item(<PyObject*>self.kinds, k))
        self.rows.finish()
        self.rows.keeps = True
        self.urn.rewind()
        self.trade_levels()
        for k in range(self.n_kinds):
            kind = item(<PyObject*>self.kinds, k)
            (<Kind>kind).update_sigma_mu(self.sigma_mu_limit, is_early)
            (<Kind>kind).update_mean_bandwidth()
            (<Kind>kind).update_depth()
        self.urn.update_concentration(self.shared.rng)

    cdef void sweep(self, Kind kind) noexcept nogil:
        cdef int t = 0, count
        kind.shape_trees(self.shared.sweep < GROWING * self.shared.n_burn)
        self.set_ridge(kind.ridge())
        while t < kind.n_trees:
            count = min(<int>self.batch, kind.n_trees - t)
            if self.link.approximate:
                self.visit_corrected(kind.moves, kind.trees + t, count)
                t += count
            else:
                self.visit(kind.moves, kind.trees + t, False)
                t += 1

    cdef void visit(self, Moves moves, Tree* tree, bint backwards) noexcept nogil:
        self.add_to_residual(tree)
        if backwards:
            self.update_bandwidth(moves, tree)
        self.try_move(moves, tree, moves.pick(tree))
        if not backwards:
            self.update_bandwidth(moves, tree)
        self.draw_leaves(tree)
        self.subtract_from_residual(tree)

    cdef void visit_corrected(self, Moves moves, Tree* trees, int count) noexcept nogil:
        """Visits to some trees as one proposal, which their random direction makes reversible.

        Judging it costs more than a visit. So warm-up lets the batches grow, until about one in
        twelve is refused.
        """
        cdef bint backwards = uniform(self.shared.rng) < 0.5, is_kept
        cdef int t
        self.link.hold()
        for t in range(count):
            copy_tree(self.held + t, trees + t)
        for t in range(count):
            self.visit(moves, trees + (count - 1 - t if backwards else t), backwards)
        self.rows.finish()
        is_kept = self.link.keep()
        for t in range(count):
            self.urn.take_back(n_branches(trees + t))
        for t in range(count):
            if not is_kept:
                self.rows.release(trees + t, NULL)
                copy_tree(trees + t, self.held + t)
                mark_stale_below(trees + t, 0)
            self.urn.put(trees + t)
        if self.shared.n_burn // 2 <= self.shared.sweep < self.shared.n_warm:
            self.batch = max(1.0, min(<double>MAX_BATCH, self.batch * (1.003 if is_kept else 0.97)))

    cdef void set_ridge(self, double ridge) noexcept nogil:
        cdef int leaf
        for leaf in range(MAX_LEAVES):
            self.ridge[leaf] = ridge

    cdef void set_ridges(self) noexcept nogil:
        cdef PyObject* kind
        cdef int k, _, t = 0
        for k in range(self.n_kinds):
            kind = item(<PyObject*>self.kinds, k)
            for _ in range((<Kind>kind).n_trees):
                self.ridges[t] = (<Kind>kind).ridge()
                t += 1

    cdef double marginalise(self, Leaves* leaves) noexcept nogil:
        leaves.posterior.size = leaves.plan.n_leaves
        solve(&leaves.posterior, leaves.plan.value, self.ridge, self.link.precision())
        return leaves.posterior.log_marginal

    cdef void add_to_residual(self, Tree* tree) noexcept nogil:
        self.has_moved = False
        self.urn.take(tree)
        self.rows.enter(tree, &self.current.plan, self.current.posterior.factor)
        self.marginalise(self.current)

    cdef void try_move(self, Moves moves, Tree* tree, Move move) noexcept nogil:
        """Metropolis-Hastings in two stages, so that what the prior dislikes often costs no pass.

        The first stage takes the part of the prior and proposal ratio beyond SCREEN either way.
        The reverse move splits its ratio the same way, which keeps detailed balance.
        """
        cdef double* step = self.steps + 2 * (tree - self.trees) + (move == BANDWIDTH)
        cdef double prior_and_proposal = moves.propose(move, tree, &self.proposal, step[0])
        cdef double deferred = max(-SCREEN, min(SCREEN, prior_and_proposal)), likelihood, columns
        cdef bint accepted = False
        if accept(self.shared.rng, prior_and_proposal - deferred):
            self.rows.measure(&self.proposal, &self.proposed.plan, self.proposed.posterior.factor)
            likelihood = self.marginalise(self.proposed) - self.current.posterior.log_marginal
            columns = 0 if moves.columns == 1 else log(moves.columns)
            accepted = accept(self.shared.rng, likelihood + deferred + columns)
            if accepted:
                self.rows.release(tree, &self.proposal)
            else:
                self.rows.release(&self.proposal, tree)
        if accepted:
            self.has_moved = True
            copy_tree(tree, &self.proposal)
            self.current, self.proposed = self.proposed, self.current
        if self.shared.sweep < self.shared.n_warm:
            step[0] = adapted(move, step[0], accepted)

    cdef void update_bandwidth(self, Moves moves, Tree* tree) noexcept nogil:
        if not moves.learn_bandwidth:
            return
        if tree.n_nodes == 1:  # no gate, so the posterior is the prior
            tree.bandwidth = moves.mean_bandwidth * exponential(self.shared.rng)
        elif uniform(self.shared.rng) < BANDWIDTH_CHANCE:
            self.try_move(moves, tree, BANDWIDTH)

    cdef void draw_leaves(self, Tree* tree) noexcept nogil:
        """Trees trade fit with each other by a random walk, which over-relaxing the leaves speeds
        up. That is exact only if the old leaves are a draw, as in a tree that has not moved.
        """
        cdef double change[MAX_LEAVES]
        cdef Plan* plan = &self.current.plan
        cdef int leaf
        cdef double relaxation = 0 if self.has_moved or self.link.approximate else RELAXATION
        draw(&self.current.posterior, self.shared.rng, change, relaxation)
        for leaf in range(plan.n_leaves):
            plan.value[leaf] = <float>(plan.value[leaf] + change[leaf])
            tree.nodes[plan.node[leaf]].value = plan.value[leaf]

    cdef void subtract_from_residual(self, Tree* tree) noexcept nogil:
        self.rows.leave(tree, &self.current.plan)
        self.current, self.proposed = self.proposed, self.current  # the next pass reads the plan
        self.urn.put(tree)

    cdef void trade_levels(self) noexcept nogil:
        """Add a constant to each tree, with the constants summing to zero: a Gibbs step.

        The fit does not change, so only the prior matters. Backfitting barely moves this way.
        """
        cdef double excess = 0, variances = 0, total, variance
        cdef Tree* tree
        cdef int t, i
        self.set_ridges()
        for t in range(self.n_trees):
            tree, total = self.trees + t, 0
            for i in range(tree.n_nodes):
                total += (tree.nodes[i].column == LEAF) * tree.nodes[i].value
            variance = 1 / (n_leaves(tree) * self.ridges[t])
            self.levels[t] = sqrt(variance) * normal(self.shared.rng) - total / n_leaves(tree)
            excess += self.levels[t]
            variances += variance
        for t in range(self.n_trees):
            tree = self.trees + t
            total = self.levels[t] - excess / (variances * n_leaves(tree) * self.ridges[t])
            for i in range(tree.n_nodes):
                tree.nodes[i].value += <float>((tree.nodes[i].column == LEAF) * total)

    cdef void list_unknowns(self, Unknowns* unknowns, int room) noexcept nogil:
        """The leaves of all trees, or if they are too many, of a run of trees that moves on."""
        cdef Tree* tree
        cdef int i, total = 0
        self.set_ridges()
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
                    unknowns.ridge[unknowns.size] = self.ridges[tree - self.trees]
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
        cdef double variance = 0
        cdef int t
        for t in range(self.n_trees):
            tree = self.trees + t
            flatten(tree, columns, values)
            self.columns_tape.write(columns, tree.n_nodes * sizeof(int))
            self.values_tape.write(values, tree.n_nodes * sizeof(float))
            self.bandwidths_tape.write_double(tree.bandwidth)
        for t in range(self.n_kinds):
            variance += (<Kind>item(<PyObject*>self.kinds, t)).sigma_mu ** 2
        self.sigma_mu_tape.write_double(sqrt(variance))
        self.concentration_tape.write_double(self.urn.concentration)

    def get_state(self):
        """The state is one draw, and the tuning. The tapes must have been emptied."""
        self.record()
        state = {name: tape.take() for name, tape in self.tapes.items()}
        cdef Kind kind
        each = [(kind.sigma_mu, kind.moves.mean_bandwidth, kind.beta) for kind in self.kinds]
        state["sigma_mu"], state["mean_bandwidth"], betas = np.array(each).T.copy()
        state["steps"], state["batch"] = self.steps_array.flatten(), np.array([self.batch])
        return state | ({"beta": betas} if (<Kind>self.kinds[0]).learn_depth else {})

    def set_state(self, state):
        cdef Kind kind
        scalars = [state[name] for name in ("sigma_mu", "concentration", "mean_bandwidth", "steps")]
        if not all(np.all(values > 0) for values in scalars):
            raise ValueError("A scale in the forest's state is not positive.")
        if [len(values) for values in scalars[:3]] != [self.n_kinds, 1, self.n_kinds]:
            raise ValueError("The forest's state has the wrong number of scales.")
        batch, = state.get("batch", [1])
        if not 1 <= batch <= MAX_BATCH:
            raise ValueError("The forest's state has an impossible batch of trees.")
        for k, kind in enumerate(self.kinds):
            if kind.learn_depth:
                if not BETA_RANGE[0] <= state["beta"][k] <= BETA_RANGE[1]:
                    raise ValueError("The saved beta is outside its prior.")
                kind.beta = state["beta"][k]
        self.set_trees(state["columns"], state["values"], state["bandwidths"])
        self.urn.concentration, = state["concentration"]
        self.batch = batch
        self.steps_array[:] = state["steps"].reshape(-1, 2)  # one pair may stand for all trees
        for k, kind in enumerate(self.kinds):
            kind.sigma_mu = state["sigma_mu"][k]
            kind.moves.mean_bandwidth = state["mean_bandwidth"][k]

    def set_trees(self, columns, values, bandwidths):
        starts = tree_starts(columns, self.n_trees, self.n_columns)
        cdef const long long* start = <long long*>address(starts, np.int64, self.n_trees + 1)
        cdef const int* column = <int*>address(columns, np.int32, columns.size)
        cdef const float* value = <float*>address(values, np.float32, columns.size)
        cdef const double* bandwidth = <double*>address(bandwidths, np.float64, self.n_trees)
        cdef Tree* tree = &self.proposal
        cdef const Shape* shape
        cdef int t, i
        kinds = [kind for kind in self.kinds for _ in range((<Kind>kind).n_trees)]
        for keep in (False, True):  # check every tree before changing any
            for t in range(self.n_trees):
                tree.n_nodes = start[t + 1] - start[t]
                tree.bandwidth = bandwidth[t]
                for i in range(tree.n_nodes):
                    tree.nodes[i].column = column[start[t] + i]
                    tree.nodes[i].value = value[start[t] + i]
                shape = &(<Kind>kinds[t]).moves.shape
                if not link(tree, shape):
                    raise ValueError("A cut lies outside the interval that its ancestors leave.")
                if keep:
                    copy_tree(self.trees + t, tree)
        self.rows.clear(self.trees, self.n_trees)
        self.urn.clear()
        for t in range(self.n_trees):
            self.urn.put(self.trees + t)

    def log_marginal(self, int t):
        """The likelihood of tree t's partial residual, its leaves integrated out."""
        if not 0 <= t < self.n_trees:
            raise IndexError(f"There is no tree {t}.")
        self.set_ridges()
        self.set_ridge(self.ridges[t])
        self.rows.enter(self.trees + t, &self.current.plan, self.current.posterior.factor)
        self.rows.leave(self.trees + t, &self.current.plan)
        self.rows.finish()
        return self.marginalise(self.current)

"""A forest's view of the rows: which passes a tree needs, and where its weights are kept.

While a tree is being updated, each node's weights stay in a slot, so a proposal computes
only the gates below its edit. Past KEEP_ROWS the slots would not fit the cache, and
computing a gate again is quicker than fetching it. Nothing is kept from sweep to sweep,
so memory does not grow as trees times rows.
"""

cimport cython

from ..kernels.arrays cimport address
from ..kernels.dispatch cimport MAX_NODES, PAD, ROOT, Branch, slope_of
from .tree cimport LEAF, STALE, Node

import numpy as np

from ..kernels.arrays import zeros

KEEP_ROWS = 32768


@cython.final
cdef class Rows:
    def __init__(self, Team team not None, X, root, residual):
        """X is (column, row). `root` multiplies each row's leaf weights. All are padded."""
        n_rows = len(residual)
        self.team = team
        self.X = <float*>address(X, np.float32, len(X) * n_rows)
        self.job.root = <float*>address(root, np.float32, n_rows)
        self.job.residual = <float*>address(residual, np.float32, n_rows)
        self.job.n_rows = n_rows
        kept = None
        if n_rows <= KEEP_ROWS:
            # An odd number of cache lines keeps slots from competing for the same sets.
            self.job.stride = n_rows | PAD
            kept = zeros((2 * MAX_NODES, self.job.stride), np.float32)
            self.job.kept = <float*>address(kept, np.float32, kept.size)
        self.arrays = X, root, residual, kept
        self.root_changed()

    def root_changed(self):
        """Call after writing to the `root` array."""
        is_one = self.arrays[1] == 1
        self.job.n_ones = len(is_one) if is_one.all() else is_one.argmin()

    cdef void make_plan(self, Plan* plan, Tree* tree, const Tree* keep) noexcept nogil:
        """Plan the stale nodes, sparing the slots of `keep`. Without `keep`, plan all nodes."""
        cdef Node* node
        cdef int* order = plan.node
        cdef Branch* branch = plan.branch
        cdef int i, slot = 0, leaf = 0, pair = 0
        if not self.job.kept:
            keep = NULL
        if keep:
            self.stamp += 1
            for i in range(1, keep.n_nodes):
                self.taken_at[keep.nodes[i].slot] = self.stamp
        for i in range(tree.n_nodes):
            node = tree.nodes + i
            if node.column == LEAF:
                order[leaf] = i
                leaf += 1
            elif not keep or node[1].slot == STALE:
                while keep and self.taken_at[slot] == self.stamp:
                    slot += 2
                branch.x = self.X + node.column * self.job.n_rows
                branch.cut = node.value
                branch.parent = node.slot
                branch.left = node[1].slot = slot
                branch.right = tree.nodes[node.right].slot = slot + 1
                slot += 2
                branch += 1
                pair = leaf
        # The last planned branch has two leaves, and the kernel wants them first.
        if pair:
            order[0], order[pair] = order[pair], order[0]
            order[1], order[pair + 1] = order[pair + 1], order[1]
        for i in range(leaf):
            plan.slot[i] = tree.nodes[order[i]].slot
            plan.value[i] = tree.nodes[order[i]].value
        plan.n_leaves = leaf
        plan.n_branches = branch - plan.branch
        plan.slope = slope_of(tree.bandwidth)

    cdef void enter(self, Tree* tree, Plan* plan, double* sums) noexcept nogil:
        """Add a tree's fit to the residual, and get its cross products."""
        tree.nodes[0].slot = ROOT
        self.make_plan(plan, tree, NULL)
        self.job.tree = plan
        self.job.entering = True
        self.team.run(&self.job, sums)
        self.job.leaving = NULL

    cdef void measure(
        self, Tree* proposal, const Tree* current, Plan* plan, double* sums
    ) noexcept nogil:
        """Get the cross products of a proposal for the tree that has entered."""
        self.make_plan(plan, proposal, current)
        self.job.tree = plan
        self.job.entering = False
        self.team.run(&self.job, sums)

    cdef void leave(self, Tree* tree) noexcept nogil:
        """Subtract the entered tree's fit, as part of the next `enter` or `finish`."""
        self.make_plan(&self.leaving, tree, tree)
        self.job.leaving = &self.leaving

    cdef void finish(self) noexcept nogil:
        self.job.tree = NULL
        self.team.run(&self.job, NULL)
        self.job.leaving = NULL

    cdef void subtract(self, Tree* tree) noexcept nogil:
        """Subtract any tree's fit from the residual, now."""
        tree.nodes[0].slot = ROOT
        self.make_plan(&self.leaving, tree, NULL)
        self.job.leaving = &self.leaving
        self.finish()

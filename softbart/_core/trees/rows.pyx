"""A forest's view of the rows: which passes a tree needs, and where its weights are kept.

Each node's weights stay in a slot, so a proposal computes only the gates below its edit, and a
visit starts with none to compute. Trees keep their slots from sweep to sweep up to KEEP_BYTES, so
memory does not grow as trees times rows. Past KEEP_ROWS there are no slots: they would not fit
the cache, and computing a gate again is quicker than fetching it.
"""

cimport cython

from ..kernels.arrays cimport address
from ..kernels.dispatch cimport MAX_LEAVES, PAD, ROOT, Branch, slope_of
from .tree cimport LEAF, STALE, Node, mark_stale_below

import numpy as np

from ..kernels.arrays import zeros

KEEP_ROWS = 131072
KEEP_BYTES = 16 << 20

cdef enum:
    RESERVE = 2 * MAX_LEAVES  # pairs of slots, for one tree and a proposal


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
            self.n_pairs = min(MAX_PAIRS, RESERVE + KEEP_BYTES // (8 * self.job.stride))
            kept = zeros((2 * self.n_pairs, self.job.stride), np.float32)
            self.job.kept = <float*>address(kept, np.float32, kept.size)
        self.arrays = X, root, residual, kept
        self.count_ones()

    def count_ones(self):
        is_one = self.arrays[1] == 1
        self.job.n_ones = len(is_one) if is_one.all() else is_one.argmin()

    cdef void clear(self, Tree* trees, int n_trees) noexcept nogil:
        """Take every slot back. Call when the trees or the root's weights have been replaced."""
        cdef int i
        for i in range(n_trees):
            trees[i].nodes[0].slot = ROOT
            mark_stale_below(trees + i, 0)
        self.n_spare = self.n_pairs
        for i in range(self.n_pairs):
            self.spare[i] = 2 * (self.n_pairs - 1 - i)

    cdef void release(self, const Tree* tree, const Tree* heir) noexcept nogil:
        """Take back a tree's slots, except those that `heir`, if there is one, shares with it."""
        cdef int i, slot
        if not self.job.kept:
            return
        self.stamp += 1
        for i in range(1, heir.n_nodes if heir else 0):
            self.taken_at[heir.nodes[i].slot >> 1] = self.stamp
        for i in range(1, tree.n_nodes):
            slot = tree.nodes[i].slot
            if slot != STALE and self.taken_at[slot >> 1] != self.stamp:
                self.taken_at[slot >> 1] = self.stamp
                self.spare[self.n_spare] = slot & ~1
                self.n_spare += 1

    cdef void make_plan(self, Plan* plan, Tree* tree, bint is_whole) noexcept nogil:
        """Plan the nodes that have no slot, and give them one.

        With `is_whole`, all have one or none has, and the order of the leaves is the same either
        way. So the draws do not depend on what was kept.
        """
        cdef Node* node
        cdef int* order = plan.node
        cdef Branch* branch = plan.branch
        cdef int i, slot = -2, leaf = 0, pair = 0
        for i in range(tree.n_nodes):
            node = tree.nodes + i
            if node.column == LEAF:
                order[leaf] = i
                leaf += 1
            elif not self.job.kept or node[1].slot == STALE:
                slot += 2
                if self.job.kept:
                    self.n_spare -= 1
                    slot = self.spare[self.n_spare]
                branch.x = self.X + node.column * self.job.n_rows
                branch.cut = node.value
                branch.parent = node.slot
                branch.left = node[1].slot = slot
                branch.right = tree.nodes[node.right].slot = slot + 1
                branch += 1
                pair = leaf
            elif is_whole:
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
        self.make_plan(plan, tree, True)
        self.job.tree = plan
        self.job.entering = True
        self.team.run(&self.job, sums)
        self.job.leaving = NULL

    cdef void measure(self, Tree* proposal, Plan* plan, double* sums) noexcept nogil:
        """Get the cross products of a proposal for the tree that has entered.

        One of the two must then be released.
        """
        self.make_plan(plan, proposal, False)
        self.job.tree = plan
        self.job.entering = False
        self.team.run(&self.job, sums)

    cdef void leave(self, Tree* tree, Plan* plan) noexcept nogil:
        """Subtract the entered tree's fit, as part of the next `enter` or `finish`.

        `plan` is the one that it was entered or measured with, holding its new values.
        """
        if self.job.kept:
            plan.n_branches = 0
        self.job.leaving = plan
        self.set_aside(tree)

    cdef void set_aside(self, Tree* tree) noexcept nogil:
        """Take back the slots of a tree whose visit is over, unless it may keep them."""
        if self.n_spare < RESERVE or not self.keeps:
            self.release(tree, NULL)
            mark_stale_below(tree, 0)

    cdef void finish(self) noexcept nogil:
        self.job.tree = NULL
        self.team.run(&self.job, NULL)
        self.job.leaving = NULL

    cdef void subtract(self, Tree* tree) noexcept nogil:
        """Subtract any tree's fit from the residual, now."""
        self.make_plan(&self.leaving, tree, True)
        self.job.leaving = &self.leaving
        self.set_aside(tree)
        self.finish()

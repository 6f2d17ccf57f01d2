"""The sparsity prior on columns, with the split probabilities integrated out.

Under a Dirichlet prior, a branch's column given all other branches is a draw from a Polya
urn. Sampling from the urn gives the same posterior as sampling the probabilities, costs
nothing per unused column, and has no tiny gamma variates to underflow.
"""

cimport cython
from libc.math cimport INFINITY, exp, log
from libc.string cimport memmove, memset

from ..kernels.arrays cimport address
from ..kernels.dispatch cimport MAX_LEAVES
from ..rng cimport accept, index_below, normal, uniform
from .tree cimport LEAF

import numpy as np

cdef double EXPLORING = 0.3  # the share of proposals that pick a group evenly


@cython.final
cdef class Urn:
    def __init__(self, group_of, n_trees, prior, concentration):
        """`concentration` is its fixed value, or None to learn it."""
        group_of = np.array(group_of, np.intc)
        sizes = np.bincount(group_of)
        if not sizes.all():
            raise ValueError("Groups must be numbered from 0 without gaps.")
        members = np.argsort(group_of, kind="stable").astype(np.intc)
        first_member = np.concatenate([[0], sizes.cumsum()]).astype(np.intc)
        counts = np.zeros(len(sizes), np.intc)
        balls = np.zeros((2 * n_trees + 1) * MAX_LEAVES, np.intc)
        earlier = np.zeros(n_trees * MAX_LEAVES, np.intc)
        self.arrays = group_of, members, first_member, counts, balls, earlier
        self.group_of = <int*>address(group_of, np.intc, group_of.size)
        self.members = <int*>address(members, np.intc, members.size)
        self.first_member = <int*>address(first_member, np.intc, first_member.size)
        self.counts = <int*>address(counts, np.intc, counts.size)
        self.balls = <int*>address(balls, np.intc, balls.size)
        self.earlier = <int*>address(earlier, np.intc, earlier.size)
        self.n_groups = len(sizes)
        self.sparse = prior.sparse
        self.omega = prior.omega
        self.mass_ratio = len(sizes) ** (1.0 - prior.xi)
        self.learn_concentration = prior.sparse and concentration is None
        self.concentration = 1.0 if concentration is None else concentration

    cdef void clear(self) noexcept nogil:
        self.head = self.tail = 0
        memset(self.counts, 0, self.n_groups * sizeof(int))

    cdef void put(self, const Tree* tree) noexcept nogil:
        cdef int i
        for i in range(tree.n_nodes):
            if tree.nodes[i].column != LEAF:
                self.balls[self.tail] = tree.nodes[i].column
                self.counts[self.group_of[tree.nodes[i].column]] += 1
                self.tail += 1

    cdef void take(self, const Tree* tree) noexcept nogil:
        """Take out a tree, which is quick for those that went in first. A sweep puts it last."""
        cdef int i, at, column
        for i in range(tree.n_nodes):
            column, at = tree.nodes[i].column, self.head
            if column != LEAF:
                while self.balls[at] != column:
                    at += 1
                self.balls[at] = self.balls[self.head]
                self.counts[self.group_of[column]] -= 1
                self.head += 1

    cdef void take_back(self, int n_balls) noexcept nogil:
        """Take out those that went in last."""
        cdef int _
        for _ in range(n_balls):
            self.tail -= 1
            self.counts[self.group_of[self.balls[self.tail]]] -= 1

    cdef void rewind(self) noexcept nogil:
        self.tail -= self.head
        memmove(self.balls, self.balls + self.head, self.tail * sizeof(int))
        self.head = 0

    cdef int add_branches(self, const Tree* tree, int skip) noexcept nogil:
        """Lay the branches of `tree` other than node `skip` after the balls, and count both."""
        cdef int end = self.tail, i
        for i in range(tree.n_nodes):
            self.balls[end] = tree.nodes[i].column
            end += (tree.nodes[i].column != LEAF) & (i != skip)
        return end - self.head

    cdef int explore(self, bitgen_t* rng, const Tree* tree, int skip) noexcept nogil:
        """Like `draw`, but now and then from any group, or unused ones would seldom be tried."""
        if uniform(rng) >= EXPLORING:
            return self.draw(rng, tree, skip)
        return self.draw_member(rng, index_below(rng, self.n_groups), self.add_branches(tree, skip))

    cdef double prior_over_proposal(self, const Tree* tree, int index) noexcept nogil:
        """The chance of a branch's column under `draw`, over that under `explore`."""
        if self.uniform_for_now or not self.sparse:
            return 1
        cdef int group = self.group_of[tree.nodes[index].column], i
        cdef int n_balls = self.add_branches(tree, index), same = self.counts[group]
        for i in range(self.tail, self.head + n_balls):
            same += self.group_of[self.balls[i]] == group
        cdef double mass = self.concentration * self.mass_ratio
        cdef double prior = mass + <double>same * self.n_groups, even = mass + n_balls
        return prior / ((1 - EXPLORING) * prior + EXPLORING * even)

    cdef int draw(self, bitgen_t* rng, const Tree* tree, int skip) noexcept nogil:
        """Draw a column given the urn and the branches of `tree` other than node `skip`."""
        cdef const int* balls = self.balls + self.head
        cdef int n_balls = self.add_branches(tree, skip), group
        cdef double position
        if self.sparse and not self.uniform_for_now:
            position = uniform(rng) * (n_balls + self.concentration * self.mass_ratio)
            if position < n_balls:
                return self.draw_member(rng, self.group_of[balls[<int>position]], n_balls)
        group = index_below(rng, self.n_groups)
        return self.draw_member(rng, group, n_balls)

    cdef int draw_member(self, bitgen_t* rng, int group, int n_balls) noexcept nogil:
        cdef const int* balls = self.balls + self.head
        cdef int first = self.first_member[group]
        cdef int size = self.first_member[group + 1] - first, in_group = 0, i
        cdef double position
        if size == 1:
            return self.members[first]
        if self.omega < INFINITY and not self.uniform_for_now:
            for i in range(n_balls):
                in_group += self.group_of[balls[i]] == group
            position = uniform(rng) * (in_group + self.omega)
            for i in range(n_balls):
                if self.group_of[balls[i]] == group:
                    position -= 1
                    if position < 0:
                        return balls[i]
        return self.members[first + index_below(rng, size)]

    cdef double log_density(self, double concentration) noexcept nogil:
        """Of log(concentration), given the groups of the branches."""
        cdef double mass = concentration * self.mass_ratio, share = mass / self.n_groups
        cdef double log_prior = 0.5 * log(concentration) - 1.5 * log(concentration + self.n_groups)
        cdef double log_likelihood = 0, product = 1
        cdef int i
        for i in range(self.tail - self.head):
            product *= (share + self.earlier[i]) / (mass + i)
            if not 1e-150 < product < 1e150:
                log_likelihood += log(product)
                product = 1
        return log_prior + log_likelihood + log(product)

    cdef void update_concentration(self, bitgen_t* rng) noexcept nogil:
        cdef const int* balls = self.balls + self.head
        cdef int i, group
        cdef double proposed
        if self.uniform_for_now or not self.learn_concentration:
            return
        for i in range(self.tail - self.head):  # number each group's balls, counting down
            group = self.group_of[balls[i]]
            self.counts[group] -= 1
            self.earlier[i] = self.counts[group]
        for i in range(self.tail - self.head):
            self.counts[self.group_of[balls[i]]] += 1
        proposed = self.concentration * exp(normal(rng))
        if accept(rng, self.log_density(proposed) - self.log_density(self.concentration)):
            self.concentration = proposed

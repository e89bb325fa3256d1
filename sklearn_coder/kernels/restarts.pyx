# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""When the passes of the saddle form restart, and how their coupling estimate and balance adapt.

The violation is the fixed-point residual of a pass.
"""

from libc.math cimport fabs, pow, sqrt

from sklearn_coder.kernels.lines cimport clip

# Restart when the violation has fallen to ENOUGH of its value at the last restart, or is under
# SOME of it and rising, or the run is LONGEST_RUN of all passes: the rules of PDLP.
cdef double ENOUGH = 0.2, SOME = 0.8, LONGEST_RUN = 0.36, SHORTEST_RUN = 16
# A pass whose coupling ratio is over SAFE_RATIO of L ends its run, and L becomes HEADROOM times the
# ratio. A run's first pass is taken back if its ratio is over WILD times L: it throws x far out,
# where the loss is linear and the way back is slow.
cdef double SAFE_RATIO = 0.9, HEADROOM = 1.25, WILD = 2
# One restart moves the balance of the two steps by this factor at most, and it stays in this range.
cdef double BALANCE_JUMP = 4, BALANCE_RANGE = 1e30


cpdef double rebalanced(
    double balance, double primal_squared, double dual_squared, double say=1
) noexcept nogil:
    """Move the balance towards dual distance over primal: halfway in log space, at a `say` of 1."""
    if primal_squared == 0 and dual_squared == 0:
        return balance
    cdef double factor = pow(sqrt(dual_squared / primal_squared) / balance, say / 2)
    balance *= clip(factor, 1 / BALANCE_JUMP, BALANCE_JUMP)
    return clip(balance, 1 / BALANCE_RANGE, BALANCE_RANGE)


cdef class Restarts:
    def __cinit__(self, double lipschitz, double balance):
        self.lipschitz, self.balance = lipschitz, balance

    cdef Verdict judge(self, double primal, double dual, double cross) noexcept nogil:
        cdef double violation, reach = sqrt(primal * dual)
        cdef Py_ssize_t length = self.run_length
        cdef bint is_wild = length == 0 and fabs(cross) > WILD * self.lipschitz * reach
        self.passes, self.last_length, self.run_length = self.passes + 1, length, 0
        if reach > 0 and fabs(cross) > SAFE_RATIO * self.lipschitz * reach:
            self.lipschitz = HEADROOM * fabs(cross) / reach
            return TAKE_BACK if is_wild else RESTART
        violation = self.balance * primal + dual / self.balance
        violation = sqrt(max(violation - 2 * cross / self.lipschitz, 0.0))
        if length == 0:
            self.first_violation = violation
        elif (
            violation <= ENOUGH * self.first_violation
            or self.last_violation < violation <= SOME * self.first_violation
            or length >= max(LONGEST_RUN * self.passes, SHORTEST_RUN)
        ):
            return REBALANCE
        self.last_violation, self.run_length = violation, length + 1
        return GO_ON

    cdef void end_run(self, double primal, double dual) noexcept nogil:
        cdef double say = self.last_length / max(self.horizon, <double>self.last_length)
        self.balance = rebalanced(self.balance, primal, dual, say)

    def verdict(self, double primal, double dual, double cross):
        """On a pass, from the squared lengths of its moves in x and u, and their coupling."""
        return self.judge(primal, dual, cross)

    def rebalance(self, double primal, double dual):
        """After that verdict, from the squared distances that the run has covered."""
        self.end_run(primal, dual)

# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
cpdef enum Verdict:
    GO_ON
    RESTART
    # Restart, and rebalance by how far the run has gone.
    REBALANCE
    # Restart from where the pass began.
    TAKE_BACK


cdef class Restarts:
    cdef readonly double lipschitz, balance
    cdef readonly Py_ssize_t run_length
    # A run between restarts that has fewer passes than this moves the balance less, in proportion.
    cdef public double horizon
    cdef Py_ssize_t passes, last_length
    cdef double first_violation, last_violation

    cdef Verdict judge(self, double primal, double dual, double cross) noexcept nogil
    cdef void end_run(self, double primal, double dual) noexcept nogil

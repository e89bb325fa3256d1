# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
from sklearn_coder.kernels.cholesky cimport SupportNewton
from sklearn_coder.kernels.quadratic cimport GramQuadratic


cdef class BlockMetric:
    cdef const Py_ssize_t[::1] coordinates
    cdef GramQuadratic model
    cdef SupportNewton newton
    # On the block: the present step's start and means, its penalty, and room for one more vector.
    cdef double[::1] start, means, l1, l2, spare
    # That step's scale, and the drag that the model's gradient has in it.
    cdef double scale, drag

    cdef double squared_distance(self, const double[::1] v, const double[::1] w) noexcept nogil
    cdef void begin(
        self, const double[::1] start, const double[::1] pulls, const double[::1] l1,
        const double[::1] l2, double scale,
    ) noexcept nogil
    cdef int solve(self, double drag) except -1 nogil
    cdef (double, double) shift(self) noexcept nogil

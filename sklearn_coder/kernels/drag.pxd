# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
from sklearn_coder.kernels.block_metric cimport BlockMetric


cdef struct Prox:
    # A step from `start` has `moved` there before the prox. Its steps are `scale` times `steps`.
    const double* start
    const double* moved
    const double* means
    const double* steps
    const double* l1
    const double* l2
    double scale
    Py_ssize_t count


cdef double search_drag(const Prox* prox, BlockMetric block, double drag) except? -1 nogil

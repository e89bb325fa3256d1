# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""What needs a compiler's extensions, each with a plain C form for other compilers."""

from cython cimport floating

# A call would copy each memoryview, which costs more than a short line's arithmetic.
cdef extern from *:
    """
    #if defined(__GNUC__)
    #undef CYTHON_INLINE
    #define CYTHON_INLINE inline __attribute__((always_inline))
    #define prefetch(address) __builtin_prefetch(address)
    #define seldom(condition) __builtin_expect(condition, 0)
    #else
    #define prefetch(address) ((void)0)
    #define seldom(condition) (condition)
    #endif
    """
    void prefetch(const void* address) noexcept nogil
    # The condition itself. The code that it guards is put out of the way.
    bint seldom(bint condition) noexcept nogil

# A function that returns `hot_void` is compiled twice where the loader can choose between the two:
# for any x86-64 processor, and for one with 256-bit vectors and fused multiply-adds.
cdef extern from *:
    """
    #if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
    #define HOT_VOID __attribute__((target_clones("fma", "default"))) void
    #define vector_bits() \\
        (__builtin_cpu_supports("avx512f") ? 512 : __builtin_cpu_supports("fma") ? 256 : 0)
    #else
    #define HOT_VOID void
    #define vector_bits() 0
    #endif
    """
    ctypedef void hot_void "HOT_VOID"
    # The width of the processor's vectors if the second is the one that runs, and else 0.
    int vector_bits() noexcept nogil

# Two sums that take one instruction, where the compiler has vectors.
cdef extern from *:
    """
    #if defined(__GNUC__)
    typedef double Pair __attribute__((vector_size(16), aligned(8), may_alias));
    #define pair_plus(sums, factor, at) ((sums) + (factor) * *(const Pair*)(at))
    #define pair_part(sums, part) ((sums)[part])
    #define pair_deposit(at, first, second) (*(Pair*)(at) += (Pair){first, second})
    #else
    typedef struct { double parts[2]; } Pair;
    static Pair pair_plus(Pair sums, double factor, const double* at) {
        sums.parts[0] += factor * at[0];
        sums.parts[1] += factor * at[1];
        return sums;
    }
    #define pair_part(sums, part) ((sums).parts[part])
    #define pair_deposit(at, first, second) ((at)[0] += (first), (at)[1] += (second))
    #endif
    static const Pair PAIR_OF_ZEROS = {0, 0};
    """
    ctypedef struct Pair:
        pass
    const Pair PAIR_OF_ZEROS
    Pair pair_plus(Pair sums, double factor, const double* at) noexcept nogil
    double pair_part(Pair sums, int part) noexcept nogil
    void pair_deposit(double* at, double first, double second) noexcept nogil

# The same for four sums, by way of macros that change their first argument.
cdef extern from *:
    """
    #if defined(__GNUC__)
    typedef double Quad __attribute__((vector_size(32), aligned(8), may_alias));
    #define quad_add(sums, left, right) ((sums) += *(const Quad*)(left) * *(const Quad*)(right))
    #define quad_axpy(sums, factor, at) ((sums) += (factor) * *(const Quad*)(at))
    #define quad_join(sums, others) ((sums) += (others))
    #define quad_parts(sums) (sums)
    #define quad_widened(at) ((Quad){(at)[0], (at)[1], (at)[2], (at)[3]})
    #define quad_mix(a, b, p, q) ((Quad){(a)[p], (b)[p], (a)[q], (b)[q]})
    #define quad_halves(a, b, p) ((Quad){(a)[p], (a)[p + 1], (b)[p], (b)[p + 1]})
    #define quad_sums(at, a, b, c, d) do { \\
        Quad ab = quad_mix(a, b, 0, 2) + quad_mix(a, b, 1, 3); \\
        Quad cd = quad_mix(c, d, 0, 2) + quad_mix(c, d, 1, 3); \\
        *(Quad*)(at) = quad_halves(ab, cd, 0) + quad_halves(ab, cd, 2); \\
    } while (0)
    #else
    typedef struct { double parts[4]; } Quad;
    #define quad_each(sums, term) for (int q = 0; q < 4; q++) (sums).parts[q] += (term)
    #define quad_add(sums, left, right) quad_each(sums, (left)[q] * (right)[q])
    #define quad_axpy(sums, factor, at) quad_each(sums, (factor) * (at)[q])
    #define quad_join(sums, others) quad_each(sums, (others).parts[q])
    #define quad_parts(sums) ((sums).parts)
    #define quad_widened(at) ((Quad){{(at)[0], (at)[1], (at)[2], (at)[3]}})
    #define quad_sums(at, a, b, c, d) \\
        (*(Quad*)(at) = (Quad){{quad_sum(a), quad_sum(b), quad_sum(c), quad_sum(d)}})
    #endif
    #define quad_deposit(at, sums) quad_join(*(Quad*)(at), sums)
    #define quad_once(at) (*(const volatile Quad*)(at))
    #define quad_half(sums, q) (quad_parts(sums)[q] + quad_parts(sums)[q + 2])
    #define quad_sum(sums) (quad_half(sums, 0) + quad_half(sums, 1))
    static const Quad QUAD_OF_ZEROS = {0};
    """
    ctypedef struct Quad:
        pass
    const Quad QUAD_OF_ZEROS
    void quad_add(Quad sums, const double* left, const double* right) noexcept nogil
    void quad_axpy(Quad sums, double factor, const double* at) noexcept nogil
    void quad_join(Quad sums, Quad others) noexcept nogil
    void quad_deposit(double* at, Quad sums) noexcept nogil
    double quad_sum(Quad sums) noexcept nogil
    void quad_sums(double* at, Quad a, Quad b, Quad c, Quad d) noexcept nogil
    # A load that the compiler does not repeat for each use.
    Quad quad_once(const double* at) noexcept nogil
    Quad quad_widened(const float* at) noexcept nogil


cdef inline void add_entries_times(
    Quad* sums, const floating* entries, const double* factors
) noexcept nogil:
    """`quad_add` for entries of either precision."""
    cdef Quad widened
    if floating is double:
        quad_add(sums[0], entries, factors)
    else:
        widened = quad_widened(entries)
        quad_add(sums[0], <double*>&widened, factors)


cdef inline void add_entries(Quad* sums, double factor, const floating* entries) noexcept nogil:
    """`quad_axpy` for entries of either precision."""
    cdef Quad widened
    if floating is double:
        quad_axpy(sums[0], factor, entries)
    else:
        widened = quad_widened(entries)
        quad_axpy(sums[0], factor, <double*>&widened)

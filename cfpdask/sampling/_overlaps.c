/* The inner loop of selection: each candidate row's squared length along a few directions.
 *
 * With a dozen directions, fetching the rows takes as long as multiplying them. A BLAS does one and
 * then the other; this fetches the next tile while it multiplies the present one.
 */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>

#define TILE 32    /* rows in a tile, as in overlaps.py */
#define LINE 64    /* bytes in a cache line */
#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 16")
/* Clang unrolls before it inlines, so the limit must be a literal. */
#define EACH(j, count, LIMIT) UNROLL for (int j = 0; j < LIMIT; j++) if (j < count)

typedef void Kernel(const float *tiles, const float *directions, float *squares,
                    Py_ssize_t n_tiles, Py_ssize_t size, Py_ssize_t count);

/* A strip is two vectors of a tile's rows. Its overlaps with up to MOST directions stay in
 * registers, for which `group` must be a constant: hence the chain of tests around the call. */
#define DEFINE_KERNEL(name, attributes, LANES, MOST)                                              \
    typedef float name##_vector __attribute__((vector_size(4 * LANES), aligned(4), may_alias));   \
                                                                                                  \
    attributes INLINE void name##_strip(const float *rows, const float *directions,               \
                                        float *squares, Py_ssize_t size, Py_ssize_t count,        \
                                        const int group, const char *ahead, Py_ssize_t pace)      \
    {                                                                                             \
        name##_vector low[MOST], high[MOST], *sums = (name##_vector *)squares;                    \
        EACH(j, group, MOST) low[j] = high[j] = (name##_vector){0};                               \
        for (Py_ssize_t t = 0; t < size; t++, rows += TILE, directions += count, ahead += pace) { \
            const name##_vector *term = (const name##_vector *)rows;                              \
            __builtin_prefetch(ahead, 0, 2);                                                      \
            if (2 * LANES == TILE) __builtin_prefetch(ahead + LINE, 0, 2);                        \
            EACH(j, group, MOST) {                                                                \
                low[j] += term[0] * directions[j];                                                \
                high[j] += term[1] * directions[j];                                               \
            }                                                                                     \
        }                                                                                         \
        EACH(j, group, MOST) {                                                                    \
            sums[0] += low[j] * low[j];                                                           \
            sums[1] += high[j] * high[j];                                                         \
        }                                                                                         \
    }                                                                                             \
                                                                                                  \
    attributes static void name(const float *tiles, const float *directions, float *squares,      \
                                Py_ssize_t n_tiles, Py_ssize_t size, Py_ssize_t count)            \
    {                                                                                             \
        Py_ssize_t groups = (count + MOST - 1) / MOST;                                            \
        Py_ssize_t pace = 8 * LANES / (groups ? groups : 1);                                      \
        for (; n_tiles--; tiles += size * TILE, squares += TILE) {                                \
            const char *ahead = (const char *)(n_tiles ? tiles + size * TILE : tiles);            \
            for (int row = 0; row < TILE; row += 2 * LANES)                                       \
                for (Py_ssize_t g = 0; g < groups; g++, ahead += size * pace) {                   \
                    Py_ssize_t first = count * g / groups, last = count * (g + 1) / groups;       \
                    UNROLL for (int group = 1; group <= MOST; group++)                            \
                        if (group == last - first)                                                \
                            name##_strip(tiles + row, directions + first, squares + row, size,    \
                                         count, group, ahead, pace);                              \
                }                                                                                 \
        }                                                                                         \
    }

#if defined(__x86_64__)
DEFINE_KERNEL(avx512, __attribute__((target("avx512f"))), 16, 14)
DEFINE_KERNEL(avx2, __attribute__((target("avx2,fma"))), 8, 6)
#endif
DEFINE_KERNEL(baseline, , 4, 6)

/* Chosen when called, not when built: a cluster's nodes share an install, but not a processor. */
static Kernel *kernel_of(int lanes)
{
#if defined(__x86_64__)
    if (lanes == 16 && __builtin_cpu_supports("avx512f")) return avx512;
    if (lanes == 8 && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return avx2;
#endif
    return lanes == 4 ? baseline : NULL;
}

static PyObject *supports(PyObject *module, PyObject *arguments)
{
    int lanes;
    return PyArg_ParseTuple(arguments, "i", &lanes) ? PyBool_FromLong(kernel_of(lanes) != NULL)
                                                    : NULL;
}

static PyObject *add_squares(PyObject *module, PyObject *arguments)
{
    Py_buffer tiles, directions, squares;
    Py_ssize_t size;
    int lanes;
    if (!PyArg_ParseTuple(arguments, "y*y*w*ni", &tiles, &directions, &squares, &size, &lanes))
        return NULL;
    Kernel *kernel = kernel_of(lanes);
    Py_ssize_t n_tiles = squares.len / (TILE * (Py_ssize_t)sizeof(float));
    int sound = kernel && size > 0 && tiles.len / size == squares.len;
    if (sound) {
        Py_ssize_t count = directions.len / size / (Py_ssize_t)sizeof(float);
        Py_BEGIN_ALLOW_THREADS
        kernel(tiles.buf, directions.buf, squares.buf, n_tiles, size, count);
        Py_END_ALLOW_THREADS
    }
    PyBuffer_Release(&tiles);
    PyBuffer_Release(&directions);
    PyBuffer_Release(&squares);
    if (!sound) return PyErr_Format(PyExc_ValueError, "sizes differ, or no kernel has those lanes");
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {
    {"supports", supports, METH_VARARGS, "Whether this processor runs the kernel of so many lanes."},
    {"add_squares", add_squares, METH_VARARGS, "Add each row's squared overlaps to `squares`."},
    {NULL},
};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_overlaps", .m_methods = methods};

PyMODINIT_FUNC PyInit__overlaps(void) { return PyModuleDef_Init(&definition); }

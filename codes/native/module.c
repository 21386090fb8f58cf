/* The module `codes._native`. It checks every size, so that no call can reach outside a buffer. */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <string.h>

#include "kernel.h"

/* The blocks of one call, and the views that keep them alive and in place. */
typedef struct {
    Py_buffer *views;
    uint8_t **blocks;
    Py_ssize_t view_count, block_count, size_bytes;
} Held;

static bool refuse(const char *why)
{
    PyErr_SetString(PyExc_ValueError, why);
    return false;
}

/* Hold a buffer that is one block (1 dimension) or `count` of them (2 dimensions). */
static bool hold_buffer(Held *held, PyObject *buffer, int dimensions, Py_ssize_t count, bool writable)
{
    Py_buffer *view = &held->views[held->view_count];
    if (PyObject_GetBuffer(buffer, view, PyBUF_RECORDS_RO) < 0)
        return false;
    held->view_count++;
    const char *format = view->format ? view->format + strspn(view->format, "@=<>!") : "B";
    if (view->ndim != dimensions || strcmp(format, "B") || (dimensions == 2 && view->shape[0] != count))
        return refuse("blocks must be rows of unsigned bytes");
    const Py_ssize_t size = view->shape[dimensions - 1];
    if (size > 1 && view->strides && view->strides[dimensions - 1] != 1)
        return refuse("each block must be contiguous");
    if (held->block_count && size != held->size_bytes)
        return refuse("blocks must have one size");
    if (writable && view->readonly)
        return refuse("targets must be writable");
    held->size_bytes = size;
    const Py_ssize_t stride = view->strides ? view->strides[0] : size;
    for (Py_ssize_t row = 0; row < count; row++)
        held->blocks[held->block_count++] = (uint8_t *)view->buf + row * stride;
    return true;
}

static bool hold(Held *held, PyObject *blocks, Py_ssize_t count, bool writable)
{
    if (PyObject_CheckBuffer(blocks))
        return !count || hold_buffer(held, blocks, 2, count, writable);
    for (Py_ssize_t i = 0; i < count; i++) {
        PyObject *block = PySequence_GetItem(blocks, i);
        const bool ok = block && hold_buffer(held, block, 1, 1, writable);
        Py_XDECREF(block);
        if (!ok)
            return false;
    }
    return true;
}

static bool check(const Job *job)
{
    const size_t columns = job->source_count + job->target_count;
    const uint8_t *factors = job->steps;
    for (size_t target = job->source_count; target < columns; target++, factors += columns) {
        const uintptr_t address = (uintptr_t)job->blocks[target];
        for (size_t column = 0; column < target; column++) {
            const uintptr_t other = (uintptr_t)job->blocks[column];
            if ((address > other ? address - other : other - address) < job->size_bytes)
                return refuse("a target must not overlap another block");
        }
        for (size_t column = target; column < columns; column++)
            if (factors[column])
                return refuse("a step may use only the sources and earlier targets");
    }
    return true;
}

static bool run(const Path *path, PyObject *steps, PyObject *sources, PyObject *targets)
{
    char *factors;
    Py_ssize_t factor_count, source_count, target_count;
    if (PyBytes_AsStringAndSize(steps, &factors, &factor_count) < 0 ||
        (source_count = PyObject_Length(sources)) < 0 || (target_count = PyObject_Length(targets)) < 0)
        return false;
    const size_t columns = (size_t)source_count + (size_t)target_count;
    size_t expected;
    if (__builtin_mul_overflow(columns, (size_t)target_count, &expected) || expected != (size_t)factor_count)
        return refuse("steps must have a row for each target, and a column for each block");

    Held held = {.views = PyMem_Calloc(columns, sizeof(Py_buffer) + sizeof(uint8_t *))};
    if (!held.views) {
        PyErr_NoMemory();
        return false;
    }
    held.blocks = (uint8_t **)(held.views + columns);
    bool ok = hold(&held, sources, source_count, false) && hold(&held, targets, target_count, true);
    const Job job = {(uint8_t *)factors, held.blocks, source_count, target_count, held.size_bytes};
    if ((ok = ok && check(&job))) {
        Py_BEGIN_ALLOW_THREADS
        ok = combine(path, &job);
        Py_END_ALLOW_THREADS
        if (!ok)
            PyErr_NoMemory();
    }
    while (held.view_count)
        PyBuffer_Release(&held.views[--held.view_count]);
    PyMem_Free(held.views);
    return ok;
}

static PyObject *call(PyObject *capsule, PyObject *const *arguments, Py_ssize_t count)
{
    if (count != 3)
        return PyErr_Format(PyExc_TypeError, "combine takes steps, sources and targets");
    if (!run(PyCapsule_GetPointer(capsule, NULL), arguments[0], arguments[1], arguments[2]))
        return NULL;
    Py_RETURN_NONE;
}

static PyMethodDef combine_method = {"combine", (PyCFunction)(void (*)(void))call, METH_FASTCALL, NULL};

static PyObject *paths(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(arguments))
{
    PyObject *by_name = PyDict_New();
    const Path *path;
    for (size_t rank = 0; by_name && (path = available_path(rank)); rank++) {
        PyObject *capsule = PyCapsule_New((void *)path, NULL, NULL);
        PyObject *function = capsule ? PyCFunction_NewEx(&combine_method, capsule, NULL) : NULL;
        if (!function || PyDict_SetItemString(by_name, path->name, function) < 0)
            Py_CLEAR(by_name);
        Py_XDECREF(function);
        Py_XDECREF(capsule);
    }
    return by_name;
}

static PyMethodDef methods[] = {
    {"paths", paths, METH_NOARGS, "Return the `combine` of each path that can run here, fastest first."},
    {0},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "codes._native", .m_methods = methods};

PyMODINIT_FUNC PyInit__native(void)
{
    fill_tables();
    return PyModuleDef_Init(&definition);
}

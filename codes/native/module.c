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

/* Make room to hold a call's blocks, if the steps fit their number. `release` must follow. */
static bool start_holding(Held *held, PyObject *steps, Py_ssize_t source_count, Py_ssize_t target_count)
{
    const Py_ssize_t factor_count = PyBytes_Size(steps);
    const size_t columns = (size_t)source_count + (size_t)target_count;
    size_t expected;
    if (factor_count < 0)
        return false;
    if (__builtin_mul_overflow(columns, (size_t)target_count, &expected) || expected != (size_t)factor_count)
        return refuse("steps must have a row for each target, and a column for each block");
    *held = (Held){.views = PyMem_Calloc(columns, sizeof(Py_buffer) + sizeof(uint8_t *))};
    if (!held->views)
        return PyErr_NoMemory() != NULL;
    held->blocks = (uint8_t **)(held->views + columns);
    return true;
}

static void release(Held *held)
{
    while (held->view_count)
        PyBuffer_Release(&held->views[--held->view_count]);
    PyMem_Free(held->views);
}

static bool run_held(const Path *path, PyObject *steps, const Held *held, Py_ssize_t target_count)
{
    const Job job = {(uint8_t *)PyBytes_AsString(steps), held->blocks, held->block_count - target_count,
                     target_count, held->size_bytes};
    bool ok = check(&job);
    if (ok) {
        Py_BEGIN_ALLOW_THREADS
        ok = combine(path, &job);
        Py_END_ALLOW_THREADS
        if (!ok)
            PyErr_NoMemory();
    }
    return ok;
}

static bool run(const Path *path, PyObject *steps, PyObject *sources, PyObject *targets)
{
    Py_ssize_t source_count, target_count;
    Held held;
    if ((source_count = PyObject_Length(sources)) < 0 || (target_count = PyObject_Length(targets)) < 0 ||
        !start_holding(&held, steps, source_count, target_count))
        return false;
    const bool ok = hold(&held, sources, source_count, false) && hold(&held, targets, target_count, true) &&
                    run_held(path, steps, &held, target_count);
    release(&held);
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

/* The fields of `codes.arrays.DecodeCall`. */
enum { SURVIVING, WANTED, STEPS, MADE, ROWS, ORDER, EMPTY, BYTE, FIELD_COUNT };

static bool same_name(PyObject *one, PyObject *other)
{
    return one == other || (PyUnicode_CheckExact(one) && PyUnicode_CheckExact(other) && !PyUnicode_Compare(one, other));
}

static bool same_names(PyObject *given, PyObject *names)
{
    if (given == names)
        return true;
    const bool is_tuple = PyTuple_CheckExact(given);
    const Py_ssize_t count = PyTuple_Size(names);
    if (!(is_tuple || PyList_CheckExact(given)) || PyObject_Length(given) != count)
        return false;
    for (Py_ssize_t i = 0; i < count; i++)
        if (!same_name((is_tuple ? PyTuple_GetItem : PyList_GetItem)(given, i), PyTuple_GetItem(names, i)))
            return false;
    return true;
}

/* Hold a dict's blocks, if it has exactly these names in this order. */
static bool hold_named(Held *held, PyObject *blocks, PyObject *names)
{
    PyObject *name, *block;
    const Py_ssize_t count = PyTuple_Size(names);
    for (Py_ssize_t at = 0; held->block_count < count && PyDict_Next(blocks, &at, &name, &block);)
        if (!same_name(name, PyTuple_GetItem(names, held->block_count)) || !hold_buffer(held, block, 1, 1, false))
            return false;
    return held->block_count == count && PyDict_Size(blocks) == count;
}

/* Hold the rows of `out` in the order in which the steps make them. */
static bool hold_in_order(Held *held, PyObject *out, PyObject *order)
{
    const Py_ssize_t count = PyTuple_Size(order);
    uint8_t **targets = held->blocks + held->block_count;
    if (!hold_buffer(held, out, 2, count, true))
        return false;
    uint8_t *const first = targets[0];
    const ptrdiff_t stride = count > 1 ? targets[1] - first : 0;
    for (Py_ssize_t step = 0; step < count; step++) {
        const Py_ssize_t row = PyLong_AsSsize_t(PyTuple_GetItem(order, step));
        if (row < 0 || row >= count)
            return false;
        targets[step] = first + row * stride;
    }
    return true;
}

static PyObject *rows_by_name(PyObject *out, PyObject *names, PyObject *indices)
{
    PyObject *rows = PyDict_New();
    for (Py_ssize_t i = 0; rows && i < PyTuple_Size(names); i++) {
        PyObject *row = PySequence_GetItem(out, PyLong_AsSsize_t(PyTuple_GetItem(indices, i)));
        if (!row || PyDict_SetItem(rows, PyTuple_GetItem(names, i), row) < 0)
            Py_CLEAR(rows);
        Py_XDECREF(row);
    }
    return rows;
}

static PyObject *follow(const Path *path, PyObject *const *fields, PyObject *surviving, PyObject *out)
{
    const Py_ssize_t source_count = PyTuple_Size(fields[SURVIVING]), target_count = PyTuple_Size(fields[ORDER]);
    Held held;
    if (source_count < 1 || target_count < 1 || !start_holding(&held, fields[STEPS], source_count, target_count))
        return NULL;
    PyObject *made = NULL, *rows = NULL;
    if (hold_named(&held, surviving, fields[SURVIVING])) {
        if (out == Py_None)
            made = PyObject_CallFunction(fields[EMPTY], "(nn)O", target_count, held.size_bytes, fields[BYTE]);
        else
            made = Py_NewRef(out);
    }
    if (made && hold_in_order(&held, made, fields[ORDER]) && run_held(path, fields[STEPS], &held, target_count))
        rows = rows_by_name(made, fields[MADE], fields[ROWS]);
    release(&held);
    Py_XDECREF(made);
    return rows;
}

/* decode(combine, fields, surviving, wanted, out). It returns None for whatever it cannot do as given. */
static PyObject *decode(PyObject *Py_UNUSED(module), PyObject *const *arguments, Py_ssize_t count)
{
    if (count != 5 || !PyTuple_Check(arguments[1]) || PyTuple_Size(arguments[1]) != FIELD_COUNT ||
        !PyCFunction_Check(arguments[0]) || PyCFunction_GetFunction(arguments[0]) != combine_method.ml_meth)
        Py_RETURN_NONE;
    PyObject *fields[FIELD_COUNT], *rows = NULL;
    for (Py_ssize_t i = 0; i < FIELD_COUNT; i++)
        fields[i] = PyTuple_GetItem(arguments[1], i);
    const Path *path = PyCapsule_GetPointer(PyCFunction_GetSelf(arguments[0]), NULL);
    if (PyDict_CheckExact(arguments[2]) && same_names(arguments[3], fields[WANTED]))
        rows = follow(path, fields, arguments[2], arguments[4]);
    if (rows || (PyErr_Occurred() && !PyErr_ExceptionMatches(PyExc_Exception)))
        return rows;
    PyErr_Clear();
    Py_RETURN_NONE;
}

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
    {"decode", (PyCFunction)(void (*)(void))decode, METH_FASTCALL, "Repeat a decode on other blocks."},
    {0},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "codes._native", .m_methods = methods};

PyMODINIT_FUNC PyInit__native(void)
{
    fill_tables();
    return PyModuleDef_Init(&definition);
}

/* Whole files, by path. */
#include "native.h"

/* read_many asks for so many files at a time. That bounds the copies, and lets signals through. */
#define BATCH 1024

/* Up to here, copying a file costs less than finding it a second time. */
#define SMALL_BYTES (32 << 10)

/* A larger file is read straight into its bytes object, and again if its size changes meanwhile. */
static PyObject *read_one(PyObject *self, const struct name *path)
{
    char small[SMALL_BYTES], *buffer = small;
    size_t capacity = sizeof small;
    PyObject *large = NULL, *result = NULL;
    struct call call;
    for (btreefs *handle; (handle = call_begin(&call, self)) != NULL;) {
        size_t size = 0;
        const int err = btreefs_read_into(handle, path->text, buffer, capacity, &size);
        if (!call_end(&call, err == -ERANGE && size > capacity ? 0 : err, path->given, NULL))
            break;
        if (!err && large && size == capacity)
            return large;
        if (!err) {
            result = PyBytes_FromStringAndSize(buffer, (Py_ssize_t)size);
            break;
        }
        Py_XDECREF(large);
        if (!(large = PyBytes_FromStringAndSize(NULL, (Py_ssize_t)size)))
            break;
        buffer = PyBytes_AsString(large);
        capacity = size;
    }
    Py_XDECREF(large);
    return result;
}

static PyObject *read_bytes(PyObject *self, PyObject *given)
{
    NAME(path, self);
    return convert_name(given, &path) ? read_one(self, &path) : NULL;
}

/* A file that has failed is read again alone. That gives the library's message for it, and the
 * exception of a reader, which is lost in a thread of the library's. */
static bool read_batch(PyObject *self, const struct name *paths, struct btreefs_request *requests,
                       size_t count, PyObject *results)
{
    struct call call;
    btreefs *handle = call_begin(&call, self);
    if (!handle)
        return false;
    btreefs_read_many(handle, requests, count);
    bool ok = call_end(&call, 0, NULL, NULL);
    for (size_t i = 0; i < count; i++) {
        const struct btreefs_request *request = &requests[i];
        PyObject *data = NULL;
        if (ok && request->error)
            data = read_one(self, &paths[i]);
        else if (ok)
            data = PyBytes_FromStringAndSize(request->data, (Py_ssize_t)request->size);
        ok = data && PyList_Append(results, data) == 0;
        Py_XDECREF(data);
        free(request->data);
    }
    return ok;
}

static PyObject *read_many(PyObject *self, PyObject *tuple)
{
    const Py_ssize_t total = PyTuple_Size(tuple);
    if (total < 0)
        return NULL;
    struct batch {
        struct name paths[BATCH];
        struct btreefs_request requests[BATCH];
    } *batch = malloc(sizeof *batch);
    PyObject *results = batch ? PyList_New(0) : PyErr_NoMemory();
    for (Py_ssize_t next = 0; batch && results && next < total;) {
        bool ok = PyErr_CheckSignals() == 0;
        size_t count = 0;
        for (; ok && count < BATCH && next < total; count++) {
            batch->paths[count].image = self;
            ok = convert_name(PyTuple_GetItem(tuple, next++), &batch->paths[count]);
            batch->requests[count] = (struct btreefs_request){.path = batch->paths[count].text};
        }
        if (!ok || !read_batch(self, batch->paths, batch->requests, count, results))
            Py_CLEAR(results);
        while (count > 0)
            convert_drop_name(&batch->paths[--count]);
    }
    free(batch);
    return results;
}

static PyObject *write_file(PyObject *self, PyObject *args)
{
    NAME(path, self);
    Py_buffer view;
    unsigned flags;
    if (!PyArg_ParseTuple(args, "O&y*I", convert_name, &path, &view, &flags))
        return NULL;
    struct call call;
    btreefs *handle = call_begin(&call, self);
    const size_t size = (size_t)view.len;
    const bool ok =
        handle && call_end(&call, btreefs_write_file(handle, path.text, view.buf, size, flags),
                           path.given, NULL);
    PyBuffer_Release(&view);
    return ok ? PyLong_FromSize_t(size) : NULL;
}

PyMethodDef contents_methods[] = {
    {"read_bytes", read_bytes, METH_O,
     "read_bytes($self, path, /)\n--\n\nReturn all that a file holds."},
    {"_read_many", read_many, METH_O, NULL},
    {"_write_file", write_file, METH_VARARGS, NULL},
    {0},
};

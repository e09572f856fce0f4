/*
 * Open files. Python holds each as a capsule, and closes it by dropping that. A method's arguments
 * keep the capsule alive, so no file is closed under a call.
 */
#include "native.h"

static const char capsule_name[] = "btreefs.file";

/* Freed when both the capsule and the image have let go of it. */
struct open_file {
    btreefs_file *handle;
    struct image *image; /* NULL once that is closed */
    bool has_capsule;
    struct open_file *next, **link;
};

static void close_file(struct open_file *file)
{
    struct image *image = file->image;
    btreefs_file *handle = file->handle;
    if ((*file->link = file->next) != NULL)
        file->next->link = file->link;
    file->image = NULL;
    if (!file->has_capsule)
        free(file);

    struct call call;
    call_enter(&call, image);
    btreefs_file_close(handle);
    call_end(&call, 0, NULL, NULL);
}

void file_close_all(struct image *image)
{
    while (image->files)
        close_file(image->files); /* NOLINT(clang-analyzer-unix.Malloc): it unlinks the file */
}

/* The collector may run this in a callback of the image. The file then goes with the image. */
static void drop_capsule(PyObject *capsule)
{
    struct open_file *file = PyCapsule_GetPointer(capsule, capsule_name);
    file->has_capsule = false;
    if (!file->image) {
        free(file);
    } else if (call_is_possible(file->image)) {
        PyObject *image = &file->image->object;
        Py_IncRef(image);
        close_file(file);
        Py_DecRef(image);
    }
}

static PyObject *file_open(PyObject *self, PyObject *args)
{
    NAME(path, self);
    unsigned flags;
    if (!PyArg_ParseTuple(args, "O&I", convert_name, &path, &flags))
        return NULL;
    struct open_file *file = calloc(1, sizeof *file);
    if (!file)
        return PyErr_NoMemory();
    PyObject *capsule = PyCapsule_New(file, capsule_name, drop_capsule);
    if (!capsule) {
        free(file);
        return NULL;
    }

    struct call call;
    btreefs *handle = call_begin(&call, self);
    if (!handle || !call_end(&call, btreefs_file_open(handle, path.text, flags, &file->handle),
                             path.given, NULL)) {
        Py_DECREF(capsule);
        return NULL;
    }
    file->has_capsule = true;
    file->image = (struct image *)self;
    file->link = &file->image->files;
    if ((file->next = *file->link) != NULL)
        file->next->link = &file->next;
    *file->link = file;
    return capsule;
}

/* As call_begin. `capsule` is None once Python has closed the file. */
static btreefs_file *begin(struct call *call, PyObject *self, PyObject *capsule)
{
    const struct open_file *file = NULL;
    call_wait_for_refresh((struct image *)self); /* the file may be closed meanwhile */
    if (PyCapsule_IsValid(capsule, capsule_name))
        file = PyCapsule_GetPointer(capsule, capsule_name);
    if (file && file->image == (struct image *)self)
        return call_begin(call, self) ? file->handle : NULL;
    PyErr_SetString(PyExc_ValueError, "I/O operation on closed file");
    return NULL;
}

static PyObject *file_stat(PyObject *self, PyObject *capsule)
{
    struct call call;
    struct btreefs_stat stat;
    btreefs_file *file = begin(&call, self, capsule);
    if (!file || !call_end(&call, btreefs_file_stat(file, &stat), NULL, NULL))
        return NULL;
    return convert_from_stat(&stat);
}

/* Fills a bytes object that nobody else sees yet, and shortens it at the end of the file. */
static PyObject *file_read(PyObject *self, PyObject *args)
{
    PyObject *capsule;
    uint64_t offset, size;
    if (!PyArg_ParseTuple(args, "OO&O&", &capsule, convert_size, &offset, convert_size, &size))
        return NULL;
    PyObject *data = PyBytes_FromStringAndSize(NULL, (Py_ssize_t)size);
    if (!data)
        return NULL;
    char *buffer = PyBytes_AsString(data);
    struct call call;
    size_t done = 0;
    btreefs_file *file = begin(&call, self, capsule);
    const bool ok =
        file && call_end(&call, btreefs_file_read(file, offset, buffer, size, &done), NULL, NULL);
    if (ok && done == size)
        return data;
    PyObject *part = ok ? PyBytes_FromStringAndSize(buffer, (Py_ssize_t)done) : NULL;
    Py_DECREF(data);
    return part;
}

static PyObject *file_readinto(PyObject *self, PyObject *args)
{
    PyObject *capsule;
    uint64_t offset;
    Py_buffer view;
    if (!PyArg_ParseTuple(args, "OO&w*", &capsule, convert_size, &offset, &view))
        return NULL;
    struct call call;
    size_t done = 0;
    btreefs_file *file = begin(&call, self, capsule);
    const bool ok =
        file && call_end(&call, btreefs_file_read(file, offset, view.buf, (size_t)view.len, &done),
                         NULL, NULL);
    PyBuffer_Release(&view);
    return ok ? PyLong_FromSize_t(done) : NULL;
}

/* Appends if the offset is None. Returns the count, and the position after the data. */
static PyObject *file_write(PyObject *self, PyObject *args)
{
    PyObject *capsule, *position, *result = NULL;
    Py_buffer view;
    if (!PyArg_ParseTuple(args, "OOy*", &capsule, &position, &view))
        return NULL;
    const size_t size = (size_t)view.len;
    uint64_t offset = 0;
    struct call call;
    btreefs_file *file = NULL;
    if (position == Py_None || convert_size(position, &offset))
        file = begin(&call, self, capsule);
    if (file) {
        uint64_t end = offset + size;
        const int err = position == Py_None ? btreefs_file_append(file, view.buf, size, &end)
                                            : btreefs_file_write(file, offset, view.buf, size);
        if (call_end(&call, err, NULL, NULL))
            result = Py_BuildValue("nK", view.len, end);
    }
    PyBuffer_Release(&view);
    return result;
}

static PyObject *file_truncate(PyObject *self, PyObject *args)
{
    PyObject *capsule;
    uint64_t size;
    if (!PyArg_ParseTuple(args, "OO&", &capsule, convert_size, &size))
        return NULL;
    struct call call;
    btreefs_file *file = begin(&call, self, capsule);
    return file ? call_finish(&call, btreefs_file_truncate(file, size), NULL) : NULL;
}

PyMethodDef file_methods[] = {
    {"_file_open", file_open, METH_VARARGS, NULL},
    {"_file_stat", file_stat, METH_O, NULL},
    {"_file_read", file_read, METH_VARARGS, NULL},
    {"_file_readinto", file_readinto, METH_VARARGS, NULL},
    {"_file_write", file_write, METH_VARARGS, NULL},
    {"_file_truncate", file_truncate, METH_VARARGS, NULL},
    {0},
};

/* Arguments and results, between Python and C. */
#include "native.h"

void convert_drop_name(struct name *name)
{
    Py_CLEAR(name->owner);
}

/* A btreefs.Path is no os.PathLike, or open() would look for it on the host. */
static PyObject *to_bytes(PyObject *object, PyObject *image)
{
    const bool is_ours = !PyUnicode_Check(object) && !PyBytes_Check(object) &&
                         PyObject_HasAttrString(object, "_path_in");
    PyObject *path =
        is_ours ? PyObject_CallMethod(object, "_path_in", "(O)", image) : PyOS_FSPath(object);
    if (!path || PyBytes_Check(path))
        return path;
    PyObject *bytes = PyUnicode_AsEncodedString(path, "utf-8", "surrogateescape");
    Py_DECREF(path);
    return bytes;
}

int convert_name(PyObject *object, void *result)
{
    struct name *name = result;
    Py_ssize_t size = 0;
    *name = (struct name){.image = name->image, .given = object};
    if (PyUnicode_CheckExact(object) && !(name->text = PyUnicode_AsUTF8AndSize(object, &size)))
        PyErr_Clear(); /* it has surrogates */
    if (!name->text) {
        if (!(name->owner = to_bytes(object, name->image)))
            return 0;
        name->text = PyBytes_AsString(name->owner);
        size = PyBytes_Size(name->owner);
    }
    if (strlen(name->text) == (size_t)size)
        return 1;
    PyErr_SetString(PyExc_ValueError, "embedded null byte");
    return 0;
}

int convert_size(PyObject *object, void *size)
{
    PyObject *number = PyNumber_Index(object);
    const long long value = number ? PyLong_AsLongLong(number) : -1;
    Py_XDECREF(number);
    if (value < 0 && !PyErr_Occurred())
        PyErr_Format(PyExc_ValueError, "a size or an offset cannot be negative: %lld", value);
    *(uint64_t *)size = (uint64_t)value;
    return value >= 0;
}

/* Py_RETURN_NONE from the headers of 3.12 takes no reference, which 3.11 needs. */
PyObject *convert_none(void)
{
    Py_IncRef(Py_None);
    return Py_None;
}

PyObject *convert_from_stat(const struct btreefs_stat *stat)
{
    return Py_BuildValue("IKIIIKKIILLLLLL", stat->mode, stat->inode, stat->links, stat->uid,
                         stat->gid, stat->size, stat->stored_bytes, stat->device_major,
                         stat->device_minor, stat->atime.seconds, stat->atime.nanoseconds,
                         stat->mtime.seconds, stat->mtime.nanoseconds, stat->ctime.seconds,
                         stat->ctime.nanoseconds);
}

PyObject *convert_result(struct call *call, int err, PyObject *name, void *data, size_t size)
{
    PyObject *result = NULL;
    if (call_end(call, err, name, NULL))
        result = PyBytes_FromStringAndSize(data, (Py_ssize_t)size);
    if (!err)
        free(data);
    return result;
}

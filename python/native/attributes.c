/* Attributes, plain and extended. */
#include "native.h"

static PyObject *get_stat(PyObject *self, PyObject *args)
{
    NAME(path, self);
    unsigned flags;
    if (!PyArg_ParseTuple(args, "O&I", convert_name, &path, &flags))
        return NULL;
    struct call call;
    struct btreefs_stat stat;
    btreefs *handle = call_begin(&call, self);
    if (!handle ||
        !call_end(&call, btreefs_stat(handle, path.text, flags, &stat), path.given, NULL))
        return NULL;
    return convert_from_stat(&stat);
}

static PyObject *set_stat(PyObject *self, PyObject *args)
{
    NAME(path, self);
    unsigned flags, fields;
    struct btreefs_stat stat = {0};
    if (!PyArg_ParseTuple(args, "O&II|III(LL)(LL)", convert_name, &path, &flags, &fields,
                          &stat.mode, &stat.uid, &stat.gid, &stat.atime.seconds,
                          &stat.atime.nanoseconds, &stat.mtime.seconds, &stat.mtime.nanoseconds))
        return NULL;
    struct call call;
    btreefs *handle = call_begin(&call, self);
    if (!handle)
        return NULL;
    return call_finish(&call, btreefs_set_stat(handle, path.text, flags, fields, &stat),
                       path.given);
}

static PyObject *get_xattr(PyObject *self, PyObject *args)
{
    NAME(path, self);
    NAME(name, self);
    unsigned flags;
    if (!PyArg_ParseTuple(args, "O&IO&", convert_name, &path, &flags, convert_name, &name))
        return NULL;
    struct call call;
    btreefs *handle = call_begin(&call, self);
    if (!handle)
        return NULL;
    void *value = NULL;
    size_t size = 0;
    const int err = btreefs_get_xattr(handle, path.text, flags, name.text, &value, &size);
    return convert_result(&call, err, path.given, value, size);
}

static PyObject *list_xattrs(PyObject *self, PyObject *args)
{
    NAME(path, self);
    unsigned flags;
    if (!PyArg_ParseTuple(args, "O&I", convert_name, &path, &flags))
        return NULL;
    struct call call;
    btreefs *handle = call_begin(&call, self);
    if (!handle)
        return NULL;
    char *names = NULL;
    size_t size = 0;
    const int err = btreefs_list_xattrs(handle, path.text, flags, &names, &size);
    return convert_result(&call, err, path.given, names, size);
}

static PyObject *set_xattr(PyObject *self, PyObject *args)
{
    NAME(path, self);
    NAME(name, self);
    unsigned flags;
    PyObject *bytes;
    if (!PyArg_ParseTuple(args, "O&IO&S", convert_name, &path, &flags, convert_name, &name, &bytes))
        return NULL;
    const char *value = PyBytes_AsString(bytes);
    const Py_ssize_t size = PyBytes_Size(bytes);
    struct call call;
    btreefs *handle = call_begin(&call, self);
    if (!handle)
        return NULL;
    const int err = btreefs_set_xattr(handle, path.text, flags, name.text, value, (size_t)size);
    return call_finish(&call, err, path.given);
}

static PyObject *remove_xattr(PyObject *self, PyObject *args)
{
    NAME(path, self);
    NAME(name, self);
    unsigned flags;
    if (!PyArg_ParseTuple(args, "O&IO&", convert_name, &path, &flags, convert_name, &name))
        return NULL;
    struct call call;
    btreefs *handle = call_begin(&call, self);
    if (!handle)
        return NULL;
    return call_finish(&call, btreefs_remove_xattr(handle, path.text, flags, name.text),
                       path.given);
}

PyMethodDef attributes_methods[] = {
    {"_stat", get_stat, METH_VARARGS, NULL},
    {"_set_stat", set_stat, METH_VARARGS, NULL},
    {"_get_xattr", get_xattr, METH_VARARGS, NULL},
    {"_list_xattrs", list_xattrs, METH_VARARGS, NULL},
    {"_set_xattr", set_xattr, METH_VARARGS, NULL},
    {"_remove_xattr", remove_xattr, METH_VARARGS, NULL},
    {0},
};

/* Directories and names. */
#include "native.h"

/* Entries gather in a stream in memory, so that a listing takes the GIL only once. */
struct record {
    uint64_t inode;
    uint32_t type, name_size;
};

static int gather(void *stream, const struct btreefs_entry *entry)
{
    const struct record record = {entry->inode, entry->type, (uint32_t)strlen(entry->name)};
    const bool ok = fwrite_unlocked(&record, sizeof record, 1, stream) == 1 &&
                    fputs_unlocked(entry->name, stream) != EOF;
    return ok ? 0 : -ENOMEM;
}

static PyObject *to_list(const char *records, size_t size, bool detailed)
{
    PyObject *list = PyList_New(0);
    for (size_t at = 0; list && at < size;) {
        struct record record;
        memcpy(&record, records + at, sizeof record);
        at += sizeof record;
        PyObject *item = PyUnicode_DecodeUTF8(records + at, record.name_size, "surrogateescape");
        at += record.name_size;
        if (item && detailed)
            item = Py_BuildValue("NKI", item, record.inode, record.type);
        if (!item || PyList_Append(list, item) != 0)
            Py_CLEAR(list);
        Py_XDECREF(item);
    }
    return list;
}

static PyObject *list(PyObject *self, PyObject *given, bool detailed)
{
    NAME(path, self);
    struct call call;
    btreefs *handle = convert_name(given, &path) ? call_begin(&call, self) : NULL;
    if (!handle)
        return NULL;
    char *records = NULL;
    size_t size = 0;
    FILE *stream = open_memstream(&records, &size);
    int err = stream ? btreefs_list(handle, path.text, 0, gather, stream) : -ENOMEM;
    if (stream && (fclose(stream) != 0 || !records))
        err = -ENOMEM;
    const bool ok = call_end(&call, err, given, NULL) && records;
    PyObject *result = ok ? to_list(records, size, detailed) : NULL;
    free(records);
    return result;
}

static PyObject *names_list(PyObject *self, PyObject *path)
{
    return list(self, path, false);
}

static PyObject *names_scan(PyObject *self, PyObject *path)
{
    return list(self, path, true);
}

static PyObject *names_mkdir(PyObject *self, PyObject *args)
{
    NAME(path, self);
    unsigned mode, flags;
    if (!PyArg_ParseTuple(args, "O&II", convert_name, &path, &mode, &flags))
        return NULL;
    struct call call;
    btreefs *handle = call_begin(&call, self);
    if (!handle)
        return NULL;
    return call_finish(&call, btreefs_mkdir(handle, path.text, mode, flags), path.given);
}

static PyObject *names_mknod(PyObject *self, PyObject *args)
{
    NAME(path, self);
    unsigned mode, major, minor;
    if (!PyArg_ParseTuple(args, "O&III", convert_name, &path, &mode, &major, &minor))
        return NULL;
    struct call call;
    btreefs *handle = call_begin(&call, self);
    if (!handle)
        return NULL;
    return call_finish(&call, btreefs_mknod(handle, path.text, mode, major, minor, 0), path.given);
}

static PyObject *names_remove(PyObject *self, PyObject *args)
{
    NAME(path, self);
    unsigned flags;
    if (!PyArg_ParseTuple(args, "O&I", convert_name, &path, &flags))
        return NULL;
    struct call call;
    btreefs *handle = call_begin(&call, self);
    return handle ? call_finish(&call, btreefs_remove(handle, path.text, flags), path.given) : NULL;
}

static PyObject *join_two(PyObject *self, PyObject *args,
                          int (*join)(btreefs *, const char *, const char *))
{
    NAME(from, self);
    NAME(to, self);
    if (!PyArg_ParseTuple(args, "O&O&", convert_name, &from, convert_name, &to))
        return NULL;
    struct call call;
    btreefs *handle = call_begin(&call, self);
    if (!handle || !call_end(&call, join(handle, from.text, to.text), from.given, to.given))
        return NULL;
    return convert_none();
}

static int replace(btreefs *handle, const char *from, const char *to)
{
    return btreefs_rename(handle, from, to, 0);
}

static PyObject *names_rename(PyObject *self, PyObject *args)
{
    return join_two(self, args, replace);
}

static PyObject *names_link(PyObject *self, PyObject *args)
{
    return join_two(self, args, btreefs_link);
}

static PyObject *names_symlink(PyObject *self, PyObject *args)
{
    return join_two(self, args, btreefs_symlink);
}

static PyObject *names_copy(PyObject *self, PyObject *args)
{
    NAME(from, self);
    NAME(to, self);
    const char *snapshot;
    if (!PyArg_ParseTuple(args, "O&O&z", convert_name, &from, convert_name, &to, &snapshot))
        return NULL;
    struct call call;
    btreefs *handle = call_begin(&call, self);
    if (!handle ||
        !call_end(&call, btreefs_copy_file(handle, snapshot, from.text, to.text, BTREEFS_PARENTS),
                  from.given, to.given))
        return NULL;
    return convert_none();
}

static PyObject *names_readlink(PyObject *self, PyObject *given)
{
    NAME(path, self);
    struct call call;
    btreefs *handle = convert_name(given, &path) ? call_begin(&call, self) : NULL;
    if (!handle)
        return NULL;
    char *target = NULL;
    const int err = btreefs_readlink(handle, path.text, &target);
    return convert_result(&call, err, given, target, err ? 0 : strlen(target));
}

PyMethodDef names_methods[] = {
    {"_list", names_list, METH_O, NULL},
    {"_scan", names_scan, METH_O, NULL},
    {"_mkdir", names_mkdir, METH_VARARGS, NULL},
    {"_mknod", names_mknod, METH_VARARGS, NULL},
    {"_remove", names_remove, METH_VARARGS, NULL},
    {"_rename", names_rename, METH_VARARGS, NULL},
    {"_link", names_link, METH_VARARGS, NULL},
    {"_symlink", names_symlink, METH_VARARGS, NULL},
    {"_copy", names_copy, METH_VARARGS, NULL},
    {"_readlink", names_readlink, METH_O, NULL},
    {0},
};

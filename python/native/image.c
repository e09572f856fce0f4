/* Opening, committing and closing, and what concerns an image as a whole. */
#include "native.h"

static bool copy_range(PyObject *self, void *buffer, size_t size, uint64_t offset)
{
    PyObject *data = PyObject_CallMethod(self, "_read_range", "Kn", offset, (Py_ssize_t)size);
    const Py_ssize_t length = data ? PyBytes_Size(data) : -1;
    if (length >= 0 && (size_t)length == size)
        memcpy(buffer, PyBytes_AsString(data), size);
    else if (length >= 0)
        PyErr_Format(PyExc_EOFError, "got %zd bytes instead of %zu", length, size);
    Py_XDECREF(data);
    return length == (Py_ssize_t)size;
}

int image_read_range(void *self, void *buffer, size_t size, uint64_t offset)
{
    struct call *call = call_current();
    if (call && call->exception)
        return -EIO;
    const PyGILState_STATE state = PyGILState_Ensure();
    const bool copied = copy_range(self, buffer, size, offset);
    if (!copied) {
        call_keep_exception(call);
        if (call)
            call->reader_failed = true;
    }
    PyGILState_Release(state);
    return copied ? 0 : -EIO;
}

/* NULL unless the object is that many bytes. */
static const void *bytes_of(PyObject *object, Py_ssize_t size)
{
    return PyBytes_Check(object) && PyBytes_Size(object) == size ? PyBytes_AsString(object) : NULL;
}

/* The mode is "r", "r+", "x", or "reader", for which `file` is only a name. */
static PyObject *image_open(PyObject *self, PyObject *args)
{
    struct image *image = (struct image *)self;
    struct btreefs_options options = {0};
    struct btreefs_reader reader = {.read = image_read_range, .context = self};
    const char *mode;
    PyObject *name;
    PyObject *uuid, *token;
    if (!PyArg_ParseTuple(args, "OysO&zzzOO&O&O", &name, &reader.name, &mode, convert_size,
                          &reader.size, &options.compress, &options.snapshot, &options.label, &uuid,
                          convert_size, &options.cap_bytes, convert_size, &options.cache_bytes,
                          &token))
        return NULL;
    if (uuid != Py_None && !(options.uuid = bytes_of(uuid, 16)))
        return PyErr_Format(PyExc_ValueError, "a UUID has 16 bytes");
    if (token != Py_None && !(options.commit = bytes_of(token, sizeof *options.commit)))
        return PyErr_Format(PyExc_ValueError, "that names no commit");
    if (image->handle || image->calls > 0)
        return PyErr_Format(PyExc_ValueError, "the image is open already");

    struct call call;
    btreefs *handle = NULL;
    int err;
    call_enter(&call, image);
    if (strcmp(mode, "reader") == 0)
        err = btreefs_open_reader(&reader, &options, &handle);
    else if (strcmp(mode, "x") == 0)
        err = btreefs_create(reader.name, &options, &handle);
    else
        err = btreefs_open(reader.name, strcmp(mode, "r") == 0 ? BTREEFS_READ : BTREEFS_WRITE,
                           &options, &handle);
    if (!err && call.exception)
        btreefs_abandon(handle);
    if (!call_end(&call, err, name, NULL))
        return NULL;
    image->handle = handle;
    return convert_none();
}

static PyObject *image_close(PyObject *self, PyObject *commit)
{
    struct image *image = (struct image *)self;
    if (!call_wait_for_all(image))
        return NULL;
    btreefs *handle = image->handle;
    if (!handle)
        return convert_none();
    image->handle = NULL;
    file_close_all(image);

    struct call call;
    int err = 0;
    call_enter(&call, image);
    if (commit == Py_True)
        err = btreefs_close(handle);
    else
        btreefs_abandon(handle);
    return call_finish(&call, err, NULL);
}

/* The subclass has closed a writable image by now, where it could still report an error. */
void image_dealloc(PyObject *self)
{
    struct image *image = (struct image *)self;
    PyTypeObject *type = Py_TYPE(self);
    btreefs *handle = image->handle;
    if (handle) {
        image->handle = NULL;
        file_close_all(image);
        PyThreadState *thread = PyEval_SaveThread();
        btreefs_abandon(handle);
        PyEval_RestoreThread(thread);
    }
    ((freefunc)PyType_GetSlot(type, Py_tp_free))(self);
    Py_DECREF((PyObject *)type);
}

static PyObject *image_is_open(PyObject *self, PyObject *Py_UNUSED(args))
{
    return PyBool_FromLong(((struct image *)self)->handle != NULL);
}

static PyObject *image_commit(PyObject *self, PyObject *Py_UNUSED(args))
{
    struct call call;
    btreefs *handle = call_begin(&call, self);
    return handle ? call_finish(&call, btreefs_commit(handle), NULL) : NULL;
}

static PyObject *image_discard(PyObject *self, PyObject *Py_UNUSED(args))
{
    struct call call;
    btreefs *handle = call_begin(&call, self);
    return handle ? call_finish(&call, btreefs_discard(handle), NULL) : NULL;
}

static PyObject *image_refresh(PyObject *self, PyObject *Py_UNUSED(args))
{
    struct call call;
    btreefs *handle = call_begin_refresh(&call, self);
    if (!handle)
        return NULL;
    PyObject *result = call_finish(&call, btreefs_refresh(handle), NULL);
    ((struct image *)self)->refreshing = false;
    return result;
}

static PyObject *image_get_commit(PyObject *self, PyObject *Py_UNUSED(args))
{
    struct call call;
    struct btreefs_commit_token token;
    btreefs *handle = call_begin(&call, self);
    if (!handle || !call_end(&call, btreefs_get_commit(handle, &token), NULL, NULL))
        return NULL;
    return PyBytes_FromStringAndSize((const char *)token.bytes, sizeof token.bytes);
}

static PyObject *image_info(PyObject *self, PyObject *Py_UNUSED(args))
{
    struct call call;
    struct btreefs_info info = {0};
    btreefs *handle = call_begin(&call, self);
    if (!handle || !call_end(&call, btreefs_get_info(handle, &info), NULL, NULL))
        return NULL;
    return Py_BuildValue("yNLIKIIKKKKKKKKKK", info.label,
                         PyBytes_FromStringAndSize((const char *)info.uuid, sizeof info.uuid),
                         info.created, info.may_be_stale, info.uncommitted, info.format_version,
                         info.zstd_level, info.cap_bytes, info.length_bytes, info.used_bytes,
                         info.available_bytes, info.inodes, info.directories, info.data_bytes,
                         info.commit_id, info.held_bytes, info.snapshot_id);
}

static PyObject *snapshot_create(PyObject *self, PyObject *given)
{
    NAME(name, self);
    struct call call;
    btreefs *handle = convert_name(given, &name) ? call_begin(&call, self) : NULL;
    return handle ? call_finish(&call, btreefs_snapshot_create(handle, name.text), given) : NULL;
}

static PyObject *change_snapshot(PyObject *self, PyObject *args,
                                 int (*change)(btreefs *, const char *, unsigned))
{
    NAME(name, self);
    PyObject *given;
    unsigned flags;
    struct call call;
    if (!PyArg_ParseTuple(args, "OI", &given, &flags) || !convert_name(given, &name))
        return NULL;
    btreefs *handle = call_begin(&call, self);
    return handle ? call_finish(&call, change(handle, name.text, flags), given) : NULL;
}

static PyObject *snapshot_delete(PyObject *self, PyObject *args)
{
    return change_snapshot(self, args, btreefs_snapshot_delete);
}

static PyObject *snapshot_rollback(PyObject *self, PyObject *args)
{
    return change_snapshot(self, args, btreefs_snapshot_rollback);
}

PyMethodDef image_methods[] = {
    {"_open", image_open, METH_VARARGS, NULL},
    {"_close", image_close, METH_O, NULL},
    {"_is_open", image_is_open, METH_NOARGS, NULL},
    {"_commit", image_commit, METH_NOARGS, NULL},
    {"_discard", image_discard, METH_NOARGS, NULL},
    {"_refresh", image_refresh, METH_NOARGS, NULL},
    {"_get_commit", image_get_commit, METH_NOARGS, NULL},
    {"_info", image_info, METH_NOARGS, NULL},
    {"_snapshot_create", snapshot_create, METH_O, NULL},
    {"_snapshot_delete", snapshot_delete, METH_VARARGS, NULL},
    {"_snapshot_rollback", snapshot_rollback, METH_VARARGS, NULL},
    {0},
};

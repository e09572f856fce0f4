/*
 * The calls that report as they go: import, export, send, receive, check, and the list of
 * snapshots. Each takes one Python function, which gets the kind of an event and its values. If
 * that raises, or a signal's handler does, the job is cancelled and the exception passed on.
 */
#include "native.h"

#include <stdarg.h>
#include <time.h>

/* Taking the GIL from a busy thread costs 5 ms, so progress is passed on only this often. */
#define PROGRESS_MILLISECONDS 50

struct job {
    struct call call;
    PyObject *listener;
    PyObject *stream;                 /* the function that takes or gives a stream's bytes */
    struct btreefs_progress progress; /* the newest */
    char phase[64];
    bool is_unreported;
    int64_t due;
};

/* `format` is Py_BuildValue's, for a tuple. Returns whether the job must stop. */
static int tell(struct job *job, const char *format, ...)
{
    if (job->call.exception)
        return -ECANCELED;
    PyEval_RestoreThread(job->call.thread);
    va_list values;
    va_start(values, format);
    PyObject *args = PyErr_CheckSignals() == 0 ? Py_VaBuildValue(format, values) : NULL;
    va_end(values);
    PyObject *result = args ? PyObject_CallObject(job->listener, args) : NULL;
    if (!result)
        call_keep_exception(&job->call);
    Py_XDECREF(result);
    Py_XDECREF(args);
    job->call.thread = PyEval_SaveThread();
    return job->call.exception ? -ECANCELED : 0;
}

static void flush_progress(struct job *job)
{
    if (job->is_unreported)
        tell(job, "ssKKK", "progress", job->phase, job->progress.files, job->progress.bytes,
             job->progress.total_bytes);
    job->is_unreported = false;
}

static int on_progress(void *context, const struct btreefs_progress *progress)
{
    struct job *job = context;
    if (strncmp(job->phase, progress->phase, sizeof job->phase - 1) != 0) {
        flush_progress(job);
        snprintf(job->phase, sizeof job->phase, "%s", progress->phase);
        job->due = 0;
    }
    job->progress = *progress;
    job->is_unreported = true;

    struct timespec clock;
    clock_gettime(CLOCK_MONOTONIC_COARSE, &clock);
    const int64_t now = clock.tv_sec * 1000 + clock.tv_nsec / 1000000;
    if (now >= job->due) {
        flush_progress(job);
        job->due = now + PROGRESS_MILLISECONDS;
    }
    return job->call.exception != NULL;
}

static void on_notice(void *job, const struct btreefs_notice *notice)
{
    tell(job, "sy", "notice", notice->message);
}

static void on_finding(void *job, const struct btreefs_finding *finding)
{
    tell(job, "syyyyKKKIIIy", "finding", finding->code, finding->text, finding->path,
         finding->snapshot, finding->inode, finding->offset, finding->length, finding->is_repair,
         finding->is_harmless, finding->is_known, finding->from_snapshot);
}

static int on_snapshot(void *job, const struct btreefs_snapshot *snapshot)
{
    return tell(job, "syLKII", "snapshot", snapshot->name, snapshot->created,
                snapshot->unique_bytes, snapshot->damaged, snapshot->branched);
}

static struct btreefs_observer observe(struct job *job)
{
    return (struct btreefs_observer){.progress = on_progress, .notice = on_notice, .context = job};
}

static PyObject *finish(struct job *job, int err)
{
    if (!err)
        flush_progress(job);
    return call_finish(&job->call, err, NULL);
}

/* Points into a tuple of bytes. The caller frees the array. */
static const char **to_strings(PyObject *tuple)
{
    const Py_ssize_t count = PyTuple_Size(tuple);
    const char **strings = calloc((size_t)count + 1, sizeof *strings);
    if (!strings)
        PyErr_NoMemory();
    for (Py_ssize_t i = 0; strings && i < count; i++) {
        if (!PyArg_Parse(PyTuple_GetItem(tuple, i), "y", &strings[i])) {
            free(strings);
            return NULL;
        }
    }
    return strings;
}

static PyObject *job_import(PyObject *self, PyObject *args)
{
    struct job job = {0};
    struct btreefs_import_options options = {.observer = observe(&job)};
    const char *source;
    NAME(path, self);
    PyObject *patterns;
    if (!PyArg_ParseTuple(args, "OyO&O!zIpIIp", &job.listener, &source, convert_name, &path,
                          &PyTuple_Type, &patterns, &options.encoding, &options.threads,
                          &options.set_owner, &options.uid, &options.gid, &options.no_end_marker))
        return NULL;
    const char **exclude = to_strings(patterns);
    options.exclude = exclude;
    btreefs *handle = exclude ? call_begin(&job.call, self) : NULL;
    PyObject *result = NULL;
    if (handle)
        result = finish(&job, btreefs_import(handle, source, path.text, &options));
    free(exclude);
    return result;
}

static PyObject *job_export(PyObject *self, PyObject *args)
{
    struct job job = {0};
    NAME(path, self);
    const char *dest;
    if (!PyArg_ParseTuple(args, "OO&y", &job.listener, convert_name, &path, &dest))
        return NULL;
    const struct btreefs_export_options options = {.observer = observe(&job)};
    btreefs *handle = call_begin(&job.call, self);
    return handle ? finish(&job, btreefs_export(handle, path.text, dest, &options)) : NULL;
}

/* Ends a callback that has taken the GIL, and takes over what the stream's function has returned.
 */
static int64_t end_transfer(struct job *job, PyObject *result, int64_t count)
{
    if (PyErr_Occurred())
        call_keep_exception(&job->call);
    Py_XDECREF(result);
    job->call.thread = PyEval_SaveThread();
    return job->call.exception ? -ECANCELED : count;
}

static int64_t write_stream(void *context, void *bytes, size_t size)
{
    struct job *job = context;
    PyEval_RestoreThread(job->call.thread);
    PyObject *result =
        PyObject_CallFunction(job->stream, "N", PyBytes_FromStringAndSize(bytes, (Py_ssize_t)size));
    return end_transfer(job, result, (int64_t)size);
}

static int64_t read_stream(void *context, void *bytes, size_t size)
{
    struct job *job = context;
    PyEval_RestoreThread(job->call.thread);
    PyObject *result = PyObject_CallFunction(job->stream, "n", (Py_ssize_t)size);
    const Py_ssize_t count = result ? PyBytes_Size(result) : -1;
    if (count > (Py_ssize_t)size)
        PyErr_Format(PyExc_ValueError, "read() gave %zd bytes instead of %zu", count, size);
    else if (count > 0)
        memcpy(bytes, PyBytes_AsString(result), (size_t)count);
    return end_transfer(job, result, count);
}

static PyObject *job_send(PyObject *self, PyObject *args)
{
    struct job job = {0};
    const struct btreefs_stream_options options = {.transfer = write_stream,
                                                   .observer = observe(&job)};
    const char *name, *since;
    if (!PyArg_ParseTuple(args, "OszO", &job.listener, &name, &since, &job.stream))
        return NULL;
    btreefs *handle = call_begin(&job.call, self);
    return handle ? finish(&job, btreefs_send(handle, name, since, -1, &options)) : NULL;
}

static PyObject *job_receive(PyObject *Py_UNUSED(module), PyObject *args)
{
    struct job job = {0};
    const struct btreefs_stream_options options = {.transfer = read_stream,
                                                   .observer = observe(&job)};
    const char *file;
    if (!PyArg_ParseTuple(args, "OyO", &job.listener, &file, &job.stream))
        return NULL;
    call_enter(&job.call, NULL);
    return finish(&job, btreefs_receive(file, -1, &options));
}

static PyObject *job_snapshots(PyObject *self, PyObject *listener)
{
    struct job job = {.listener = listener};
    btreefs *handle = call_begin(&job.call, self);
    return handle ? finish(&job, btreefs_snapshot_list(handle, on_snapshot, &job)) : NULL;
}

/* Takes a file and None, or a name and an object for image_read_range. */
static PyObject *job_check(PyObject *Py_UNUSED(module), PyObject *args)
{
    struct job job = {0};
    struct btreefs_check_options options = {.observer = observe(&job), .found = on_finding};
    struct btreefs_reader reader = {.read = image_read_range};
    if (!PyArg_ParseTuple(args, "OyOO&ppp", &job.listener, &reader.name, &reader.context,
                          convert_size, &reader.size, &options.metadata_only, &options.repair,
                          &options.break_branches))
        return NULL;
    struct btreefs_check_result result = {0};
    call_enter(&job.call, NULL);
    PyObject *none =
        finish(&job, reader.context == Py_None ? btreefs_check(reader.name, &options, &result)
                                               : btreefs_check_reader(&reader, &options, &result));
    if (!none)
        return NULL;
    Py_DECREF(none);
    return Py_BuildValue("KKKKK", result.problems, result.files, result.directories,
                         result.snapshots, result.used_bytes);
}

PyMethodDef job_methods[] = {
    {"_import", job_import, METH_VARARGS, NULL},
    {"_export", job_export, METH_VARARGS, NULL},
    {"_send", job_send, METH_VARARGS, NULL},
    {"_snapshots", job_snapshots, METH_O, NULL},
    {0},
};

PyMethodDef job_functions[] = {
    {"check", job_check, METH_VARARGS, NULL},
    {"receive", job_receive, METH_VARARGS, NULL},
    {0},
};

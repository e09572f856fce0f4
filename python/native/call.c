/* Entering and leaving the library: the GIL, the count of calls, and errors as exceptions. */
#include "native.h"

#include <pthread.h>
#include <unistd.h>

static _Thread_local struct call *current;
static unsigned forks;
static PyObject *damage_error;

static void count_fork(void)
{
    forks++;
}

int call_init(PyObject *module)
{
    if (pthread_atfork(NULL, NULL, count_fork) != 0) {
        PyErr_NoMemory();
        return -1;
    }
    damage_error = PyErr_NewExceptionWithDoc(
        "btreefs.DamageError", "The image is damaged. What lies elsewhere in it can still be read.",
        PyExc_OSError, NULL);
    return damage_error ? PyObject_SetAttrString(module, "DamageError", damage_error) : -1;
}

struct call *call_current(void)
{
    return current;
}

static bool is_in_callback(const struct image *image)
{
    for (const struct call *call = current; call; call = call->outer) {
        if (call->image == image)
            return true;
    }
    return false;
}

/* The other threads of the parent do not exist here, so their calls never end. */
static void notice_fork(struct image *image)
{
    if (image->forks == forks)
        return;
    image->forks = forks;
    image->calls = is_in_callback(image);
    image->closers = 0;
    image->refreshing = false;
}

static void refuse_callback(void)
{
    PyErr_SetString(PyExc_RuntimeError, "an image cannot be used from its own callback");
}

bool call_is_possible(struct image *image)
{
    notice_fork(image);
    return image->handle && image->closers == 0 && !is_in_callback(image);
}

void call_enter(struct call *call, struct image *image)
{
    if (image) {
        notice_fork(image);
        image->calls++;
    }
    *call = (struct call){.image = image, .outer = current};
    current = call;
    call->thread = PyEval_SaveThread();
}

static void let_others_run(void)
{
    PyThreadState *thread = PyEval_SaveThread();
    usleep(500);
    PyEval_RestoreThread(thread);
}

void call_wait_for_refresh(struct image *image)
{
    for (notice_fork(image); image->refreshing && !is_in_callback(image);)
        let_others_run();
}

btreefs *call_begin(struct call *call, PyObject *self)
{
    struct image *image = (struct image *)self;
    call_wait_for_refresh(image);
    if (call_is_possible(image)) {
        call_enter(call, image);
        return image->handle;
    }
    if (is_in_callback(image))
        refuse_callback();
    else
        PyErr_SetString(PyExc_ValueError, "I/O operation on closed image");
    return NULL;
}

btreefs *call_begin_refresh(struct call *call, PyObject *self)
{
    struct image *image = (struct image *)self;
    call_wait_for_refresh(image);
    if (!call_is_possible(image))
        return call_begin(call, self); /* which raises */
    for (image->refreshing = true; image->calls > 0;)
        let_others_run();
    image->refreshing = false;
    if (!call_is_possible(image))
        return call_begin(call, self);
    image->refreshing = true;
    call_enter(call, image);
    return image->handle;
}

bool call_wait_for_all(struct image *image)
{
    if (is_in_callback(image)) {
        refuse_callback();
        return false;
    }
    notice_fork(image);
    image->closers++;
    while (image->calls > 0 && PyErr_CheckSignals() == 0)
        let_others_run();
    image->closers--;
    return !PyErr_Occurred();
}

void call_keep_exception(struct call *call)
{
    PyObject *type, *value, *traceback;
    PyErr_Fetch(&type, &value, &traceback);
    PyErr_NormalizeException(&type, &value, &traceback);
    if (traceback)
        PyException_SetTraceback(value, traceback);
    Py_XDECREF(type);
    Py_XDECREF(traceback);
    if (call && !call->exception)
        call->exception = value;
    else
        Py_XDECREF(value);
}

/* Takes over the reference to `error`, which is NULL if making it has raised. */
static void raise_object(PyObject *error)
{
    if (error)
        PyErr_SetObject((PyObject *)Py_TYPE(error), error);
    Py_XDECREF(error);
}

static PyObject *make_error(int number, PyObject *text, PyObject *name, PyObject *second_name)
{
    PyObject *type = number == EBADMSG ? damage_error : PyExc_OSError;
    if (!name)
        return PyObject_CallFunction(type, "iN", number, text);
    return PyObject_CallFunction(type, "iNOOO", number, text, name, Py_None,
                                 second_name ? second_name : Py_None);
}

/* Where the library has no more to say than errno does, the error reads as one from `os`. */
static PyObject *describe(int number, bool has_name)
{
    const char *text = btreefs_message(), *plain = strerror(number);
    const size_t length = strlen(text), plain_length = strlen(plain);
    if (has_name && length >= plain_length && strcasecmp(text + length - plain_length, plain) == 0)
        text = plain;
    return PyUnicode_DecodeUTF8(text, (Py_ssize_t)strlen(text), "replace");
}

/* A reader's own FileNotFoundError must not pass for the image's answer. */
static PyObject *blame_reader(PyObject *cause, PyObject *name)
{
    PyObject *text = PyUnicode_FromFormat("cannot read the image: %R", cause);
    PyObject *error = make_error(EIO, text, name, NULL);
    if (error)
        PyException_SetCause(error, cause);
    else
        Py_DECREF(cause);
    return error;
}

bool call_end(struct call *call, int err, PyObject *name, PyObject *second_name)
{
    PyEval_RestoreThread(call->thread);
    current = call->outer;
    if (call->image) {
        notice_fork(call->image);
        call->image->calls -= call->image->calls > 0;
    }

    if (call->reader_failed && PyErr_GivenExceptionMatches(call->exception, PyExc_Exception))
        raise_object(blame_reader(call->exception, name));
    else if (call->exception)
        raise_object(call->exception);
    else if (err == -ENOMEM)
        PyErr_NoMemory();
    else if (err)
        raise_object(make_error(-err, describe(-err, name != NULL), name, second_name));
    else
        return true;
    return false;
}

PyObject *call_finish(struct call *call, int err, PyObject *name)
{
    return call_end(call, err, name, NULL) ? convert_none() : NULL;
}

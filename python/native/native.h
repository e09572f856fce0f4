/*
 * btreefs._native: the calls of btreefs.h as methods, with the GIL released. _native.pyi lists
 * them, and the Python modules beside it give them their manners.
 *
 * The GIL guards every field here. The library is never called with it held, because the library's
 * threads may be waiting for it in a reader.
 */
#pragma once

#include <patchlevel.h>
#include <pyconfig.h>

/* Buffers joined the stable ABI in 3.11. Other Pythons get a module for their version alone. */
#if PY_VERSION_HEX >= 0x030B0000 && !defined(Py_GIL_DISABLED)
#define Py_LIMITED_API 0x030B0000
#endif
/* No format here may have a '#': built with the headers of 3.13, that fails in earlier Pythons. */
#include <Python.h>

#include <btreefs.h>
#include <errno.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct image {
    PyObject object;
    btreefs *handle; /* NULL unless it is open */
    struct open_file *files;
    unsigned calls;   /* that are under way, in all threads */
    unsigned closers; /* threads that wait for those to end; no new call starts meanwhile */
    bool refreshing;  /* new calls wait */
    unsigned forks;   /* tells when the two counts are those of a parent process */
};

/* ---- call.c ---- */

/* One stay in the library. While it lasts, its image is not closed. */
struct call {
    struct image *image; /* may be NULL */
    PyThreadState *thread;
    PyObject *exception; /* the first that a callback has raised */
    bool reader_failed;  /* that callback was the reader */
    struct call *outer;  /* the call from whose callback this one is made */
};

int call_init(PyObject *module);

/* Releases the GIL and returns the image's handle, or raises and returns NULL. */
btreefs *call_begin(struct call *call, PyObject *image);

/* The same without a check, for opening and closing. `image` may be NULL. */
void call_enter(struct call *call, struct image *image);

/* Takes the GIL back. Raises and returns false if `err` is set or a callback has raised. The names
 * become the OSError's, and may be NULL. */
bool call_end(struct call *call, int err, PyObject *name, PyObject *second_name);

/* The same, for a method that returns None. */
PyObject *call_finish(struct call *call, int err, PyObject *name);

/* This thread's innermost call, or NULL in a thread of the library's. */
struct call *call_current(void);

/* Whether call_begin would succeed. */
bool call_is_possible(struct image *image);

/* Returns once no other thread is refreshing the image. call_begin starts with this. */
void call_wait_for_refresh(struct image *image);

/* Like call_begin, once no other call is under way. New ones wait until `refreshing` is cleared. */
btreefs *call_begin_refresh(struct call *call, PyObject *image);

/* Returns when no call is under way on the image, or raises and returns false. */
bool call_wait_for_all(struct image *image);

/* Moves the raised exception to `call`, for call_end. Drops it if `call` is NULL. */
void call_keep_exception(struct call *call);

/* ---- convert.c ---- */

/* A path or name within an image. It needs no cleaning up while `given` lives, but for `owner`. */
struct name {
    PyObject *image; /* a btreefs.Path must belong to it */
    PyObject *given;
    PyObject *owner; /* of `text`, unless that is `given` */
    const char *text;
};
#define NAME(variable, self)                                                                       \
    __attribute__((cleanup(convert_drop_name))) struct name variable = {.image = (self)}
void convert_drop_name(struct name *name);

/* Converters for "O&". A size is a uint64_t that is neither negative nor wrapped. */
int convert_name(PyObject *object, void *name);
int convert_size(PyObject *object, void *size);

PyObject *convert_none(void);
PyObject *convert_from_stat(const struct btreefs_stat *stat);

/* Returns `size` bytes from malloc as bytes, and frees them. Ends the call as call_end does. */
PyObject *convert_result(struct call *call, int err, PyObject *name, void *data, size_t size);

/* ---- The methods of Image, by file, and the module's functions ---- */

extern PyMethodDef image_methods[], contents_methods[], file_methods[], names_methods[],
    attributes_methods[], job_methods[], job_functions[];

void image_dealloc(PyObject *self);

/* For a btreefs_reader. It calls the method _read_range of `self`. */
int image_read_range(void *self, void *buffer, size_t size, uint64_t offset);

/* For an image that is being closed. */
void file_close_all(struct image *image);

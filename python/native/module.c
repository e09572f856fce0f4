/* The module, and the type that gathers the methods of the other files. */
#include "native.h"

static int add_methods(PyObject *type, PyMethodDef *methods)
{
    int err = 0;
    for (PyMethodDef *method = methods; !err && method->ml_name; method++) {
        PyObject *descriptor = PyDescr_NewMethod((PyTypeObject *)type, method);
        err = descriptor ? PyObject_SetAttrString(type, method->ml_name, descriptor) : -1;
        Py_XDECREF(descriptor);
    }
    return err;
}

static int add_image(PyObject *module)
{
    static PyType_Slot slots[] = {{Py_tp_dealloc, (void *)image_dealloc}, {0}};
    static PyType_Spec spec = {.name = "btreefs._native.Image",
                               .basicsize = sizeof(struct image),
                               .flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
                               .slots = slots};
    PyMethodDef *const tables[] = {image_methods, contents_methods,   file_methods, names_methods,
                                   job_methods,   attributes_methods, NULL};
    PyObject *type = PyType_FromSpec(&spec);
    int err = type ? PyObject_SetAttrString(module, "Image", type) : -1;
    for (size_t i = 0; !err && tables[i]; i++)
        err = add_methods(type, tables[i]);
    Py_XDECREF(type);
    return err;
}

static int add_constants(PyObject *module)
{
#define ADD(name) PyModule_AddIntConstant(module, #name, BTREEFS_##name)
    return ADD(NOFOLLOW) || ADD(PARENTS) || ADD(EXCLUSIVE) || ADD(CREATE) || ADD(TRUNCATE) ||
           ADD(DIRECTORY) || ADD(RECURSIVE) || ADD(XATTR_REPLACE) || ADD(DELETE_NEWER) ||
           ADD(BREAK_BRANCHES) || ADD(SET_MODE) || ADD(SET_UID) || ADD(SET_GID) || ADD(SET_ATIME) ||
           ADD(SET_MTIME) || PyModule_AddStringConstant(module, "VERSION", btreefs_version());
}

PyMODINIT_FUNC PyInit__native(void);
PyMODINIT_FUNC PyInit__native(void)
{
    static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "btreefs._native",
                                     .m_size = -1, .m_methods = job_functions};
    PyObject *module = PyModule_Create(&definition);
    if (module && (call_init(module) || add_image(module) || add_constants(module)))
        Py_CLEAR(module);
    return module;
}

// The extension module: all that needs the headers of Python and numpy.
#define NPY_NO_DEPRECATED_API NPY_1_7_API_VERSION
#include <Python.h>
#include <numpy/arrayobject.h>
#include <numpy/arrayscalars.h>
#include <unistd.h>

#include <utility>

#include "boundary.h"

namespace {

struct Failure { Fault fault; const char* format; long long a, b; };

PyArray_Descr* dtype_of(Element& element) {
  if (!element.dtype) {
    PyObject* names = PyDict_New();
    PyObject* layout = names ? PyRun_String(element.layout, Py_eval_input, names, names) : nullptr;
    if (layout) PyArray_DescrConverter(layout, (PyArray_Descr**)&element.dtype);
    Py_XDECREF(names);
    Py_XDECREF(layout);
    if (!element.dtype) fail(MEMORY, "numpy could not make a dtype");
  }
  return (PyArray_Descr*)element.dtype;
}

// Comparing record types is slow, so the last that was equal, and the last that was not, are remembered.
bool holds(PyArrayObject* array, Element& element) {
  PyObject *given = (PyObject*)PyArray_DESCR(array), *wanted = (PyObject*)dtype_of(element);
  if (given == wanted || given == element.equal) return true;
  if (given == element.unequal || PyArray_ITEMSIZE(array) != element.size) return false;
  bool same = PyObject_RichCompareBool(given, wanted, Py_EQ) == 1;
  PyObject*& remembered = same ? element.equal : element.unequal;
  Py_INCREF(given);
  Py_XSETREF(remembered, given);
  return same;
}

// Takes over the reference.
Owner* keep(Call& call, PyObject* object) {
  if (object && call.count < Call::MOST) return &(call.owners[call.count++] = {1, object});
  Py_XDECREF(object);
  return nullptr;
}

PyObject* memory_of(PyArrayObject* array) {
  return PyArray_BASE(array) ? PyArray_BASE(array) : (PyObject*)array;
}

// A row of a record array, as an array of rank 0 over the same memory.
PyObject* row_of(PyObject* given) {
  auto* row = (PyVoidScalarObject*)given;
  Py_INCREF(row->descr);
  PyObject* array = PyArray_NewFromDescr(
      &PyArray_Type, (PyArray_Descr*)row->descr, 0, nullptr, nullptr, row->obval, row->flags & NPY_ARRAY_WRITEABLE, nullptr);
  if (array) Py_INCREF(given), PyArray_SetBaseObject((PyArrayObject*)array, given);
  return array;
}

// Null, with an exception set, if its module no longer has it.
PyTypeObject* class_of(uint32_t checksum) {
  NamedClass* row = CLASSES;
  while (row->checksum != checksum) row++;
  if (!row->found) {
    PyObject* module = PyImport_ImportModule(row->module);
    row->found = module ? PyObject_GetAttrString(module, row->name) : nullptr;
    Py_XDECREF(module);
  }
  return (PyTypeObject*)row->found;
}

void release(PyObject* capsule) {
  Share last(static_cast<Owner*>(PyCapsule_GetPointer(capsule, nullptr)));
  last.owner->references--;
}

// `self` is (the kernel's first row in KERNELS, what to call if no entry takes the arguments).
PyObject* call(PyObject* self, PyObject* const* given, Py_ssize_t count, PyObject* keywords) {
  const Kernel* first = KERNELS + PyLong_AsLong(PyTuple_GET_ITEM(self, 0));
  try {
    if (!keywords && count == first->parameters)
      for (const Kernel* each = first; each == first || (each->name && !strcmp(each->name, first->name)); each++) {
        PyObject* result = each->entry(given);
        if (result || PyErr_Occurred()) return result;
      }
  } catch (const Failure& failure) {
    PyObject* kinds[] = {PyExc_IndexError, PyExc_ValueError, PyExc_MemoryError,
                         PyExc_ZeroDivisionError, PyExc_OverflowError, PyExc_UnboundLocalError};
    char text[200];
    snprintf(text, sizeof text, failure.format, failure.a, failure.b);
    return PyErr_Format(kinds[failure.fault], "%s, in the kernel %s", text, first->name);
  }
  return PyObject_Vectorcall(PyTuple_GET_ITEM(self, 1), given, count, keywords);
}

PyObject* bind(PyObject*, PyObject* arguments) {
  static PyMethodDef method = {"kernel", (PyCFunction)(void*)call, METH_FASTCALL | METH_KEYWORDS, nullptr};
  const char* name;
  PyObject* otherwise;
  if (!PyArg_ParseTuple(arguments, "sO", &name, &otherwise)) return nullptr;
  for (int row = 0; KERNELS[row].name; row++)
    if (!strcmp(KERNELS[row].name, name)) {
      PyObject* self = Py_BuildValue("iO", row, otherwise);
      PyObject* function = self ? PyCFunction_New(&method, self) : nullptr;
      Py_XDECREF(self);
      return function;
    }
  Py_RETURN_NONE;
}

// Before Python 3.12 a subclass is called through a tuple of its arguments, even if it has no `__call__`.
PyObject* inherit_vectorcall(PyObject*, PyObject* given) {
  if (!PyType_Check(given)) return PyErr_Format(PyExc_TypeError, "a class is needed");
  auto* type = (PyTypeObject*)given;
  if (type->tp_base && type->tp_call == type->tp_base->tp_call)
    type->tp_flags |= type->tp_base->tp_flags & Py_TPFLAGS_HAVE_VECTORCALL;
  Py_RETURN_NONE;
}

bool is_only_thread() { return !PyThreadState_Next(PyInterpreterState_ThreadHead(PyInterpreterState_Get())); }

PyMethodDef METHODS[] = {
    {"bind", bind, METH_VARARGS, "The kernel `module:name`, or None."},
    {"inherit_vectorcall", inherit_vectorcall, METH_O, "Let a class's instances be called as its base's are."},
    {}};
PyModuleDef MODULE = {PyModuleDef_HEAD_INIT, "kernels", nullptr, -1, METHODS};

// Arrays that a thread has discarded, for its next kernels: malloc is slow above a kilobyte.
struct Spares {
  static constexpr Int CLASSES = 56, MOST_BYTES = 4 << 20;
  Owner* first[CLASSES];
  Int bytes;

  // Four to each doubling, from 64 bytes.
  static Int size_of(Int size_class) { return (4 + size_class % 4) << (4 + size_class / 4); }
  static Int class_of(Int size) {
    if (size <= 64) return 0;
    int shift = 61 - __builtin_clzll(size - 1);
    return 4 * (shift - 5) + ((size - 1) >> shift) + 1;
  }

  ~Spares() {
    for (Owner*& each : first)
      while (each) free(std::exchange(each, each->next_spare));
  }
};
thread_local Spares spares;

}  // namespace

PyMODINIT_FUNC PyInit_kernels() {
  import_array();
  return PyModule_Create(&MODULE);
}

void fail(Fault fault, const char* format, Int a, Int b) { throw Failure{fault, format, a, b}; }

Owner* allocate(const Int* shape, int rank, Int item_size, bool cleared) {
  Int bytes = item_size;
  for (int axis = 0; axis < rank; axis++) {
    if (shape[axis] < 0) fail(VALUE, "an array cannot have the size %lld", shape[axis]);
    if (__builtin_mul_overflow(bytes, shape[axis], &bytes)) fail(MEMORY, "an array is too large");
  }
  Spares& own = spares;
  Int size_class = Spares::class_of(bytes);
  bool is_kept = size_class < Spares::CLASSES;
  Owner* owner = is_kept ? own.first[size_class] : nullptr;
  if (owner) own.first[size_class] = owner->next_spare, own.bytes -= Spares::size_of(size_class);
  else owner = static_cast<Owner*>(malloc(sizeof(Owner) + (is_kept ? Spares::size_of(size_class) : bytes)));
  if (!owner) fail(MEMORY, "there is no room for %lld bytes", bytes);
  if (cleared) memset(owner + 1, 0, bytes);
  return *owner = {0, nullptr, size_class}, owner;
}

void discard(Owner* owner) noexcept {
  Spares& own = spares;
  if (owner->size_class >= Spares::CLASSES || own.bytes >= Spares::MOST_BYTES) return free(owner);
  own.bytes += Spares::size_of(owner->size_class);
  owner->next_spare = std::exchange(own.first[owner->size_class], owner);
}

Unlocked::Unlocked() : thread(is_only_thread() ? nullptr : PyEval_SaveThread()) {}
Unlocked::~Unlocked() {
  if (!thread) return;
  try {
    PyEval_RestoreThread(static_cast<PyThreadState*>(thread));
  } catch (...) {  // Python is exiting and ends this daemon thread, which would abort in a destructor
    for (;;) pause();
  }
}

Call::~Call() {
  for (int i = 0; i < count; i++) Py_DECREF(owners[i].object);
}

bool Call::is_sound() const {
  for (int i = 0; i < copies; i++)
    for (int j = 0; j < writes; j++)
      if (copied[i] == written[j]) return false;
  return true;
}

static bool refuse() { return PyErr_Clear(), false; }

bool take(Call& call, Object* given, bool& value, Use use) {
  if (PyBool_Check(given)) return value = given == Py_True, true;
  Int number;
  return take(call, given, number, use) && inside(number, 2) && (value = number, true);
}

bool take(Call&, Object* given, Int& value, Use) {
  if (!PyLong_Check(given)) {
    if (PyArray_IsScalar(given, Bool)) return value = PyArrayScalar_VAL(given, Bool), true;
    if (!PyArray_IsScalar(given, Integer)) return false;
  }
  value = PyLong_AsLongLong(given);
  return value != -1 || !PyErr_Occurred() || refuse();
}

bool take(Call& call, Object* given, double& value, Use use) {
  if (PyFloat_CheckExact(given)) return value = PyFloat_AS_DOUBLE(given), true;
  if (PyFloat_Check(given) || PyArray_IsScalar(given, Floating)) return value = PyFloat_AsDouble(given), true;
  Int number;
  return take(call, given, number, use) && fits_double(number) && (value = number, true);
}

bool is_instance(Object* given, uint32_t checksum) {
  PyTypeObject* wanted = class_of(checksum);
  return wanted ? Py_TYPE(given) == wanted : refuse();
}

Object* const* items_of(Call& call, Object* given, Int count) {
  if (!PyTuple_Check(given)) {
    if (!PyList_Check(given) && !PyArray_Check(given)) return nullptr;
    if (!keep(call, given = PySequence_Tuple(given))) return refuse(), nullptr;
  }
  return PyTuple_GET_SIZE(given) == count ? PySequence_Fast_ITEMS(given) : nullptr;
}

bool take(Call& call, Object* given, const View& view, Use use) {
  if (PyArray_Check(given)) Py_INCREF(given);
  else if (PyArray_IsScalar(given, Void)) given = row_of(given);
  else if (use == READ && call.takes_sequences && (PyTuple_Check(given) || PyList_Check(given))) given = PyArray_FROM_O(given);
  else return false;
  Owner* owner = keep(call, given);
  auto* array = (PyArrayObject*)given;
  if (!owner || PyArray_NDIM(array) != view.rank) return refuse();
  if (use == WRITTEN && !PyArray_ISWRITEABLE(array)) return false;

  int last = view.rank - 1;
  bool same = holds(array, view.element), records = view.element.layout[0] == '{';
  bool dense = last < 0 || PyArray_DIM(array, last) < 2 || PyArray_STRIDE(array, last) == view.element.size;
  if (!same || !(dense || !PyArray_SIZE(array)) || !(records || PyArray_ISALIGNED(array))) {
    if (use != READ || (records && !same)) return refuse();
    call.copied[call.copies++] = memory_of(array);
    PyArray_Descr* dtype = dtype_of(view.element);
    Py_INCREF(dtype);
    array = (PyArrayObject*)PyArray_FromArray(array, dtype, NPY_ARRAY_CARRAY_RO);  // only by a safe cast
    if (!(owner = keep(call, (PyObject*)array))) return refuse();
  }
  if (use == WRITTEN) call.written[call.writes++] = memory_of(array);
  *view.data = PyArray_BYTES(array);
  for (int axis = 0; axis <= last; axis++) {
    view.shape[axis] = PyArray_DIM(array, axis);
    view.strides[axis] = axis < last ? PyArray_STRIDE(array, axis) : view.element.size;
  }
  view.share = Share(owner);
  return true;
}

Object* give(bool value) { return PyBool_FromLong(value); }
Object* give(Int value) { return PyLong_FromLongLong(value); }
Object* give(double value) { return PyFloat_FromDouble(value); }

Object* give(const View& view) {
  npy_intp shape[NPY_MAXDIMS], strides[NPY_MAXDIMS];
  for (int axis = 0; axis < view.rank; axis++) shape[axis] = view.shape[axis], strides[axis] = view.strides[axis];
  Owner* owner = view.share.owner;
  PyObject* base = owner ? owner->object : nullptr;
  bool writable = owner && (!base || PyArray_ISWRITEABLE((PyArrayObject*)base));
  PyArray_Descr* dtype = dtype_of(view.element);
  Py_INCREF(dtype);
  auto* array = (PyArrayObject*)PyArray_NewFromDescr(
      &PyArray_Type, dtype, view.rank, shape, strides, *view.data, writable ? NPY_ARRAY_WRITEABLE : 0, nullptr);
  if (!array) return nullptr;
  if (base) Py_INCREF(base);
  else if (owner && (base = PyCapsule_New(owner, nullptr, release))) owner->references++;
  if (owner && (!base || PyArray_SetBaseObject(array, base) < 0)) {
    Py_DECREF(array);
    return nullptr;
  }
  return PyArray_Return(array);
}

Object* give(const double* elements, Int rows, Int columns) {
  npy_intp shape[] = {rows, columns};
  PyObject* array = PyArray_SimpleNew(columns ? 2 : 1, shape, NPY_DOUBLE);
  if (array) memcpy(PyArray_DATA((PyArrayObject*)array), elements, PyArray_NBYTES((PyArrayObject*)array));
  return array;
}

// Takes over the reference.
Object* instance_of(uint32_t checksum, Object* items) {
  PyTypeObject* wanted = items ? class_of(checksum) : nullptr;
  PyObject* arguments = wanted ? PyTuple_Pack(1, items) : nullptr;
  PyObject* instance = arguments ? PyTuple_Type.tp_new(wanted, arguments, nullptr) : nullptr;
  Py_XDECREF(arguments);
  Py_XDECREF(items);
  return instance;
}

Object* give(Object** items, Int count) {
  if (!count) Py_RETURN_NONE;
  PyObject* tuple = PyErr_Occurred() ? nullptr : PyTuple_New(count);
  for (Int i = 0; i < count; i++) {
    if (tuple) PyTuple_SET_ITEM(tuple, i, items[i]);
    else Py_XDECREF(items[i]);
  }
  return tuple;
}

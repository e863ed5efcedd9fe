// What translated kernels compute with: numpy's views, and Python's arithmetic.
#pragma once

#include <stdint.h>
#include <stdlib.h>

#include <array>
#include <tuple>

using Int = int64_t;
using Object = struct _object;  // PyObject, whose header is slow to compile

// Wider vectors are chosen at run time. No sum is reordered or fused, so all copies give the same bits.
#define INLINED static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")
#ifdef __x86_64__
#define WIDE static __attribute__((target("avx2")))
#define HAS_WIDE __builtin_cpu_supports("avx2")
#define WIDEST static __attribute__((target("avx512f")))
#define HAS_WIDEST __builtin_cpu_supports("avx512f")
#else
#define WIDE static inline
#define HAS_WIDE false
#define WIDEST WIDE
#define HAS_WIDEST false
#endif

enum Fault { INDEX, VALUE, MEMORY, ZERO_DIVISION, OVERFLOWED, UNBOUND };
[[noreturn]] __attribute__((cold)) void fail(Fault fault, const char* format, Int a = 0, Int b = 0);

// Scalars

// Where Python's ints would grow past 64 bits, these raise OverflowError.
[[noreturn]] __attribute__((cold)) static inline void overflow() { fail(OVERFLOWED, "an int needs over 64 bits"); }
INLINED Int add(Int a, Int b) { if (__builtin_add_overflow(a, b, &a)) overflow(); return a; }
INLINED Int subtract(Int a, Int b) { if (__builtin_sub_overflow(a, b, &a)) overflow(); return a; }
INLINED Int multiply(Int a, Int b) { if (__builtin_mul_overflow(a, b, &a)) overflow(); return a; }

INLINED bool fits_int(double x) { return x >= -0x1p63 && x < 0x1p63; }
INLINED Int cast_to_int(double x) { return fits_int(x) ? Int(x) : INT64_MIN; }  // numpy's `astype`
INLINED Int to_int(double x) {
  if (__builtin_expect(fits_int(x), 1)) return Int(x);
  if (x != x) fail(VALUE, "cannot convert float NaN to integer");
  overflow();
}
template <class T> INLINED T narrowed(Int x) {
  if (Int(T(x)) != x) fail(OVERFLOWED, "%lld is out of bounds for an integer of %lld bits", x, 8 * sizeof(T));
  return T(x);
}
INLINED bool fits_double(Int x) { return x >= -(Int(1) << 53) && x <= Int(1) << 53; }
INLINED double exactly(Int x) {
  if (!fits_double(x)) fail(OVERFLOWED, "the int %lld shares a name with a float, which cannot hold it", x);
  return x;
}
INLINED void require_bound(bool is_bound, Int line) {
  if (!is_bound) fail(UNBOUND, "a local variable is read on line %lld before it has a value", line);
}

INLINED Int absolute(Int x) { return x < 0 ? subtract(0, x) : x; }
INLINED double absolute(double x) { return __builtin_fabs(x); }
INLINED float absolute(float x) { return __builtin_fabsf(x); }
template <class T> INLINED int32_t to_int32(T x) { return absolute(x) < T(0x1p31) ? x : T(-0x1p31); }  // AVX2 has it
template <class T> INLINED T least(T a, T b) { return b < a ? b : a; }
template <class T> INLINED T most(T a, T b) { return b > a ? b : a; }
INLINED Int shift_right(Int a, Int b) {
  if (b < 0) fail(VALUE, "negative shift count");
  return a >> least(b, Int(63));
}
INLINED Int shift_left(Int a, Int b) {
  Int shifted = uint64_t(b) < 64 ? Int(uint64_t(a) << b) : 0;
  if (shift_right(shifted, b) != a) overflow();
  return shifted;
}

INLINED Int floor_divide(Int a, Int b) {
  if (b == 0) fail(ZERO_DIVISION, "integer division or modulo by zero");
  if (b == -1) return subtract(0, a);
  return a / b - (a % b != 0 && (a < 0) != (b < 0));
}
INLINED Int modulo(Int a, Int b) { return b == -1 ? 0 : a - b * floor_divide(a, b); }
static inline double modulo(double a, double b) {
  double rest = __builtin_fmod(a, b);
  if (rest == 0) return __builtin_copysign(0.0, b);
  return (rest < 0) != (b < 0) ? rest + b : rest;
}
static inline double floor_divide(double a, double b) {
  if (b == 0) return a / b;
  double rest = __builtin_fmod(a, b), quotient = (a - rest) / b - (rest != 0 && (rest < 0) != (b < 0));
  if (quotient == 0) return __builtin_copysign(0.0, a / b);
  double below = __builtin_floor(quotient);
  return below + (quotient - below > 0.5);
}

template <int N> INLINED double power(double x) {
  if constexpr (N < 0) return 1 / power<-N>(x);
  else if constexpr (N == 0) return 1;
  else return power<N / 2>(x * x) * (N % 2 ? x : 1);
}
INLINED double power(double a, double b) { return __builtin_pow(a, b); }
static inline Int power(Int a, Int b) {
  if (b < 0) fail(VALUE, "an int cannot be raised to the power %lld", b);
  Int result = 1;
  for (; b; b /= 2) {
    if (b % 2) result = multiply(result, a);
    if (b > 1) a = multiply(a, a);
  }
  return result;
}

INLINED bool before(Int turn, Int stop, Int step) {
  if (!step) fail(VALUE, "the step of a range cannot be zero");
  return step > 0 ? turn < stop : turn > stop;
}

// Indices

struct InBounds { Int index; };  // checked before its loop
struct Doubtful { Int index; };  // where that check failed, which is rare
constexpr Int OPEN = INT64_MIN;  // a limit of a slice that is left out

INLINED bool inside(Int index, Int size) { return uint64_t(index) < uint64_t(size); }
INLINED Int place(InBounds known, Int) { return known.index; }
INLINED Int place(Int index, Int size) {
  if (__builtin_expect(inside(index, size), 1)) return index;
  if (!inside(index + size, size)) fail(INDEX, "index %lld is out of bounds for size %lld", index, size);
  return index + size;
}
__attribute__((noinline)) static inline Int place(Doubtful doubt, Int size) { return place(doubt.index, size); }
INLINED void require_length(Int length, Int wanted) {
  if (length != wanted) fail(VALUE, "there are %lld values where %lld are needed", length, wanted);
}
template <class T, size_t N> INLINED T item(const std::array<T, N>& tuple, Int index) {
  return tuple[place(index, N)];
}

// A NamedTuple. `Class` is a checksum of its name, by which the boundary finds it.
template <uint32_t Class, class Items> struct Named : Items {};

// Arrays

// The memory of an argument, which `object` holds, or else of the elements that follow this.
// One call has it to itself, so the count need not be atomic.
struct alignas(16) Owner { Int references; Object* object; Int size_class; Owner* next_spare; };
Owner* allocate(const Int* shape, int rank, Int item_size, bool cleared);
void discard(Owner* owner) noexcept;

struct Share {
  Owner* owner = nullptr;
  Share() = default;
  explicit Share(Owner* held) : owner(held) { if (owner) owner->references++; }
  Share(const Share& other) : Share(other.owner) {}
  Share& operator=(Share other) { std::swap(owner, other.owner); return *this; }
  __attribute__((always_inline)) ~Share() { if (owner && !--owner->references) discard(owner); }
};

template <class T, int N, bool Dense> struct Array {
  char* data = nullptr;
  Int shape[N ? N : 1] = {}, strides[N ? N : 1] = {};
  Share share;

  Array() = default;
  template <class U, bool D> explicit Array(const Array<U, N, D>& other) : data(other.data), share(other.share) {
    for (int axis = 0; axis < N; axis++) shape[axis] = other.shape[axis], strides[axis] = other.strides[axis];
  }

  static Array over(const void* elements, const std::array<Int, N>& sizes) {
    Array array;
    array.data = (char*)elements;
    Int stride = sizeof(T);
    for (int axis = N - 1; axis >= 0; stride *= sizes[axis--])
      array.shape[axis] = sizes[axis], array.strides[axis] = stride;
    return array;
  }

  __attribute__((noinline)) static Array make(const std::array<Int, N>& sizes, bool cleared) {
    Owner* owner = allocate(sizes.data(), N, sizeof(T), cleared);
    Array array = over(owner + 1, sizes);
    array.share = Share(owner);
    return array;
  }

  Int size() const {
    Int count = 1;
    for (int axis = 0; axis < N; axis++) count *= shape[axis];
    return count;
  }

  __attribute__((always_inline)) Int stride(int axis) const {
    return Dense && axis == N - 1 ? Int(sizeof(T)) : strides[axis];
  }

  template <class... Index> __attribute__((always_inline)) T& at(Index... indices) const {
    char* element = data;
    [[maybe_unused]] int axis = 0;
    ((element += place(indices, shape[axis]) * stride(axis), axis++), ...);
    return *(T*)element;
  }

  template <int Axis, bool D, class Index> __attribute__((always_inline)) Array<T, N - 1, D> pick(Index index) const {
    Array<T, N - 1, D> view;
    view.data = data + place(index, shape[Axis]) * stride(Axis);
    view.share = share;
    for (int axis = 0; axis < N - 1; axis++)
      view.shape[axis] = shape[axis + (axis >= Axis)], view.strides[axis] = strides[axis + (axis >= Axis)];
    return view;
  }

  template <int Axis, bool D> __attribute__((always_inline)) Array<T, N, D> cut(Int start, Int stop) const {
    Int size = shape[Axis];
    auto clipped = [&](Int limit) { return limit < 0 ? most(limit + size, Int(0)) : least(limit, size); };
    start = start == OPEN ? 0 : clipped(start);
    Array<T, N, D> view(*this);
    view.shape[Axis] = most(Int(0), (stop == OPEN ? size : clipped(stop)) - start);
    view.data += start * stride(Axis);
    return view;
  }

  template <int Axis, bool D> Array<T, N, D> cut(Int start, Int stop, Int step) const {
    if (!step) fail(VALUE, "the step of a slice cannot be zero");
    Int size = shape[Axis], low = step > 0 ? 0 : -1, high = size + low;
    auto clipped = [&](Int limit) { return least(most(limit < 0 ? limit + size : limit, low), high); };
    start = start != OPEN ? clipped(start) : step > 0 ? low : high;
    stop = stop != OPEN ? clipped(stop) : step > 0 ? high : low;
    Array<T, N, D> view(*this);
    view.shape[Axis] = most(Int(0), (stop - start + step - (step > 0 ? 1 : -1)) / step);
    if (view.shape[Axis]) view.data += start * strides[Axis];
    view.strides[Axis] *= step;
    return view;
  }

  template <class U> Array<U, N, false> field(Int offset) const {
    Array<U, N, false> view(*this);
    view.data += offset;
    return view;
  }
};

template <class T, int N, bool D> INLINED std::array<Int, N> shape_of(const Array<T, N, D>& array) {
  std::array<Int, N> shape;
  for (int axis = 0; axis < N; axis++) shape[axis] = array.shape[axis];
  return shape;
}

// Gives `action` the elements of two arrays of one shape, pair by pair.
template <class T, class U, int N, bool D, bool E, class Action>
static inline void pairs(const Array<T, N, D>& a, const Array<U, N, E>& b, Action action) {
  if constexpr (N == 0) action(a.at(), b.at());
  else for (Int i = 0; i < a.shape[0]; i++) {
    if constexpr (N == 1) action(a.at(InBounds{i}), b.at(InBounds{i}));
    else pairs(a.template pick<0, D>(InBounds{i}), b.template pick<0, E>(InBounds{i}), action);
  }
}

template <class T> constexpr bool IS_INTEGER = std::is_integral_v<T> && !std::is_same_v<T, bool>;

// numpy casts the elements of an array without a check, but refuses a single number that does not fit.
template <class T, class U> INLINED T cast(U value) {
  if constexpr (IS_INTEGER<T> && std::is_floating_point_v<U>) return cast_to_int(value);
  else return value;
}
template <class T, class U> INLINED T stored(U value) {
  if constexpr (!IS_INTEGER<T>) return value;
  else if constexpr (std::is_floating_point_v<U>) return narrowed<T>(to_int(value));
  else return narrowed<T>(value);
}

template <class T, int N, bool D> static Array<T, N, true> copy(const Array<T, N, D>& from) {
  auto to = Array<T, N, true>::make(shape_of(from), false);
  pairs(to, from, [](T& a, const T& b) { a = b; });
  return to;
}

template <class T, class U, int N, bool D> static Array<T, N, true> converted(const Array<U, N, D>& from) {
  auto to = Array<T, N, true>::make(shape_of(from), false);
  pairs(to, from, [](T& a, const U& b) { a = cast<T>(b); });
  return to;
}

template <class T, int N, bool D, class U> static void assign(const Array<T, N, D>& to, U value) {
  pairs(to, to, [held = stored<T>(value)](T& a, T&) { a = held; });
}

template <class T, bool D, class U, size_t M> static void assign(const Array<T, 1, D>& to, std::array<U, M> from) {
  require_length(M, to.shape[0]);
  for (Int i = 0; i < Int(M); i++) to.at(InBounds{i}) = stored<T>(from[i]);
}

template <class T, class U, int N, bool D, bool E> static void assign(const Array<T, N, D>& to, Array<U, N, E> from) {
  for (int axis = 0; axis < N; axis++) require_length(from.shape[axis], to.shape[axis]);
  if constexpr (N > 0) {  // two arguments may overlap as well
    Owner *a = to.share.owner, *b = from.share.owner;
    if (b && (a == b || (a->object && b->object))) from = Array<U, N, E>(copy(from));
  }
  pairs(to, from, [](T& a, const U& b) { a = cast<T>(b); });
}

template <class A, class U> static A filled(const A& array, U value) { return assign(array, value), array; }

template <class A> static A with_unit_diagonal(const A& array) {
  for (Int i = 0; i < array.shape[0]; i++) array.at(i, i) = 1;
  return array;
}

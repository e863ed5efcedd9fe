// Arguments from Python, and results to it. An argument is taken as it is, converted without loss, or refused.
#pragma once

#include "matrices.h"
#include "small.h"

// Null with no exception set means that the arguments were refused.
using Entry = Object*(Object* const* given);
struct Kernel { const char* name; Int parameters; Entry* entry; };
extern const Kernel KERNELS[];
struct NamedClass { uint32_t checksum; const char *module, *name; Object* found; };
extern NamedClass CLASSES[];

enum Use { READ, RETURNED, WRITTEN };  // only an array that is just read may be replaced by a copy
struct Element { const char* layout; Int size; Object *dtype = nullptr, *equal = nullptr, *unequal = nullptr; };
struct View { char** data; Int *shape, *strides; int rank; Element& element; Share& share; };

// Keeps the arrays of one call alive.
struct Call {
  static constexpr int MOST = 64;
  Owner owners[MOST];
  Object *copied[MOST], *written[MOST];  // the objects that hold their memory
  int count = 0, copies = 0, writes = 0;
  bool takes_sequences = true;  // for arrays; not where `+` would join them in Python
  bool is_sound() const;  // false if a copy would miss what the kernel writes through another argument
  ~Call();
};

template <class T> constexpr const char* LAYOUT = T::layout;
#define NUMBER(type, name) template <> inline constexpr const char* LAYOUT<type> = "'" name "'";
NUMBER(bool, "?") NUMBER(float, "f4") NUMBER(double, "f8") NUMBER(int8_t, "i1") NUMBER(int16_t, "i2")
NUMBER(int32_t, "i4") NUMBER(int64_t, "i8") NUMBER(uint8_t, "u1") NUMBER(uint16_t, "u2") NUMBER(uint32_t, "u4")
template <class T> inline Element ELEMENT{LAYOUT<T>, sizeof(T)};

template <class T, int N, bool D> View view_of(Array<T, N, D>& array) {
  return {&array.data, array.shape, array.strides, N, ELEMENT<T>, array.share};
}

bool take(Call&, Object* given, bool& value, Use);
bool take(Call&, Object* given, Int& value, Use);
bool take(Call&, Object* given, double& value, Use);
bool take(Call&, Object* given, const View& view, Use);
template <class T, int N> bool take(Call& call, Object* given, Array<T, N, true>& array, Use use) {
  return take(call, given, view_of(array), use);
}
Object* const* items_of(Call&, Object* given, Int count);
bool is_instance(Object* given, uint32_t checksum);
template <uint32_t Class, class Items> bool take(Call& call, Object* given, Named<Class, Items>& named, Use use);
template <class Tuple, size_t Count = std::tuple_size<Tuple>::value>
bool take(Call& call, Object* given, Tuple& tuple, Use use) {
  Object* const* items = items_of(call, given, Count);
  return items && std::apply([&](auto&... each) { return (take(call, *items++, each, use) && ...); }, tuple);
}
template <uint32_t Class, class Items> bool take(Call& call, Object* given, Named<Class, Items>& named, Use use) {
  return is_instance(given, Class) && take(call, given, static_cast<Items&>(named), use);
}

Object* give(bool value);
Object* give(Int value);
Object* give(double value);
inline Object* give(float value) { return give(double(value)); }
Object* give(const View& view);
Object* give(Object** items, Int count);
template <class T, int N, bool D> Object* give(Array<T, N, D>& array) { return give(view_of(array)); }
Object* give(const double* elements, Int rows, Int columns);
template <int R, int C> Object* give(Small<R, C>& small) { return give(small.elements, R, C); }
Object* instance_of(uint32_t checksum, Object* items);
template <uint32_t Class, class Items> Object* give(Named<Class, Items>& named);
template <class Tuple, size_t Count = std::tuple_size<Tuple>::value> Object* give(Tuple& tuple) {
  auto each_given = [](auto&... each) { return std::array<Object*, Count>{give(each)...}; };
  return give(std::apply(each_given, tuple).data(), Count);
}
template <uint32_t Class, class Items> Object* give(Named<Class, Items>& named) {
  return instance_of(Class, give(static_cast<Items&>(named)));
}

// Releases the interpreter's lock, if there is another thread that could take it.
struct Unlocked {
  void* thread;
  Unlocked();
  ~Unlocked();
};

// A kernel with no loop ends sooner than the interpreter's lock could change hands, and so keeps it.
template <bool Unlock, class Body> Object* run(Body body) {
  auto result = [&] {
    if constexpr (Unlock) return Unlocked(), body();
    else return body();
  }();
  return give(result);
}

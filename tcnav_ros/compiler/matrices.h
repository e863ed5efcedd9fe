// Products and copies of matrices and vectors, which are compiled once for all kernels.
#pragma once

#include "kernel.h"

// Strides are in bytes.
template <class T> struct Matrix {
  char* data;
  Int rows, columns, down, across;
  T& at(Int i, Int j) const { return *(T*)(data + i * down + j * across); }
  Matrix transposed() const { return {data, columns, rows, across, down}; }
};

// Each works whether or not `to` overlaps what is read. With `sign` 0, the product replaces `to`.
template <class T> void add_product(const Matrix<T>& to, const Matrix<T>& a, const Matrix<T>& b, int sign);
template <class T> void transfer(const Matrix<T>& to, const Matrix<T>& from);

// A vector is a row.
template <class T, int N, bool D> INLINED Matrix<T> matrix_of(const Array<T, N, D>& array) {
  return {array.data, N == 2 ? array.shape[0] : 1, array.shape[N - 1], N == 2 ? array.strides[0] : 0, array.stride(N - 1)};
}

template <class T, bool D> INLINED Array<T, 2, false> transposed(const Array<T, 2, D>& array) {
  Array<T, 2, false> view(array);
  std::swap(view.shape[0], view.shape[1]), std::swap(view.strides[0], view.strides[1]);
  return view;
}

template <class T, int N, bool D, bool E> INLINED void transfer(const Array<T, N, D>& to, const Array<T, N, E>& from) {
  transfer(matrix_of(to), matrix_of(from));
}

template <class T, int N, bool D> static Array<T, N, true> transferred(const Array<T, N, D>& from) {
  auto to = Array<T, N, true>::make(shape_of(from), false);
  return transfer(to, from), to;
}

template <class T, int L, int M, int N, bool C, bool D, bool E>
INLINED void add_product(const Array<T, L, C>& to, const Array<T, M, D>& a, const Array<T, N, E>& b, int sign) {
  if constexpr (N == 2) add_product(matrix_of(to), matrix_of(a), matrix_of(b), sign);
  else add_product(matrix_of(to), matrix_of(b), matrix_of(a).transposed(), sign);
}

template <class T, int M, int N, bool D, bool E> static auto product(const Array<T, M, D>& a, const Array<T, N, E>& b) {
  if constexpr (M + N == 2) {
    T sum;
    add_product(Matrix<T>{(char*)&sum, 1, 1, 0, sizeof(T)}, matrix_of(a), matrix_of(b).transposed(), 0);
    return sum;
  } else {
    std::array<Int, M + N - 2> shape;
    if constexpr (M == 2) shape.front() = a.shape[0];
    if constexpr (N == 2) shape.back() = b.shape[1];
    auto to = Array<T, M + N - 2, true>::make(shape, false);
    return add_product(to, a, b, 0), to;
  }
}

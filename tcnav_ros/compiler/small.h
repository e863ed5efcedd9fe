// Vectors and matrices whose shape is known when they are compiled. They are values, held on the stack.
#pragma once

#include "kernel.h"

// A vector has no `Columns`.
template <int Rows, int Columns = 0> struct Small {
  static constexpr int RANK = Columns ? 2 : 1, WIDTH = Columns ? Columns : 1, SIZE = Rows * WIDTH;
  double elements[SIZE];

  __attribute__((always_inline)) double operator()(int i, int j) const { return elements[i * WIDTH + j]; }
  template <class I> __attribute__((always_inline)) double at(I i) const { return elements[place(i, Rows)]; }
  template <class I, class J> __attribute__((always_inline)) double at(I i, J j) const {
    return elements[place(i, Rows) * Columns + place(j, Columns)];
  }
};

// The result whose element (i, j) is `element(i, j)`. In a vector, j is 0.
template <int R, int C, class Element> INLINED Small<R, C> tabulated(Element element) {
  Small<R, C> result;
  UNROLLED for (int i = 0; i < R; i++)
    UNROLLED for (int j = 0; j < result.WIDTH; j++) result.elements[i * result.WIDTH + j] = element(i, j);
  return result;
}
#define EACH(R, C, element) tabulated<R, C>([&](int i, int j) __attribute__((always_inline)) { return element; })

// To and from arrays

template <int N, bool D> INLINED double& element_of(const Array<double, N, D>& array, int i, int j) {
  if constexpr (N == 1) return array.at(InBounds{i});
  else return array.at(InBounds{i}, InBounds{j});
}

template <int R, int C = 0, int N, bool D> INLINED Small<R, C> loaded(const Array<double, N, D>& array) {
  require_length(array.shape[0], R);
  if constexpr (N == 2) require_length(array.shape[1], C);
  return EACH(R, C, element_of(array, i, j));
}

template <int R, int C, int N, bool D> INLINED void store(const Array<double, N, D>& to, const Small<R, C> from) {
  require_length(R, to.shape[0]);
  if constexpr (N == 2) require_length(C, to.shape[1]);
  UNROLLED for (int i = 0; i < R; i++)
    UNROLLED for (int j = 0; j < from.WIDTH; j++) element_of(to, i, j) = from(i, j);
}

template <int R, int C> static auto on_heap(const Small<R, C>& small) {
  std::array<Int, Small<R, C>::RANK> shape;
  shape.back() = C, shape.front() = R;
  auto array = Array<double, Small<R, C>::RANK, true>::make(shape, false);
  return store(array, small), array;
}

// Arithmetic. As in numpy, a number meets every element, and a vector meets every row of a matrix.

#define ELEMENTWISE(op) \
  template <int R, int C> INLINED auto operator op(const Small<R, C>& a, const Small<R, C>& b) { return EACH(R, C, a(i, j) op b(i, j)); } \
  template <int R, int C> INLINED auto operator op(const Small<R, C>& a, double b) { return EACH(R, C, a(i, j) op b); } \
  template <int R, int C> INLINED auto operator op(double a, const Small<R, C>& b) { return EACH(R, C, a op b(i, j)); }
ELEMENTWISE(+) ELEMENTWISE(-) ELEMENTWISE(*) ELEMENTWISE(/)

template <int R, int C> INLINED auto operator-(const Small<R, C>& a) { return EACH(R, C, -a(i, j)); }
template <int R, int C> INLINED auto as_rows(const Small<C>& a) { return EACH(R, C, a(j, 0)); }
template <int R, int C> INLINED auto transposed(const Small<R, C>& a) { return EACH(C, R, a(j, i)); }
template <int R, int C> INLINED auto outer(const Small<R>& a, const Small<C>& b) { return EACH(R, C, a(i, 0) * b(j, 0)); }
template <int N> INLINED auto diagonal_matrix(const Small<N>& a) { return EACH(N, N, i == j ? a(i, 0) : 0.0); }

template <int R, int C> INLINED auto row(const Small<R, C>& a, Int index) {
  Int at = place(index, R);
  return EACH(C, 0, a(at, i));
}
template <int R, int C> INLINED auto column(const Small<R, C>& a, Int index) { return row(transposed(a), index); }

INLINED Small<3> cross(const Small<3>& u, const Small<3>& v) {
  const double *a = u.elements, *b = v.elements;
  return {a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]};
}

// Row i of `a` times column j of `b`.
template <int R, int K, int C> INLINED double row_by_column(const Small<R, K>& a, const Small<K, C>& b, int i, int j) {
  double sum = a(i, 0) * b(0, j);
  UNROLLED for (int k = 1; k < K; k++) sum += a(i, k) * b(k, j);
  return sum;
}
template <int R, int K, int C> INLINED auto product(const Small<R, K>& a, const Small<K, C>& b) {
  return EACH(R, C, row_by_column(a, b, i, j));
}
template <int N> INLINED double dot(const Small<N>& a, const Small<N>& b) { return row_by_column(as_rows<1>(a), b, 0, 0); }
template <int N> INLINED double norm(const Small<N>& a) { return __builtin_sqrt(dot(a, a)); }

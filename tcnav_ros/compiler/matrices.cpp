// Tiles of a product are held in registers. The order of each sum is the same at any width of vector.
//
// A tile that would reach past the last row takes that row again, and stores the same values twice.
#include "matrices.h"

#include <string.h>

namespace {

constexpr Int DEPTH = 256;  // terms that are gathered at once

// The terms of some rows of a product, less those whose factors are all zero: see `spread_non_finite`.
template <class T, int Rows> struct Terms {
  T factors[DEPTH][Rows];
  const char* sources[DEPTH];
  char* targets[Rows];
  Int count;
  bool adds;

  template <class Vector, int Width> __attribute__((always_inline)) void sum(Int offset, Vector (&sums)[Rows][Width]) const {
    UNROLLED for (int r = 0; r < Rows; r++)
      UNROLLED for (int v = 0; v < Width; v++) {
        sums[r][v] = Vector{};
        if (adds) memcpy(&sums[r][v], targets[r] + offset + v * sizeof(Vector), sizeof(Vector));
      }
    for (Int k = 0; k < count; k++) {
      Vector source[Width];
      UNROLLED for (int v = 0; v < Width; v++) memcpy(&source[v], sources[k] + offset + v * sizeof(Vector), sizeof(Vector));
      UNROLLED for (int r = 0; r < Rows; r++)
        UNROLLED for (int v = 0; v < Width; v++) sums[r][v] += factors[k][r] * source[v];
    }
  }

  template <class Vector, int Width> __attribute__((always_inline)) void store(Int offset, Vector (&sums)[Rows][Width]) const {
    UNROLLED for (int r = 0; r < Rows; r++)
      UNROLLED for (int v = 0; v < Width; v++) memcpy(targets[r] + offset + v * sizeof(Vector), &sums[r][v], sizeof(Vector));
  }

  template <class Vector, int Width> __attribute__((always_inline)) void tiles(Int& offset, Int end) const {
    for (Vector sums[Rows][Width]; offset + Int(sizeof sums[0]) <= end; offset += sizeof sums[0])
      sum(offset, sums), store(offset, sums);
  }
};

using Skipped = uint64_t;  // bit k % 64 is set if row k of `b` was left out of a sum

// Sums of the rows of `b`, for a `to` and a `b` whose rows have no gaps.
template <class T, int Bytes, int Rows>
INLINED void combine_rows(const Matrix<T>& to, Matrix<T> a, Matrix<T> b, int sign, Int i, Skipped& skipped) {
  typedef T Vector __attribute__((vector_size(Bytes)));
  using Bits = std::conditional_t<sizeof(T) == 8, uint64_t, uint32_t>;
  Terms<T, Rows> terms;
  const char* factors[Rows];
  UNROLLED for (int r = 0; r < Rows; r++) {
    Int row = least(i + r, to.rows - 1);
    terms.targets[r] = to.data + row * to.down, factors[r] = a.data + row * a.down;
  }
  const Int end = to.columns * sizeof(T);
  const Bits negated = Bits(sign < 0) << (8 * sizeof(T) - 1);
  Int k = 0;
  do {
    terms.adds = sign || k;
    Int count = 0;
    for (Int stop = least(k + DEPTH, a.columns); k < stop; k++) {
      Bits bits[Rows], any = 0;
      UNROLLED for (int r = 0; r < Rows; r++) memcpy(&bits[r], factors[r] + k * a.across, sizeof(T)), any |= bits[r];
      if (!Bits(any << 1)) {
        skipped |= Skipped(1) << (k & 63);
        continue;
      }
      UNROLLED for (int r = 0; r < Rows; r++) bits[r] ^= negated, memcpy(&terms.factors[count][r], &bits[r], sizeof(T));
      terms.sources[count++] = b.data + k * b.down;
    }
    terms.count = count;
    Int offset = 0;
    if (end < Bytes) {
      terms.template tiles<T, 1>(offset, end);
      continue;
    }
    Vector last[Rows][1] = {};  // overlaps the one before, so it is read first and written last
    if (end % Bytes) terms.sum(end - Bytes, last);
    if constexpr (Rows == 1 || Bytes == 64) terms.template tiles<Vector, 4>(offset, end);  // AVX-512 has 32 registers
    if constexpr (Rows > 1) terms.template tiles<Vector, 2>(offset, end);
    terms.template tiles<Vector, 1>(offset, end);
    if (end % Bytes) terms.store(end - Bytes, last);
  } while (k < a.columns);
}

// Dot products, for an `a` whose rows and a `b` whose columns have no gaps. Each has 32 bytes of partial sums.
template <class T, int Bytes, int Rows, int Columns>
INLINED void dot_rows(const Matrix<T>& to, Matrix<T> a, Matrix<T> b, int sign) {
  typedef T Vector __attribute__((vector_size(Bytes)));
  typedef T Half __attribute__((vector_size(16)));
  constexpr int PARTS = 32 / Bytes, LANES = 32 / sizeof(T);
  const Int whole = a.columns - a.columns % LANES;
  for (Int i = 0; i < to.rows; i += Rows)
    for (Int j = 0; j < to.columns; j += Columns) {
      const T *left[Rows], *right[Columns];
      UNROLLED for (int r = 0; r < Rows; r++) left[r] = &a.at(least(i + r, to.rows - 1), 0);
      UNROLLED for (int c = 0; c < Columns; c++) right[c] = &b.at(0, least(j + c, to.columns - 1));
      Vector sums[Rows][Columns][PARTS] = {};
      for (Int k = 0; k < whole; k += LANES)
        UNROLLED for (int r = 0; r < Rows; r++)
          UNROLLED for (int c = 0; c < Columns; c++)
            UNROLLED for (int p = 0; p < PARTS; p++) {
              Vector x, y;
              memcpy(&x, left[r] + k + p * LANES / 2, Bytes), memcpy(&y, right[c] + k + p * LANES / 2, Bytes);
              sums[r][c][p] += x * y;
            }
      T totals[Rows][Columns];
      UNROLLED for (int r = 0; r < Rows; r++)
        UNROLLED for (int c = 0; c < Columns; c++) {
          Half half;
          UNROLLED for (int l = 0; l < LANES / 2; l++)
            half[l] = sums[r][c][0][l] + sums[r][c][PARTS - 1][PARTS == 1 ? l + LANES / 2 : l];
          totals[r][c] = half[0] + half[1];
          if constexpr (LANES == 8) totals[r][c] += half[2] + half[3];
        }
      for (Int k = whole; k < a.columns; k++)
        UNROLLED for (int r = 0; r < Rows; r++)
          UNROLLED for (int c = 0; c < Columns; c++) totals[r][c] += left[r][k] * right[c][k];
      UNROLLED for (int r = 0; r < Rows; r++)
        UNROLLED for (int c = 0; c < Columns; c++)
          if (i + r < to.rows && j + c < to.columns) {
            T& element = to.at(i + r, j + c);
            element = sign ? element + sign * totals[r][c] : totals[r][c];
          }
    }
}

// Whether the skipped rows hold no inf or NaN. Times zero, those give NaN, and any other number gives no bits but a sign.
template <class T, int Bytes> INLINED bool are_finite(const Matrix<T>& b, Skipped skipped) {
  using Bits = std::conditional_t<sizeof(T) == 8, uint64_t, uint32_t>;
  typedef T Vector __attribute__((vector_size(Bytes)));
  typedef Bits Mask __attribute__((vector_size(Bytes)));
  const Int end = b.columns * sizeof(T);
  Mask seen = {};
  bool finite = true;
  for (Int k = 0; k < b.rows; k++) {
    if (!(skipped >> (k & 63) & 1)) continue;
    const char* row = b.data + k * b.down;
    Vector x;
    if (end < Bytes) {
      for (Int j = 0; j < b.columns; j++) finite &= ((const T*)row)[j] * 0 == 0;
      continue;
    }
    for (Int offset = 0; offset < end - Bytes; offset += Bytes) memcpy(&x, row + offset, Bytes), seen |= Mask(x * 0);
    memcpy(&x, row + end - Bytes, Bytes), seen |= Mask(x * 0);
  }
  Bits any = 0;
  for (size_t lane = 0; lane < Bytes / sizeof(T); lane++) any |= seen[lane];
  return finite && !Bits(any << 1);
}

// Zero times inf or NaN is NaN, so such terms cannot be left out after all.
template <class T> __attribute__((cold, noinline)) void spread_non_finite(const Matrix<T>& to, const Matrix<T>& a, const Matrix<T>& b) {
  for (Int k = 0; k < b.rows; k++)
    for (Int j = 0; j < b.columns; j++)
      if (!__builtin_isfinite(b.at(k, j)))
        for (Int i = 0; i < a.rows; i++)
          if (a.at(i, k) == 0) to.at(i, j) = __builtin_nan("");
}

template <class T, int Bytes> INLINED void combine(const Matrix<T>& to, const Matrix<T>& a, const Matrix<T>& b, int sign) {
  Skipped skipped = 0;
  for (Int i = 0; i < to.rows; i += 4) {
    if (i + 1 < to.rows) combine_rows<T, Bytes, 4>(to, a, b, sign, i, skipped);
    else combine_rows<T, Bytes, 1>(to, a, b, sign, i, skipped);
  }
  if (skipped && !are_finite<T, Bytes>(b, skipped)) spread_non_finite(to, a, b);
}

template <class T, int Bytes> INLINED void tiled(const Matrix<T>& to, const Matrix<T>& a, const Matrix<T>& b, int sign, bool dots) {
  if (!dots) return combine<T, Bytes>(to, a, b, sign);
  to.rows == 1 ? dot_rows<T, Bytes, 1, 4>(to, a, b, sign) : dot_rows<T, Bytes, Bytes / 8, 2>(to, a, b, sign);
}

template <class T> WIDE void tiled_wide(const Matrix<T>& to, const Matrix<T>& a, const Matrix<T>& b, int sign, bool dots) {
  tiled<T, 32>(to, a, b, sign, dots);
}

template <class T> WIDEST void combine_widest(const Matrix<T>& to, const Matrix<T>& a, const Matrix<T>& b, int sign) {
  combine<T, 64>(to, a, b, sign);
}

template <class T> INLINED bool is_dense(const Matrix<T>& matrix) { return matrix.across == sizeof(T) || matrix.columns == 1; }

// Whether the stretches of memory from the first element to the last do.
template <class T> INLINED bool overlap(const Matrix<T>& a, const Matrix<T>& b) {
  auto before = [](const Matrix<T>& x, const Matrix<T>& y) {
    Int above = most<Int>((x.rows - 1) * x.down, 0) + most<Int>((x.columns - 1) * x.across, 0) + sizeof(T);
    Int below = least<Int>((y.rows - 1) * y.down, 0) + least<Int>((y.columns - 1) * y.across, 0);
    return uintptr_t(x.data + above) <= uintptr_t(y.data + below);
  };
  return b.rows && b.columns && !before(a, b) && !before(b, a);
}

// In memory of its own, with no gaps.
template <class T> struct Copy : Matrix<T> {
  Array<T, 2, true> array;
  __attribute__((noinline)) explicit Copy(const Matrix<T>& from) : array(decltype(array)::make({from.rows, from.columns}, false)) {
    transfer(static_cast<Matrix<T>&>(*this) = matrix_of(array), from);
  }
};

}  // namespace

template <class T> void add_product(const Matrix<T>& to, const Matrix<T>& a, const Matrix<T>& b, int sign) {
  require_length(b.rows, a.columns), require_length(a.rows, to.rows), require_length(b.columns, to.columns);
  if (!to.rows || !to.columns || (sign && !a.columns)) return;
  if (!is_dense(to) || overlap(to, a) || overlap(to, b)) {
    Copy<T> result(to);
    return add_product<T>(result, a, b, sign), transfer<T>(to, result);
  }
  bool dots = b.down == sizeof(T) && is_dense(a) && (!is_dense(b) || b.columns == 1);
  if (!dots && !is_dense(b)) return add_product<T>(to, a, Copy<T>(b), sign);
  if (!dots && to.columns * sizeof(T) >= 128 && HAS_WIDEST) return combine_widest(to, a, b, sign);
  HAS_WIDE ? tiled_wide(to, a, b, sign, dots) : tiled<T, 16>(to, a, b, sign, dots);
}

template <class T> void transfer(const Matrix<T>& target, const Matrix<T>& source) {
  const Matrix<T> to = target, from = source;
  require_length(from.rows, to.rows), require_length(from.columns, to.columns);
  if (!to.rows || !to.columns) return;
  if (overlap(to, from)) return transfer<T>(to, Copy<T>(from));
  Int i = 0, length = to.columns * sizeof(T);
  if (to.across == sizeof(T) && from.across == sizeof(T)) {
    if (to.down == length && from.down == length) return void(memcpy(to.data, from.data, to.rows * length));
    for (; i < to.rows; i++) memcpy(&to.at(i, 0), &from.at(i, 0), length);
  } else if (to.across == sizeof(T) && from.down == sizeof(T) && to.columns > 1) {
    typedef T Pair __attribute__((vector_size(2 * sizeof(T))));
    for (; i + 4 <= to.rows; i += 4)
      for (Int next = 0; next < to.columns; next += 2) {
        Int j = least(next, to.columns - 2);
        UNROLLED for (Int r = i; r < i + 4; r += 2) {
          Pair x, y;
          memcpy(&x, &from.at(r, j), sizeof x), memcpy(&y, &from.at(r, j + 1), sizeof y);
          Pair upper = {x[0], y[0]}, lower = {x[1], y[1]};
          memcpy(&to.at(r, j), &upper, sizeof x), memcpy(&to.at(r + 1, j), &lower, sizeof x);
        }
      }
  }
  for (; i < to.rows; i++)
    for (Int j = 0; j < to.columns; j++) to.at(i, j) = from.at(i, j);
}

template void add_product(const Matrix<double>&, const Matrix<double>&, const Matrix<double>&, int);
template void add_product(const Matrix<float>&, const Matrix<float>&, const Matrix<float>&, int);
template void transfer(const Matrix<double>&, const Matrix<double>&);
template void transfer(const Matrix<float>&, const Matrix<float>&);

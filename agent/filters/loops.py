"""The inner loops of the filters. On CPython, unrolled.py does the same sums faster."""


def dot(a: "list[float]", b: "list[float]") -> float:
    total = 0.0
    for p, q in zip(a, b):
        total += p * q
    return total


def scale(p: float, a: "list[float]") -> "list[float]":
    return [p * x for x in a]


def add(a: "list[float]", q: float, b: "list[float]") -> "list[float]":
    """a + q b."""
    return [x + q * y for x, y in zip(a, b)]


def project(rows: "list[list[float]]", b: "list[float]") -> "list[float]":
    """Each row's dot product with b."""
    return [dot(row, b) for row in rows]


def subtract_outer(rows: "list[list[float]]", weights: "list[float]", b: "list[float]") -> None:
    """Takes its weight times b from each row, in place."""
    for row, p in zip(rows, weights):
        for i, y in enumerate(b):
            row[i] -= p * y


def set_column(rows: "list[list[float]]", i: int, b: "list[float]") -> None:
    for row, y in zip(rows, b):
        row[i] = y


def scale_diagonal(p: float, rows: "list[list[float]]") -> None:
    for i, row in enumerate(rows):
        row[i] *= p


def subtract_square(rows: "list[list[float]]", b: "list[float]") -> None:
    """Takes b b' from a symmetric matrix. Equal entries share one number, which saves room."""
    for i, row in enumerate(rows):
        p = b[i]
        for j in range(i + 1):
            row[j] = rows[j][i] = row[j] - p * b[j]

"""A channel's whole past in fixed memory: the means of up to 64 blocks of readings."""

import binascii
import sys
from array import array
from collections.abc import Iterable, Sequence

from agent.filters.unrolled import unrolled

DAY_S = 86400.0
_BLOCKS = 64
_LONGEST_S = 40 * DAY_S  # a longer block would blur the seasons
_FEWEST_READINGS = 3

# A block holds the time that it covers and its largest swing, the fast mean's distance from the
# slow one. Then come means: of the reference's squared error, the time, the value, the regressors.
Block = Sequence[float]
COVERED, SWING, MISS, TIME, VALUE, REGRESSORS = range(6)
_LARGEST = 3e38  # that 32 bits hold


def pack(numbers: Iterable[float]) -> str:
    """Little-endian 32-bit floats in base 64."""
    packed = array("f", numbers)
    if sys.byteorder == "big":
        packed.byteswap()
    return binascii.b2a_base64(packed.tobytes(), newline=False).decode()


def unpack(text: str) -> "array[float]":
    packed = array("f", binascii.a2b_base64(text))
    if sys.byteorder == "big":
        packed.byteswap()
    return packed


class Baseline:
    """Blocks grow with the history. Once they are as long as they may be, the oldest goes."""

    SAVED = (
        ("blocks", "packed"), ("sums", "sums"), ("count", "count"), ("open_s", "open_s"),
        ("swing", "swing"), ("covered_s", "covered_s"), ("inherited_s", "inherited_s"),
    )  # fmt: skip

    def __init__(self, regressors: int) -> None:
        self.width = REGRESSORS + regressors
        self.blocks: list[array[float]] = []
        self.covered_s = 0.0  # by all blocks; gaps in the record do not count
        self.inherited_s = 0.0  # of a history from which there are no blocks
        self._add = unrolled(self.width - MISS).add
        self.drop_open()

    def drop_open(self) -> None:
        self.sums = [0.0] * (self.width - MISS)
        self.count, self.open_s, self.swing = 0, 0.0, 0.0

    @property
    def packed(self) -> str:
        return pack(number for block in self.blocks for number in block)

    @packed.setter
    def packed(self, text: str) -> None:
        flat = unpack(text)
        self.blocks = [flat[i : i + self.width] for i in range(0, len(flat), self.width)]

    @property
    def history_s(self) -> float:
        return max(self.covered_s, self.inherited_s)

    def block_s(self, step_s: float) -> float:
        return max(min(self.history_s / _BLOCKS, _LONGEST_S), _FEWEST_READINGS * step_s)

    def add(self, dt_s: float, reading: list[float], swing: float, block_s: float) -> None:
        """`reading` is a block's part from MISS on."""
        self.sums = self._add(self.sums, 1.0, reading)
        self.count, self.open_s = self.count + 1, self.open_s + dt_s
        if swing > self.swing:
            self.swing = swing
        if self.open_s >= block_s - dt_s / 2 and self.count >= _FEWEST_READINGS:
            self.close()

    def close(self) -> None:
        blocks = self.blocks
        if self.count:
            blocks.append(self._open_block())
        if len(blocks) > _BLOCKS:
            i = min(range(_BLOCKS), key=lambda i: blocks[i][COVERED] + blocks[i + 1][COVERED])
            if blocks[i][COVERED] + blocks[i + 1][COVERED] > 1.5 * _LONGEST_S:
                del blocks[0]
            else:
                blocks[i : i + 2] = [_merged(blocks[i], blocks[i + 1])]
        self.covered_s = sum(block[COVERED] for block in blocks)
        self.drop_open()

    def _open_block(self) -> "array[float]":
        numbers = self.open_s, self.swing, *(total / self.count for total in self.sums)
        return array("f", (min(max(number, -_LARGEST), _LARGEST) for number in numbers))

    def latest(self, block_s: float) -> Block:
        """A block made of the newest readings."""
        if not self.count:
            return self.blocks[-1]
        newest = self._open_block()
        if not self.blocks:
            return newest
        rest = array("f", self.blocks[-1])
        rest[COVERED] = max(block_s - self.open_s, 0.0)
        return _merged(rest, newest)

    def older(self, lag_s: float, until_s: float) -> "list[array[float]]":
        """All but the blocks of the last `lag_s`; yet all from before `until_s`."""
        count = len(self.blocks)
        while count and lag_s > 0 and self.blocks[count - 1][TIME] > until_s:
            count -= 1
            lag_s -= self.blocks[count][COVERED]
        return self.blocks[:count]

    def drop_since(self, time_s: float) -> None:
        self.blocks = [b for b in self.blocks if b[TIME] + b[COVERED] / 2 <= time_s]
        self.covered_s = sum(block[COVERED] for block in self.blocks)
        self.drop_open()

    def rescale(self, factors: Sequence[float]) -> None:
        for i, factor in enumerate(factors, REGRESSORS):
            self.sums[i - MISS] /= factor
            for block in self.blocks:
                block[i] /= factor


def _merged(a: "array[float]", b: "array[float]") -> "array[float]":
    covered_s = a[COVERED] + b[COVERED]
    share = b[COVERED] / covered_s if covered_s else 0.5
    means = (p + share * (q - p) for p, q in zip(a[MISS:], b[MISS:]))
    return array("f", [covered_s, max(a[SWING], b[SWING]), *means])

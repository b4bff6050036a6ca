"""Fetches a register map. A read that fails is halved until the failure is one value's alone."""

from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress

from drivers.device import BadReply, DeviceError, NoReply
from drivers.modbus.client import RequestRefused
from drivers.modbus.register_map import Block, Register, plan_reads, span

Fetch = Callable[[Block], list[int]]


class MapReader:
    def __init__(self, registers: Iterable[Register], max_read: int) -> None:
        self._merged = self._plan = plan_reads(registers, max_read)
        self._controls = deque(part for read in self._merged for part in read)
        self._dead = False

    def read(self, fetch: Fetch) -> dict[Block, list[int] | DeviceError]:
        """Each part's words, or why it has none. Raises if the whole instrument fails."""
        if self._dead:
            self._confirm_alive(fetch, tries=1)
        results: dict[Block, list[int] | DeviceError] = {}
        waiting, done = deque(self._plan), []
        while waiting:
            parts = waiting.popleft()
            block = span(parts)
            try:
                words = fetch(block)
                results |= {p: words[p.address - block.address :][: p.words] for p in parts}
            except (RequestRefused, NoReply, BadReply) as error:
                if not isinstance(error, RequestRefused):
                    if len(self._controls) == 1:
                        raise
                    self._confirm_alive(fetch, tries=2)
                if half := len(parts) // 2:
                    waiting.extendleft((parts[half:], parts[:half]))
                    continue
                if isinstance(error, NoReply):
                    error = NoReply(f"no reply in time for {block}, though other reads get one")
                results[block] = error
            done.append(parts)
        # While a value is unreadable, later polls need not search for it again.
        failing = any(isinstance(result, DeviceError) for result in results.values())
        self._plan = done if failing else self._merged
        return results

    def _confirm_alive(self, fetch: Fetch, tries: int) -> None:
        """Some instruments ignore a read that they should refuse, so silence needs a control.

        The values take turns as the control until one is answered.
        """
        self._dead = True
        for tries_left in reversed(range(tries)):
            try:
                with suppress(RequestRefused):
                    fetch(self._controls[0])
                break
            except (NoReply, BadReply):
                self._controls.rotate()
                if not tries_left:
                    raise
        self._dead = False

"""Tags buried at known depths, and the bounds that their answers put on the deepest scour.

One kind answers once it is uncovered; the other answers until it is washed out. Each sums the
evidence that scour has reached it, so that neither a missed read nor a phantom one decides.
"""

import math
from collections.abc import Callable, Sequence

_HEARD, _PHANTOM = 0.7, 0.02  # the chances of a read, for a tag that is uncovered, and one not
_ANSWER, _SILENCE = math.log(_HEARD / _PHANTOM), math.log((1 - _HEARD) / (1 - _PHANTOM))
_ENOUGH, _MOST_SURPRISE = 7.5, 14.0  # log odds
_KNOWN, _DEAF = 3, 10  # answers before a tag can be missed; polls before a reader is called deaf
_FRESH = 3  # polls of other tags for which a tag in place still bounds the scour


class Tag:
    SAVED = (
        ("scoured", "scoured"), ("spent", "spent"), ("evidence", "evidence"),
        ("answers", "answers"), ("missed", "missed"), ("unheard", "unheard"), ("buried", "buried"),
        ("age", "age"),
    )  # fmt: skip

    def __init__(self, reader: str, depth: float, vanishes: bool) -> None:
        self.reader, self.depth, self.vanishes = reader, depth, vanishes
        self.scoured = False
        self.spent = False  # the scour that reached it has been repaired or accepted
        self.evidence = 0.0
        self.answers, self.missed = 0, 0.3  # and the share of polls that it misses while in place
        self.unheard = 0  # polls in a row in which its whole reader was silent
        self.buried = 0  # polls in a row that showed it in place
        self.age = 0  # polls in a row that told of other tags only

    def state(self) -> str:
        if self.scoured:
            return "scoured"
        return (
            "unknown" if self.unheard >= _DEAF or (self.vanishes and not self.answers) else "buried"
        )

    def poll(self, answered: bool) -> None:
        self.unheard = 0
        if not self.vanishes:
            step = _ANSWER if answered else _SILENCE
        elif answered:
            # Misses count towards its habits only once it is back.
            run = min(self.evidence / -math.log(self.missed), 20.0)
            self.answers = min(self.answers + 1, 200)
            self.missed += (run - self.missed * (run + 1)) / (self.answers + 10 + run)
            self.missed = min(max(self.missed, 0.15), 0.9)
            step = -self.evidence if self.evidence < 2 * _ENOUGH else -_ENOUGH
        else:
            step = -math.log(self.missed) if self.answers >= _KNOWN else 0.0
        self.evidence = max(self.evidence + step, 0.0)
        in_place = answered if self.vanishes else not self.evidence
        self.buried = min(self.buried + 1, _DEAF) if in_place else 0


class Tags:
    def __init__(self, tags: Sequence[Tag]) -> None:
        self.tags = tags
        self._readers: dict[str, list[tuple[int, Tag]]] = {}
        for index, tag in enumerate(tags):
            self._readers.setdefault(tag.reader, []).append((index, tag))

    def poll(self, values: Sequence[float]) -> bool:
        """1 for a tag that answered, 0 for one that did not, NaN if unknown. True if any told."""
        told: list[Tag] = []
        for group in self._readers.values():
            asked = [(tag, values[i] > 0.5) for i, tag in group if not math.isnan(values[i])]
            # When all that should answer fall silent, it is the antenna that has gone. Only the
            # very last of them can be missed alone, and only while an uncovered tag is heard.
            due = [heard for t, heard in asked if t.vanishes and t.answers and not t.scoured]
            deaf = bool(due) and not any(due)
            if deaf and len(due) == 1:
                deaf = not any(heard and t.scoured and not t.vanishes for t, heard in asked)
            for tag, answered in asked:
                if deaf and not answered:
                    tag.unheard, tag.buried = min(tag.unheard + 1, _DEAF), 0
                    if not tag.scoured:  # or phantom reads on a dead antenna would add up
                        tag.evidence = max(tag.evidence - 0.7, 0.0)
                elif not tag.scoured:
                    tag.poll(answered)
                    told.append(tag)
                elif tag.vanishes:  # one that answers again and again was never washed out
                    tag.evidence = min(tag.evidence - _ANSWER if answered else tag.evidence + 1, 20)
                    tag.scoured = tag.evidence > 0
                    tag.evidence = max(tag.evidence, 0.0)
        for tag in self.tags if told else ():
            tag.age = 0 if tag in told else min(tag.age + 1, _DEAF)
        return bool(told)

    def confirm(self, chance_of: Callable[[float], float]) -> float | None:
        """The depth of the deepest tag newly shown to be reached. The less likely the filter
        finds that depth, the more evidence it takes.
        """
        found = None
        for tag in self.tags:
            if tag.scoured or tag.evidence < _ENOUGH:
                continue
            # Scour cannot take a tag from under one that still answers: this one has died.
            if tag.vanishes and any(
                t.vanishes and t.answers and t.depth < tag.depth and t.evidence < _ENOUGH
                for t in self.tags
                if t.age < _DEAF
            ):
                tag.evidence = min(tag.evidence, 3 * _ENOUGH)
                if tag.evidence == 3 * _ENOUGH:
                    tag.answers, tag.evidence = 0, 0.0
                continue
            surprise = min(-math.log(chance_of(tag.depth) + 1e-300), _MOST_SURPRISE)
            if tag.evidence >= _ENOUGH + surprise:
                tag.scoured, found = True, max(tag.depth, found or 0.0)
        return found

    def reached(self) -> float:
        return max((t.depth for t in self.tags if t.scoured and not t.spent), default=-math.inf)

    def intact(self) -> list[float]:
        """The depths, from the top, that scour is shown not to have reached."""
        reached = self.reached()
        sure = (t for t in self.tags if t.buried >= (1 if t.vanishes else 2) and not t.scoured)
        return sorted(tag.depth for tag in sure if tag.depth > reached and tag.age < _FRESH)

    def nearly_confirmed(self) -> bool:
        return any(not t.scoured and t.evidence > _ENOUGH * 0.8 for t in self.tags)

    def deaf(self) -> list[str]:
        return sorted({t.reader for t in self.tags if t.unheard >= _DEAF and not t.scoured})

"""The one rule that damage is not forgotten.

A monitor that starts afresh takes the damaged structure for normal. So whatever ends a model (a
fault, a changed setting, a fit, lost state), what it had found is kept here until `rebaseline`.
"""

from collections.abc import Iterable, Mapping

from agent.alarms.conditions import Condition, Severity


class Latch:
    def __init__(self, source: str, latching: Mapping[str, Severity]) -> None:
        self._source, self._latching = source, latching
        self.texts: dict[str, str] = {}  # by the kind of condition

    def findings(self, conditions: Iterable[Condition]) -> dict[str, str]:
        """Those that tell of damage done, and do not merely forecast it."""
        return {
            c.kind: c.text
            for c in conditions
            if c.kind in self._latching and c.severity in ("critical", self._latching[c.kind])
        }

    def keep(self, conditions: Iterable[Condition]) -> None:
        self.texts |= self.findings(conditions)

    def conditions(self, texts: Mapping[str, str]) -> list[Condition]:
        least = self._latching
        return [Condition(self._source, k, least.get(k, "warning"), t) for k, t in texts.items()]

    def with_kept(self, present: Iterable[Condition]) -> list[Condition]:
        found = {c.kind: c for c in self.conditions(self.texts)}
        for c in present:
            if c.kind not in self.texts:
                found[c.kind] = c
            elif self.findings([c]):  # a finding on top of one that is kept is news
                found[c.kind] = c._replace(stage=c.stage + 1)
        return list(found.values())

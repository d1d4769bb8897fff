"""Which recorded slots a learner has seen, so that it is judged on others."""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from cloudnet_env.scenario import Recording, Scenario


@dataclass(frozen=True, repr=False)
class SeenSlots:
    """A stretch of a recording, kept as a checksum a slot and not as the data.

    It is recognised by its values, wherever a file has moved and however it has been cut or
    extended, and by its times, whatever its units have become.

    Attributes:
        checksums: eight hexadecimal digits a slot. It is empty for a random scenario.
        span: the first and the last slot's start, in milliseconds since 1970, where known.
    """

    checksums: str = ""
    span: tuple[int, int] | None = None

    @classmethod
    def of(cls, scenario: Scenario) -> "SeenSlots":
        """All the slots of a recording, and none of a random scenario."""
        if not isinstance(scenario.process, Recording):
            return cls()
        series = scenario.process.series
        rows = np.hstack((series["prices"], series["arrivals"])).astype("<f8")
        checksums = "".join(f"{zlib.crc32(row.tobytes()):08x}" for row in rows)
        times = _milliseconds(scenario)
        return cls(checksums, None if times is None else (int(times[0]), int(times[-1])))

    def __len__(self) -> int:
        return len(self.checksums) // 8

    def first_unseen(self, scenario: Scenario) -> int:
        """The slot of `scenario`, from 0, that follows the last one seen."""
        if not self or not scenario.recorded:
            return 0
        times, by_time = _milliseconds(scenario), 0
        if self.span and times is not None and times[-1] >= self.span[0]:
            by_time = int(np.searchsorted(times, self.span[1], side="right"))
        other = SeenSlots.of(scenario)
        if (start := self._place_of(other)) is not None:
            return max(by_time, len(self) - start)
        if (start := other._place_of(self)) is not None:
            return max(by_time, start + len(self))
        return by_time

    def _place_of(self, other: "SeenSlots") -> int | None:
        """The first slot from which these agree with `other`, until either ends."""
        mine, theirs = (
            np.frombuffer(bytes.fromhex(each.checksums), np.uint32) for each in (self, other)
        )
        for start in np.flatnonzero(mine == theirs[0]):
            shared = mine[start : start + len(theirs)]
            if np.array_equal(shared, theirs[: len(shared)]):
                return int(start)
        return None

    def to_json(self) -> dict[str, Any]:
        """Plain data for `from_json`."""
        return {"checksums": self.checksums, "span": self.span and list(self.span)}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "SeenSlots":
        """The inverse of `to_json`."""
        checksums = np.frombuffer(bytes.fromhex(data["checksums"]), np.uint32).tobytes().hex()
        if data["span"] is None:
            return cls(checksums)
        first, last = data["span"]
        return cls(checksums, (int(first), int(last)))


def _milliseconds(scenario: Scenario) -> Any:
    times = scenario.times
    return None if times is None else times.astype("datetime64[ms]").astype(np.int64)

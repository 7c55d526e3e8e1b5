"""The cases that have no row yet, as spans, so that millions of them take no room."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator


class Gaps:
    def __init__(self, count: int) -> None:
        self._spans = [range(count)] if count else []

    def __iter__(self) -> Iterator[range]:
        return iter(self._spans)

    def __bool__(self) -> bool:
        return bool(self._spans)

    def copy(self) -> "Gaps":
        twin = Gaps(0)
        twin._spans = self._spans.copy()
        return twin

    def fill(self, start: int, stop: int) -> list[range]:
        """Close the gaps from `start` up to `stop`, and give the spans that were open."""
        first = bisect_right(self._spans, start, key=lambda span: span.stop)
        last = bisect_left(self._spans, stop, key=lambda span: span.start)
        met = self._spans[first:last]
        if not met or start >= stop:
            return []
        self._spans[first:last] = filter(None, (range(met[0].start, start), range(stop, met[-1].stop)))
        return [range(max(span.start, start), min(span.stop, stop)) for span in met]

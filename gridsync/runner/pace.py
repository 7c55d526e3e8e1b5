"""What a case costs, and from that how many cases make a chunk."""

from gridsync.runner.job import Outcome

_LONGEST_CHUNK_S = 2.0
_CALLS_IN_A_CHUNK = 30  # a chunk lasts this many of the quickest call, which bounds a task's set-up
_MOST_CASES = 4096
_GROWTH = 8
_TELLING_FIRST_CALL_S = 2.0  # a first call that is shorter may be all imports
_SETTLED_S = 0.6  # of measured work, so that one slow chunk starts no process


class Pace:
    """A running estimate of the seconds that one case takes."""

    def __init__(self) -> None:
        self.cost = 0.0  # 0 until it is known
        self._latest_cost = 0.0
        self._quickest_call = float("inf")
        self._largest_chunk = 0
        self._measured = 0.0
        self._seconds = self._cases = 0.0  # sums in which older chunks fade

    @property
    def settled(self) -> bool:
        """Whether enough has been measured to start processes on the strength of it."""
        return self.cost > 0 and (self._measured >= _SETTLED_S or not self._largest_chunk)

    def record(self, outcome: Outcome) -> None:
        count, seconds = len(outcome.rows), max(outcome.seconds, 1e-9)
        if outcome.compiled:
            self._seconds = self._cases = self._measured = 0.0
        if outcome.first:
            if not self.cost and seconds >= _TELLING_FIRST_CALL_S:
                self.cost = seconds / count
            return
        self._seconds = 0.7 * self._seconds + seconds
        self._cases = 0.7 * self._cases + count
        self.cost = self._seconds / self._cases
        self._latest_cost = seconds / count
        self._quickest_call = min(self._quickest_call, seconds)
        self._largest_chunk = max(self._largest_chunk, count)
        self._measured += seconds

    def size(self, waiting: int, lanes: int, shortest_s: float) -> int:
        """The cases in the next chunk, when `lanes` processes share those that are `waiting`."""
        if not self._largest_chunk:
            return 1
        seconds = max(shortest_s, min(_CALLS_IN_A_CHUNK * self._quickest_call, _LONGEST_CHUNK_S))
        size = seconds / max(self.cost, self._latest_cost)
        if lanes > 1:
            # Chunks shrink towards the end, so that all processes finish together.
            size = min(size, max(waiting / (2 * lanes), size / 16))
        return max(1, min(int(size), _GROWTH * self._largest_chunk, _MOST_CASES))

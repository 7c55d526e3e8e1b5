"""One run of a swing model through its events: the two motions, the loop, the record and the verdict."""

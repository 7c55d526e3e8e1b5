"""pandapower nets: as objects, as saved files, built in, and from SimBench."""

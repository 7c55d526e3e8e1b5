"""The commands `analyze` and `cases`."""

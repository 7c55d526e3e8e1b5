"""The analyses that users call. Each takes a Grid and gives a Result."""

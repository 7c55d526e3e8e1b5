"""Machines and their swings: functions from arrays to frozen results."""

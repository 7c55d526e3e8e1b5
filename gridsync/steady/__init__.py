"""Steady states, their spectrum and their limit: functions from arrays to frozen results."""

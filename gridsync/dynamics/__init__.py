"""Kuramoto and swing dynamics: functions from arrays to frozen results."""

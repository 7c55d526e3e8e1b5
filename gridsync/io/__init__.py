"""Readers that end in a Grid, the reader of users' tables, and the writers."""

"""The one reader and the one writer of tables, and the kinds of table that users give."""

"""The circuit under the user's names, a change to it, and the Grid that it becomes."""

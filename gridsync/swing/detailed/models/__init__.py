"""One file for each model, or for a few that differ in a line. All are found by themselves."""

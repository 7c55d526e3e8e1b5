"""`screen`: scenarios × operating points × outages, in memory that does not grow with their number."""

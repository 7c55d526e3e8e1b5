"""Study files: a grid and its analyses, checked as a whole before any is run."""

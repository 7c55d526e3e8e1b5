"""Figures, HTML and Markdown made from results."""

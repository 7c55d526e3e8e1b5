"""PyPSA networks, as an object or as a folder of CSV files."""

"""The cells under a users' table: from delimited text, from a workbook or from a DataFrame."""

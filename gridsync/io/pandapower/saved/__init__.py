"""pandapower's JSON and Excel files, read as plain data.

pandapower's own loaders import the modules and open the paths that a file names, so they are not used.
"""

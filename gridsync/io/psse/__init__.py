"""PSS/E cases, from RAW and RAWX files, and their dynamic data, from DYR files.

The parsers are our own because no library under a permissive licence reads DYR, and pypowsybl drops the
machines' MBASE and ZSORCE, on which the dynamic data rest.
"""

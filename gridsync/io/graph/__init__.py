"""Plain graphs, from tables, GraphML and networkx."""

"""The module that each public name lives in, as the package's `__init__.pyi` lists it.

This is the idea of lazy_loader's `attach_stub`, which does not hand out the table that the commands need.
"""

import ast
import os

with open(os.path.join(os.path.dirname(os.path.dirname(__file__)), "__init__.pyi"), "rb") as _stub:
    HOMES = {
        alias.name: node.module
        for node in ast.parse(_stub.read()).body
        if isinstance(node, ast.ImportFrom) and node.module
        for alias in node.names
    }

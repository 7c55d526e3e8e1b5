"""From kernels, which are plain Python, to machine code. LLVM does the optimising, through llvmlite.

This stands in for numba, for two reasons. numba takes 45 s over the kernels of `outages`, 18 s of it before
LLVM starts, and every new machine pays that. And it cannot run a kernel with branches on several cases at
once, so each solver would have to be written a second time for the vector lanes.

docs/method/kernels.md says what a kernel may contain. Anything else is a CompileError that names its line.

    values.py    what a name stands for while a kernel is translated
    emitter.py   instructions on numbers
    memory.py    instructions on arrays
    paths.py     branches and loops, also where lanes part
    library.py   the functions of Python, math and numpy that a kernel may call
    syntax.py    the walk through one function
    program.py   a kernel and all that it calls, as one LLVM module
    machine.py   that module as machine code
    calls.py     arguments in, results out
    cache.py     machine code on disk
"""

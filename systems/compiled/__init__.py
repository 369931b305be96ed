"""Functions traced into programs, and the kernel that runs them.

Each module uses only those before it:

    program      operations over registers, as arrays
    numbers      stand-in numbers that note each operation
    algebra      products, norms and linear systems of stand-ins
    lookups      tables and piecewise polynomials, read at a stand-in
    rules        what each function of numpy, scipy and math does with stand-ins
    arrays       stand-in arrays, and calls of those functions
    draws        the random numbers of Noise, as tables
    views        read-only views of objects, classes, modules and containers
    built_ins    stand-ins for float, max, isinstance and their kind
    libraries    stand-ins for splines, sparse matrices and python-control's systems
    stand_ins    what a traced function sees in place of its globals, closures and objects
    rewriting    instructions renamed, and joined
    units        one method as a tree of traced paths, or as a call of Python
    templates    the programs of the library's blocks, kept for equal ones
    listing      methods written out as Python, for the default path
    jit          how the kernel is compiled and cached; this and what follows need numba
    interpreter  runs a program, and its derivative along a direction
    compiler     the registers of the slots, and routines of units for stages of the model
    tables       the state of a run as the kernel holds it
    inlining     quick routines with copies of their methods, for one point or for six at once
    lanes        runs the latter
    rates        an island's rate and guards, with the equivalent control
    steps        one step of an island, as a polynomial
    search       the first root in a step
    switching    which switches slide
    agenda       the queue, the events that are due, and the record
    islands      an island's next piece, and its way back to the present
    instants     the next instant at which something is due
    jumps        one jump
    kernel       the loop

To evaluate stages of a model at many points, with exact derivatives, see `Compiler.tabulate`.
"""

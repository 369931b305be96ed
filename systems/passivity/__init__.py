"""Passivity indices, certificates and design rules.

An exact index is found in these steps, each in a module that uses only those before it:

    models      check what the user passed
    leftovers   what in a model is only left over from rounding
    pencil      one scaled form for every linear system, and for its inverse
    spectrum    its eigenvalues, and how far rounding can move them
    response    its value at any point, with an error bound
    poles       what it does at each eigenvalue that is not clearly stable
    curve       the index against frequency, and the global minimum
    exact       the verdict: a fault among the poles, or else that minimum

Users reach them through `indices`, `sectors` and `report`, which draw on `storage`, `lmi` and
`realization`. Nonlinear systems have `region` (with `inequality`) and `estimate`. The design
rules are in `connections`, `sampling` and `coupling`.
"""

"""Passivity indices, certificates and design rules.

An exact index is found in these steps, each in a module that uses only those before it:

    models      check what the user passed
    leftovers   what in a model is only left over from rounding
    bilinear    a discrete transfer function in continuous time, by exact arithmetic
    pencil      one scaled form for every rational system, and for its inverse; `forms` makes it
    spectrum    its eigenvalues, and how far rounding can move them
    response    its value at any point, with an error bound
    poles       what it does at each eigenvalue that is not clearly stable
    curve       the index against frequency, and the global minimum
    exact       the verdict: a fault among the poles, or else that minimum

`kinds` turns what the user passed into a `linear.Linear`, of which there are four:

    rational    by the steps above
    sampled     clocks: a `sampled_loop`, its delays as `queues`, made rational by `lifting`
    delayed     exact delays: a `delay_search` of the curve, and the roots of a `delay_loop`
    measured    frequency response data

Users reach them through `indices`, `sectors` and `report`, which draw on `bands`, `storage`, `lmi`
and `realization`. Nonlinear systems have `region` (with `inequality`) and `estimate`. The design
rules are in `connections`, `sampling` and `coupling`.
"""

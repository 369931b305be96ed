"""The one linearization of a diagram's flow and of its jumps.

    maps         the rate, guards, jumps and signals as functions of a point (time and states)
    differences  their Jacobians at many points
    restarts     a run that goes on from moved states
    slides       the equivalent control in the place of switched values

At one point, for margins, verdicts and passivity:

    opening      the diagram with its inputs, delays and sources cut open
    schedule     the jumps of its clocks, as they repeat
    point        which states are continuous, and which are modes and counts
    linearity    what matrices cannot describe
    linear       the matrices
    lifting      one period of them as a discrete system, with the past of the delays

Along an arc, for sensitivities and orbits:

    motion       the states and events of a run
    parameters   parameters as further places of a point
    exact        Jacobians from traced programs, with the compiled loops of `kernels`
    probe        the one way in to either kind of Jacobian
    pieces       the rate's Jacobian over each step, and `transitions` its solution
    jumps        the Jacobians of jumps, and `timing` how their times move
    variation    both joined by saltation, and `doubts` where that fails

`linear_model` is used like this::

    from flowjump.systems.linearization.linear import linear_model

    model = linear_model(diagram)   # Refuses, by name, a block that is not linear.

    model.A, model.B, model.C, model.D     # z' = A z + B w and v = C z + D w, between jumps
    model.states, model.flowing            # the name of each component of z, and which ones flow
    model.inputs, model.outputs            # {name: slice} of w and of v: the exposed ports
    for line in model.delays:              # w[line.into](t) = v[line.out_of](t - line.time)
        ...
    for tick in model.ticks:               # z+ = tick.J z + tick.K w, at tick.time + k model.period
        ...

z holds the flowing and the held states; the rows of A and B for held ones are zero. The ticks are
in order, with times counted from the first, which is at `model.start`. Without a clock there are
none, and the period is 0. In w and v the delays come after the exposed ports. Sources count as
zero, since they only add an offset. `model.triggers` names the periodic triggers; the ticks are
then those at which none fires. `model.proved` is False if a user's function was taken to be linear
because it tested so.
"""

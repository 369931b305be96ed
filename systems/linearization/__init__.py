"""The one linearization of a diagram's flow and of its jumps.

`maps` gives the rate, the guards, each jump and each signal as functions of one vector, which holds
the time and all states, and `differences` their Jacobians at many points. Sensitivities and orbits
take those along an arc. `linear_model` takes them at one point, and gives matrices::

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

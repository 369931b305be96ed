"""Questions about a diagram: sensitivities, orbits, stability, trigger design and regret."""

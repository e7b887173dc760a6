"""The tail exponent. docs/methods/general-tail.md follows a model through these modules.

    api            the entry: `solve_tail` sends a model to `verdict`, `problems`, `volterra` or `zhawkes`
    request        the options of one call, whose answer is in `result`
    verdict        for a process: the exact tests of the `conditions`, and the simulation where they do not decide
    problems       what each method does for each kind of model; `comparison` holds the answers against each other
    groups         the groups of variables that can grow, and which sets the tail; `steady_growth` if one has no noise
    continuation   the last solution as the first guess for a model with nearby values
    growth_rates   Lambda(p), under the same conditions
    by_particles   the public measurements of both with particles
    chapter        the derived steps, as a page
    sphere/        one group in numbers: its generated functions, and the directions that it reaches
    eigenproblem/  what the next two share: the generator at sample points, a Lyapunov function, and refinement
    spectral/      the root of Lambda by a grid or by polynomials
    particles/     the root by a Feynman-Kac particle system
    whole_moments/ the bracket from the moments that are finite
    long_memory/   power laws and long sums of exponentials
    volterra/      a process whose variables have a memory
    tuning         the tuned numbers of the solvers

ZHawkes has solvers of its own, in `zhawkes/` and `proof/`.
"""

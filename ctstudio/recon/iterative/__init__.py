"""Statistical reconstruction as one inverse problem, over one energy channel or several:

    minimise over 0 ≤ x ≤ upper    Σ_channels D(measured, F(x))  +  Σ_components R(x)

`forward_model` is F, `data_term` is D, and `regularisers` holds R. `problem` joins them, `preconditioner` gives each
voxel its step, `solvers` minimise, and `stopping` says when to end. `start` makes the `starting_point` from
`rough_images`, on the `levels` that a large problem has, and `solver_run` reports the solver's progress.

The image x is ``[component, y, x, z]``. It has one component for one scan, and one for each basis material for more.
"""

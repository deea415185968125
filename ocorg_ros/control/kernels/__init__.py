"""The inner loops, written once and run either as Python or compiled by numba.

A kernel is never called where it is written. `assembly` copies its source beside the formulas
traced from the model, which supply the names that these modules only declare. Kernels use
plain loops, because those compile quickly and round the same way in both forms.
"""

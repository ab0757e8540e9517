"""k-means, Gaussian mixtures, and Gaussian mixtures with a symmetry.

Shapes are written with N rows, D columns and K components. Equation numbers are those of Turmon,
"Symmetry Constraints within the EM Algorithm for Gaussian Mixtures" (2002).
"""

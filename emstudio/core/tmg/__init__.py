"""Transformation-invariant clustering of images (Frey and Jojic, IEEE PAMI 25(1), 2003).

Section and equation numbers in this package are that paper's. Shapes use J frames of H x W
pixels, C classes, a latent image of LH x LW pixels and a grid of SH x SW shifts.
"""

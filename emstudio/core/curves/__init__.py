"""Joint clustering and alignment of curves (Gaffney and Smyth, 2004).

A curve of cluster k is y = c fₖ(t₀ + a (t - t₀) - b) + d + noise. Inside, everything is in
standard units: the times run from 0 to 1, and a usual curve varies by 1.
"""

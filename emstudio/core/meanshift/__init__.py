"""Mean shift, after Carreira-Perpiñán: Gaussian mean shift is an EM algorithm (2006)."""

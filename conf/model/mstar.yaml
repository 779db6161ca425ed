name: mstar
G: free  # or poisson, or geometric
by_length: true

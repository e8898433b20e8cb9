"""The public covariance functions: extract, align, compute, label."""

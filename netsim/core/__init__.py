"""What every stage shares: errors, kernels, jobs, clocks and stored files."""

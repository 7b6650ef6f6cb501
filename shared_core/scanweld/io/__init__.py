"""Files to arrays and back. Units, time bases and coordinate systems are converted here and nowhere else."""

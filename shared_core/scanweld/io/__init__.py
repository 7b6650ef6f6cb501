"""Files to arrays and back. Units, time bases and CRSs are converted only here. Start with `survey` or `clouds`."""

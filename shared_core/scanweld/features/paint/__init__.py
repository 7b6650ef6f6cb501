"""What shows in intensity alone: the edges of markings, and targets. Start with `contrast`, then `edges`."""

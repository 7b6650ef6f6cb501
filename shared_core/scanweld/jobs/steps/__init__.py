"""The long steps of a survey's job, on threads or a cluster, and resumable. Start with `finding`."""

"""A survey's bulk, cut up by place, so that no process ever holds all of it. Start with `shelf`, then `parcels`."""

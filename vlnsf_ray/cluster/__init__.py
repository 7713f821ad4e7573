"""Running campaigns: in this process, on a private Ray, or as jobs on a cluster."""

"""Making plans in other processes, on this machine or a cluster, each with a deadline."""

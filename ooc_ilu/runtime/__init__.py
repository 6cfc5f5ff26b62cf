"""What all parts share: memory, threads, progress, the disk, URLs and the cluster."""

"""Where a matrix comes from: arrays, files and sources of blocks, all read as streams of entries."""

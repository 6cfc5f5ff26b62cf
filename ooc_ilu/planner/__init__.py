"""From a matrix to a layout: its scaling, its ordering, its panels and levels, and the shares of a memory budget."""

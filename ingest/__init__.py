"""From station streams to epochs of continuous arcs."""

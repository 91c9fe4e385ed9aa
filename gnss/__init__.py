"""Time, signals, frames, orbits and the physical models of a ray. No I/O."""

"""The maths, usable as a library: arrays in, arrays out."""

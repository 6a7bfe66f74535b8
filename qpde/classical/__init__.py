"""Reference solutions. Nothing that builds a circuit may import this layer."""

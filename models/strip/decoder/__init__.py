"""strip-net's receiver: a first estimate, the network that refines it, and the matrix that suits them."""

"""Planning the cells of an evaluation, and scoring them."""

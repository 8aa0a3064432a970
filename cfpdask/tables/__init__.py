"""Tables of points and runs, as users save them and as we write them."""

"""What is asked of a covering's boxes as a whole, while each rank holds only a slab of them."""

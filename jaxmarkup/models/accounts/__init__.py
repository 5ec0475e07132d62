"""What accounts show with no production function: sales over total cost, and its growth."""

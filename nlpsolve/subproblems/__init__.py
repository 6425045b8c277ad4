"""What the methods solve at each point: Hessians, quadratic programs and Newton systems."""

"""K⁺: equal subdomains in groups, their generalized inverses, and these on the boundary."""

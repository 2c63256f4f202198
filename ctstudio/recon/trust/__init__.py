"""How far a result can be trusted: its goodness of fit, its assumed materials and its uncertainty."""

"""England and Verrall's bootstrap of the over-dispersed Poisson chain ladder."""

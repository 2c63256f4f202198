"""How far the values of a result can be off. Each part is a standard deviation until the map is put together."""

"""The bundled plants, and a plant made from any model."""

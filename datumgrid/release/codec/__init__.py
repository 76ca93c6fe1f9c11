"""How a model is stored. No other part of the program knows one format of release from another."""

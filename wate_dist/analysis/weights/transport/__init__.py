"""The effect in another population, from one study or several."""

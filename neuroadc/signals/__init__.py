"""What goes into a run: tones, recordings and scenes, and the words that an engine takes."""

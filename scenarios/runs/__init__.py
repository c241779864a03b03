"""One run: its experiment, recording, measures, result and folder."""

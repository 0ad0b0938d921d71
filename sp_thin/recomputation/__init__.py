"""What was stored with the draws, computed anew at support points by the model."""

"""What an analysis did, in the words of a paper. Each method adds its own sentences."""

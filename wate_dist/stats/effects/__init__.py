"""What is estimated. Each kind of estimate gives its values and their derivatives."""

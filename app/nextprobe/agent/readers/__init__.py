"""One reader for each tool. It takes in a check's output as it comes, and says what it shows."""

"""What a user describes: scenarios, designs, tests, stopping rules, and the Trial that joins them."""

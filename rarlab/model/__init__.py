"""What a user describes: scenarios, designs, tests, stopping rules, and a Trial of them."""

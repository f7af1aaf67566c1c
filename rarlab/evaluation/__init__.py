"""Design, scenario and test in; Result out."""

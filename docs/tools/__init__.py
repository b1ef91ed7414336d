"""What runs the manual's examples, and makes its site, its pictures and its notebook."""

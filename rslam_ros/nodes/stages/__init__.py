"""The node classes. The modules one level up start them, before anything heavy is imported."""

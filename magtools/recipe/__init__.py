"""Load, check, plan, cache and run recipes."""

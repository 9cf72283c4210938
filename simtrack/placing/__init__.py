"""Static placement as users call it: any method, checked before and after."""

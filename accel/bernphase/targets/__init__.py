"""What is approximated: families, SciPy objects, callables and data, each as a `Law`."""

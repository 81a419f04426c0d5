"""The benchmarks. This file keeps a library that installs a `benchmarks` package of its own from hiding them."""

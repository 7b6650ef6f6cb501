"""The simulated surveys and scans that the demo, the tests and the benchmarks use."""

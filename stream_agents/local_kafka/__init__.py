"""A real Apache Kafka on loopback, for the demo, the tests and the benchmarks."""

"""The Faust app and all else that talks to Kafka. No other package imports Faust or aiokafka."""

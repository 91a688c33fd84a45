apiVersion: v2
name: foldin
description: Replicas of foldin, a streaming recommender that reads events from Kafka.
type: application
version: 0.1.0
appVersion: "0.1.0"

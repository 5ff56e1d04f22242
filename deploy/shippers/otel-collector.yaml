# otelcol-contrib --config otel-collector.yaml
# Written from the Collector's reference; not run by the tests.
receivers:
  otlp:
    protocols:
      grpc:
        endpoint: 127.0.0.1:4317

processors:
  # Driftline can work out a cumulative histogram's intervals itself, but then has to keep each series' last point.
  cumulativetodelta:
    include:
      metric_types: [histogram]
  # A record must stay under 1 MiB.
  batch:
    send_batch_size: 500
    send_batch_max_size: 500

exporters:
  kafka:
    brokers: [127.0.0.1:9092]
    logs:
      topic: otlp_logs
      encoding: otlp_proto
    metrics:
      topic: otlp_metrics
      encoding: otlp_proto
    # One resource's events go to one partition, and keep their order if one consumer sends them. The default is 10.
    sending_queue:
      num_consumers: 1
    partition_logs_by_resource_attributes: true
    partition_metrics_by_resource_attributes: true

service:
  pipelines:
    logs: {receivers: [otlp], processors: [batch], exporters: [kafka]}
    metrics: {receivers: [otlp], processors: [cumulativetodelta, batch], exporters: [kafka]}

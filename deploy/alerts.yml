# Example Prometheus rules. Scrape the API's /metrics as the job "tickwatch".
groups:
  - name: tickwatch
    rules:
      - alert: TickwatchDown
        expr: up{job="tickwatch"} == 0 or tickwatch_redis_up == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "tickwatch or its Redis does not answer, so no alerts are raised"}

      - alert: TickwatchFeedDown
        expr: tickwatch_feed_up == 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "The {{ $labels.feed }} feed is not live; /v1/status says why"}

      - alert: TickwatchMarketLagging
        expr: tickwatch_feed_lag_seconds{feed="binance"} > 180
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "The newest scored bar is over three minutes old"}

      - alert: TickwatchBacklog
        expr: min_over_time(tickwatch_queue_depth[5m]) > 10
        labels: {severity: warning}
        annotations: {summary: "Shard {{ $labels.shard }} is not scored as fast as it fills"}

      - alert: TickwatchStateDamaged
        expr: increase(tickwatch_skipped_entries_total[1h]) > 0
        labels: {severity: warning}
        annotations: {summary: "A damaged log entry was skipped; see the scorer's log"}

      - alert: TickwatchNotificationsFailing
        expr: increase(tickwatch_notifications_total{result="failed"}[30m]) > 5
        labels: {severity: warning}
        annotations: {summary: "The target {{ $labels.target }} cannot be notified"}

      - alert: TickwatchNotificationRefused
        expr: increase(tickwatch_notifications_total{result="refused"}[1h]) > 0
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.target }} missed a message; see /v1/notifications/refused"}

      - alert: TickwatchMiscalibrated
        expr: tickwatch_achieved_rate{source="binance", promised="0.001"} > 0.002
        for: 1d
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.detector }} alerts over twice as often as it promises"}

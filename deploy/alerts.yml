# Prometheus rules for tickwatch's own health. Scrape every process's /metrics as the job "tickwatch".
# Gauges from the store are the same on every API replica, so rules join replicas into one alert.
groups:
  - name: tickwatch
    rules:
      - alert: TickwatchDown
        expr: up{job="tickwatch"} == 0 or absent(up{job="tickwatch"})
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "A tickwatch process does not answer"}

      - alert: TickwatchRedisDown
        expr: min(tickwatch_redis_up) == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "Redis does not answer, so no alerts are raised"}

      - alert: TickwatchScoringStalled
        expr: max by (shard) (tickwatch_scoring_stalled) == 1
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "Ticks wait in shard {{ $labels.shard }}, and none is scored; /readyz says why"}

      - alert: TickwatchFeedDown
        expr: max by (feed) (tickwatch_feed_up) == 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "The {{ $labels.feed }} feed is not live; /v1/status says why"}

      - alert: TickwatchFeedFlapping
        expr: max by (feed) (increase(tickwatch_feed_reconnects_total[30m])) > 10
        labels: {severity: warning}
        annotations: {summary: "The {{ $labels.feed }} feed reconnected over 10 times in half an hour"}

      # Chains are left out, since a block is scored only once others have been built on it.
      - alert: TickwatchMarketLagging
        expr: min by (feed) (tickwatch_feed_lag_seconds{feed!~"bitcoin|ethereum"}) > 180
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "The newest scored bar of {{ $labels.feed }} is over three minutes old"}

      - alert: TickwatchBacklog
        expr: min by (shard) (min_over_time(tickwatch_queue_depth[5m])) > 10
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Shard {{ $labels.shard }} is not scored as fast as it fills"}

      - alert: TickwatchEntriesSetAside
        expr: max by (shard) (delta(tickwatch_set_aside_entries[1h])) > 0
        labels: {severity: warning}
        annotations: {summary: "Shard {{ $labels.shard }} set aside ticks that it could not score; see the scorer's log"}

      - alert: TickwatchStateDamaged
        expr: sum(increase(tickwatch_skipped_entries_total[1h])) > 0
        labels: {severity: warning}
        annotations: {summary: "A damaged log entry was skipped; see the scorer's log"}

      - alert: TickwatchNotificationsFailing
        expr: sum by (target) (increase(tickwatch_notifications_total{result="failed"}[30m])) > 5
        labels: {severity: warning}
        annotations: {summary: "The target {{ $labels.target }} cannot be notified"}

      - alert: TickwatchNotificationRefused
        expr: sum by (target) (increase(tickwatch_notifications_total{result="refused"}[1h])) > 0
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.target }} missed a message; see /v1/notifications/refused"}

      - alert: TickwatchMiscalibrated
        expr: >-
          max by (source, detector) (
            tickwatch_achieved_rate{source!~"bitcoin|ethereum|custom", promised="0.001"}
          ) > 0.002
        for: 1d
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.detector }} alerts on {{ $labels.source }} over twice as often as it promises"}

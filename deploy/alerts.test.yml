# promtool test rules deploy/alerts.test.yml
rule_files: [alerts.yml]
tests:
  - name: A healthy service raises nothing, although Bitcoin's last block is old
    interval: 1m
    input_series:
      - {series: 'up{job="tickwatch"}', values: 1x120}
      - {series: tickwatch_redis_up, values: 1x120}
      - {series: 'tickwatch_scoring_stalled{shard="s0"}', values: 0x120}
      - {series: 'tickwatch_set_aside_entries{shard="s0"}', values: 3x120}
      - {series: 'tickwatch_feed_lag_seconds{feed="bitcoin"}', values: 4000x120}
      - {series: 'tickwatch_feed_reconnects_total{feed="okx"}', values: 50x100 0x20}
      - {series: 'tickwatch_notifications_total{target="desk", result="refused"}', values: 2x120}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 2h, exp_samples: []}

  - name: Each fault raises one alert, however many replicas report it
    interval: 1m
    input_series:
      - {series: 'up{job="tickwatch"}', values: 1x30}
      - {series: 'tickwatch_scoring_stalled{shard="s0", instance="a"}', values: 0x20 1x10}
      - {series: 'tickwatch_scoring_stalled{shard="s0", instance="b"}', values: 0x20 1x10}
      - {series: 'tickwatch_set_aside_entries{shard="s0"}', values: 0x20 1x10}
      - {series: 'tickwatch_feed_lag_seconds{feed="okx"}', values: 0+60x30}
      - {series: 'tickwatch_feed_reconnects_total{feed="okx"}', values: 0+1x30}
      - {series: 'tickwatch_notifications_total{target="desk", result="refused"}', values: 0x20 1x10}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="TickwatchScoringStalled"}', value: 1}
          - {labels: '{alertname="TickwatchEntriesSetAside"}', value: 1}
          - {labels: '{alertname="TickwatchMarketLagging"}', value: 1}
          - {labels: '{alertname="TickwatchFeedFlapping"}', value: 1}
          - {labels: '{alertname="TickwatchNotificationRefused"}', value: 1}

  - name: A service that is not scraped at all is down
    interval: 1m
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 5m
        exp_samples:
          - {labels: '{alertname="TickwatchDown"}', value: 1}

# For promtool. Each alert fires for the series that is in trouble, and not for its neighbour.
rule_files: [../../configs/prometheus/alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="tcdn",instance="a"}', values: 0x70}
      - {series: 'up{job="tcdn",instance="b"}', values: 1x70}
      - {series: 'tcdn_store_writable{instance="b"}', values: 0x70}
      - {series: 'tcdn_store_writable{instance="c"}', values: 1x70}
      - {series: 'tcdn_store_bytes{instance="a"}', values: 85x70}
      - {series: 'tcdn_store_quota_bytes{instance="a"}', values: 100x70}
      - {series: 'tcdn_store_bytes{instance="b"}', values: 75x70}
      - {series: 'tcdn_store_quota_bytes{instance="b"}', values: 100x70}
      - {series: 'tcdn_store_bytes{instance="c"}', values: 85x70}
      - {series: 'tcdn_store_quota_bytes{instance="c"}', values: 0x70}
      - {series: 'tcdn_config_reload_refused{instance="a"}', values: 1x70}
      - {series: 'tcdn_config_reload_refused{instance="b"}', values: 1x60 0x9}
      - {series: 'tcdn_callbacks_total{upstream="bad",outcome="failed"}', values: 0+2x70}
      - {series: 'tcdn_callbacks_total{upstream="good",outcome="failed"}', values: 0x67 3x2}
      - {series: 'tcdn_callbacks_total{upstream="good",outcome="taken"}', values: 0+2x70}
      - {series: 'tcdn_backlog_oldest_leg_seconds{downstream="bad"}', values: 0+60x70}
      - {series: 'tcdn_backlog_oldest_leg_seconds{downstream="good"}', values: 3x70}
      - {series: 'tcdn_backlog_legs{downstream="bad"}', values: 4x70}
      - {series: 'tcdn_backlog_legs{downstream="good"}', values: 4x70}
      - {series: 'tcdn_backlog_legs{downstream="idle"}', values: 0x70}
      - {series: 'tcdn_breaker_state{downstream="bad",state="closed"}', values: 0x70}
      - {series: 'tcdn_breaker_state{downstream="good",state="closed"}', values: 1x70}
      - {series: 'tcdn_breaker_state{downstream="good",state="open"}', values: 0x70}
      - {series: 'tcdn_breaker_state{downstream="idle",state="closed"}', values: 0x70}
      - {series: 'tcdn_downstream_paused{downstream="bad"}', values: 1x70}
      - {series: 'tcdn_downstream_paused{downstream="good"}', values: 0x60 1x9}
      - {series: 'tcdn_legs_finished_total{downstream="bad",state="failed"}', values: 0x64 1x5}
      - {series: 'tcdn_legs_finished_total{downstream="good",state="failed"}', values: 5x70}
      - {series: 'tcdn_trigger_duration_seconds_bucket{upstream="slow",state="complete",le="60"}', values: 0+9x70}
      - {series: 'tcdn_trigger_duration_seconds_bucket{upstream="slow",state="complete",le="300"}', values: 0+10x70}
      - {series: 'tcdn_trigger_duration_seconds_bucket{upstream="slow",state="complete",le="+Inf"}', values: 0+10x70}
      - {series: 'tcdn_trigger_duration_seconds_bucket{upstream="fast",state="complete",le="60"}', values: 0+10x70}
      - {series: 'tcdn_trigger_duration_seconds_bucket{upstream="fast",state="complete",le="+Inf"}', values: 0+10x70}
      - {series: 'tcdn_verified_reads_total{downstream="bad",result="stale"}', values: 0x64 4x5}
      - {series: 'tcdn_verified_reads_total{downstream="good",result="stale"}', values: 0x64 1x5}
      - {series: 'tcdn_verified_reads_total{downstream="good",result="fresh"}', values: 0+9x70}
      - {series: 'tcdn_refusals_total{status="429"}', values: 0+1x70}
      - {series: 'tcdn_refusals_total{status="401"}', values: 0+1x70}
      - {series: 'tcdn_redirection_errors_total{code="500"}', values: 0+1x70}
      - {series: 'tcdn_redirection_errors_total{code="400"}', values: 0+1x70}
      - {series: 'tcdn_log_files_total{downstream="bad",outcome="corrupt"}', values: 0x64 1x5}
      - {series: 'tcdn_log_files_total{downstream="bad",outcome="failed"}', values: 0+6x70}
      - {series: 'tcdn_log_files_total{downstream="good",outcome="failed"}', values: 0x64 1x5}
    promql_expr_test:
      - expr: count without (alertstate, severity, job, state) (ALERTS{alertstate="firing"})
        eval_time: 70m
        exp_samples:
          - {value: 1, labels: '{alertname="TcdnDown",instance="a"}'}
          - {value: 1, labels: '{alertname="TcdnStoreNotWritable",instance="b"}'}
          - {value: 1, labels: '{alertname="TcdnStoreNearItsQuota",instance="a"}'}
          - {value: 1, labels: '{alertname="TcdnReloadRefused",instance="a"}'}
          - {value: 1, labels: '{alertname="TcdnCallbacksFailing",upstream="bad",outcome="failed"}'}
          - {value: 1, labels: '{alertname="TcdnTriggersHeldUp",downstream="bad"}'}
          - {value: 1, labels: '{alertname="TcdnBreakerOpen",downstream="bad"}'}
          - {value: 1, labels: '{alertname="TcdnDownstreamLeftPaused",downstream="bad"}'}
          - {value: 1, labels: '{alertname="TcdnLegsFailing",downstream="bad"}'}
          - {value: 1, labels: '{alertname="TcdnStaleAfterPurge",downstream="bad",result="stale"}'}
          - {value: 1, labels: '{alertname="TcdnSlowToComplete",upstream="slow"}'}
          - {value: 1, labels: '{alertname="TcdnRefusingTriggers",status="429"}'}
          - {value: 1, labels: '{alertname="TcdnViewersTurnedAway",code="500"}'}
          - {value: 1, labels: '{alertname="TcdnLogsNotTaken",downstream="bad",outcome="corrupt"}'}
          - {value: 1, labels: '{alertname="TcdnLogsNotTaken",downstream="bad",outcome="failed"}'}

# Alerts for tcdn. Name this file under rule_files in prometheus.yml, and scrape
# the admin listener in a job called tcdn. Set the times to what you have promised.
groups:
  - name: tcdn
    rules:
      - alert: TcdnDown
        expr: up{job="tcdn"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: tcdn at {{ $labels.instance }} does not answer.

      - alert: TcdnStoreNotWritable
        expr: tcdn_store_writable == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: tcdn at {{ $labels.instance }} refuses triggers, since its store cannot be written. Look at the disk.

      - alert: TcdnStoreNearItsQuota
        expr: tcdn_store_bytes / (tcdn_store_quota_bytes > 0) >= 0.8
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: The store of {{ $labels.instance }} has used {{ $value | humanizePercentage }} of limits.store, past which triggers are refused.

      - alert: TcdnReloadRefused
        expr: tcdn_config_reload_refused == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: tcdn at {{ $labels.instance }} has refused its config file, and would not start with it. tcdn admin status says why.

      # They differ for a moment in each rollout, and for a minute or two as a ConfigMap reaches its pods.
      - alert: TcdnReplicasDisagree
        expr: max by (job) (tcdn_config_drift) == 1
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: The replicas' configs differ, or one is behind the newest, so a purge may miss a downstream. tcdn admin status lists them.

      - alert: TcdnCustomerLeftOut
        expr: tcdn_customers_left_out == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A stored customer does not pass the checks at {{ $labels.instance }}, which refuses its purges. tcdn admin customer list says why.

      # A preposition that waits for its time window counts too.
      - alert: TcdnTriggersHeldUp
        expr: tcdn_backlog_oldest_leg_seconds > 900
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A trigger has waited {{ $value | humanizeDuration }} for {{ $labels.downstream }}.

      # A breaker that keeps failing goes back and forth between open and half-open.
      - alert: TcdnBreakerOpen
        expr: tcdn_breaker_state{state="closed"} == 0 and ignoring (state) tcdn_backlog_legs > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The breaker of {{ $labels.downstream }} is open, and triggers are waiting.

      - alert: TcdnDownstreamLeftPaused
        expr: tcdn_downstream_paused == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: Delivery to {{ $labels.downstream }} has been paused for an hour. Its legs fail when give-up-after has passed.

      - alert: TcdnLegsFailing
        expr: increase(tcdn_legs_finished_total{state="failed"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Triggers have failed at {{ $labels.downstream }}, so content may still be cached there.

      # Unlike TcdnLegsFailing, this goes on firing until each purge has been carried out or dismissed.
      - alert: TcdnPurgesOwed
        expr: tcdn_owed_legs > 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: Failed purges are still owed to {{ $labels.downstream }} ({{ $value }} now), so it may be serving what was purged.

      - alert: TcdnStaleAfterPurge
        expr: increase(tcdn_verified_reads_total{result="stale"}[10m]) > 3
        labels: {severity: warning}
        annotations:
          summary: An edge of {{ $labels.downstream }} keeps serving old copies after purges that it has reported done.

      - alert: TcdnSlowToComplete
        expr: >
          histogram_quantile(0.95, sum by (instance, upstream, le) (rate(tcdn_trigger_duration_seconds_bucket{state="complete"}[10m]))) > 60
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: More than one in twenty triggers of {{ $labels.upstream }} take over a minute.

      # The objective is that 99% of purges are complete in 10 s. A purge that is still open, has failed or is only
      # processed misses it. One that tcdn has refused is left out. For another time, choose another bucket.
      - record: job:purges_complete_in_10s:ratio_1h
        expr: >
          sum by (job) (increase(tcdn_time_to_complete_seconds_bucket{action="purge", le=~"10(\\.0)?"}[1h]))
          / (sum by (job) (increase(tcdn_triggers_accepted_total{action="purge"}[1h])) - sum by (job) (increase(tcdn_triggers_rejected_total{action="purge"}[1h])) > 0)

      - alert: TcdnPurgeObjectiveMissed
        expr: job:purges_complete_in_10s:ratio_1h < 0.99
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Only {{ $value | humanizePercentage }} of the last hour's purges were complete in 10 s.

      - alert: TcdnRefusingTriggers
        expr: rate(tcdn_refusals_total{status=~"429|503"}[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Upstreams keep getting {{ $labels.status }} from tcdn at {{ $labels.instance }}.

      - alert: TcdnCallbacksFailing
        expr: increase(tcdn_callbacks_total{outcome="failed"}[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The callbacks of {{ $labels.upstream }} keep failing.

      - alert: TcdnViewersTurnedAway
        expr: rate(tcdn_redirection_errors_total{code=~"500|504"}[5m]) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: tcdn at {{ $labels.instance }} finds no working downstream for some viewers.

      - alert: TcdnLogsNotTaken
        expr: increase(tcdn_log_files_total{outcome="corrupt"}[1h]) > 0 or increase(tcdn_log_files_total{outcome="failed"}[1h]) > 30
        labels: {severity: warning}
        annotations:
          summary: Logs of {{ $labels.downstream }} are not reaching the upstreams ({{ $labels.outcome }}).
